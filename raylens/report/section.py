"""What one question adds to the report, and the phrases that answers share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from raylens.config.settings import Scenario
from raylens.evaluation.drawing import Chart
from raylens.evaluation.statistics import Gain
from raylens.report.tables import Table, signed

# By a gain's judgement. A tie is the verdict on any other difference, which has no margin.
VERBS = {
    "better": "beats",
    "slightly better": "is slightly above",
    "equivalent": "is equivalent to",
    "inconclusive": "cannot be ranked against",
    "slightly worse": "is slightly below",
    "worse": "loses to",
    "tie": "does not clearly differ from",
}


@dataclass
class Section:
    """A finding is composed once, in its section. The top of the page borrows sentences from there."""

    title: str
    answer: str = ""  # computed sentences
    charts: list[Chart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    gist: str = ""  # the answer's first sentence, if it may open the page
    files: list[Table] = field(default_factory=list)  # written to tables/, but not shown on the page

    def state(self, sentences: Iterable[str]) -> "Section":
        """Set the answer. Its first sentence must stand alone. Empty sentences are left out."""
        said = [sentence for sentence in sentences if sentence]
        self.answer, self.gist = " ".join(said), said[0] if said else ""
        return self

    def answer_beyond(self, told: Sequence[str]) -> str:
        """The answer without its opening sentences, as far as the reader has had them."""
        rest = self.answer
        for sentence in told:
            rest = rest.removeprefix(sentence).lstrip()
        return rest


class NothingToShowError(Exception):
    """A study lacks what a figure needs. The message says what, and becomes a note."""


def listed(names: Iterable[str], most: int = 12) -> str:
    """a, b and c. Names that hold commas are parted by semicolons."""
    words = list(names)
    comma = "; " if any(", " in word for word in words) else ", "
    if len(words) > most + 1:
        words[most:] = [f"{len(words) - most} more"]
    last = "; and " if comma == "; " and len(words) > 2 else " and "
    return last.join(filter(None, [comma.join(words[:-1]), *words[-1:]]))


def named(names: Sequence[str], noun: str) -> str:
    """a, b and c; or 7 schemes, where the names would be too many to read."""
    return listed(names) if len(names) <= 3 else counted(len(names), noun)


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def by_verdict(gains: Mapping[str, Gain]) -> dict[str, list[str]]:
    names = {
        verdict: [name for name, gain in gains.items() if gain.judgement == verdict] for verdict in VERBS
    }
    return {verdict: some for verdict, some in names.items() if some}


def standing(gain: Gain, rival: str) -> str:
    """is equivalent to the envelope (+0.02% [-0.05, +0.09])"""
    advice = f"; about {gain.seeds_needed} seeds would settle it" if gain.seeds_needed else ""
    return f"{VERBS[gain.judgement]} {rival} ({signed(gain, '%')}{advice})"


def plainly(gain: Gain, rival: str) -> str:
    """is 3.4% above the envelope"""
    if gain.within_margin:
        return f"is within {gain.margin:g}% of {rival}"
    if gain.conclusion == "inconclusive":
        remedy = f"about {gain.seeds_needed} seeds" if gain.seeds_needed else "more test channels"
        return f"cannot be ranked against {rival} without {remedy}"
    return f"is {percent(gain.value)} {rival}"


def percent(gain: float) -> str:
    """3.4% above"""
    size = f"{abs(gain):.{0 if abs(gain) >= 10 else 1 if abs(gain) >= 1 else 2}f}%"
    return f"{size.replace('0.00', 'under 0.01')} {'above' if gain > 0 else 'below'}"


def envelope_along(gains: Mapping[str, Gain]) -> str:
    """beats the envelope at 0 and 10; is equivalent to it at 20; loses to it at 30"""
    return "; ".join(
        f"{VERBS[verdict]} {'it' if n else 'the envelope'} at {listed(values)}"
        for n, (verdict, values) in enumerate(by_verdict(gains).items())
    )


def tallied(gains: Iterable[Gain], rival: str) -> str:
    """beats the envelope in 2, loses to it in 1"""
    groups = by_verdict({str(n): gain for n, gain in enumerate(gains)})
    return ", ".join(
        f"{VERBS[verdict]} {'it' if n else rival} in {len(some)}"
        for n, (verdict, some) in enumerate(groups.items())
    )


def reached(scenario: Scenario, value: float) -> str:
    """155.27 bit/s/Hz; or a weakest rate of 3.79 bit/s/Hz"""
    rate = f"{value:.2f} bit/s/Hz"
    return f"a {scenario.measure} of {rate}" if scenario.has_objective else rate


def sizes(scenario: Scenario) -> str:
    return (
        f"{scenario.antennas} antennas, {counted(scenario.users, 'user')}, "
        f"{counted(scenario.rf_chains, 'RF chain')}, {scenario.snr_db:g} dB"
    )


def knowledge(scenario: Scenario) -> str:
    """with noisy pilots at 20 dB"""
    errors = ["users who move"] if scenario.moves else []
    if scenario.pilot_snr_db is not None:
        slots = f" in {counted(scenario.pilot_slots, 'slot')}" if scenario.pilot_slots else ""
        errors.append(f"noisy pilots at {scenario.pilot_snr_db:g} dB{slots}")
    if scenario.angular_error:
        errors.append(f"an error of {100 * scenario.angular_error:g}% in each user's direction")
    if errors:
        return f"with {listed(errors)}"
    return "with an estimated channel" if scenario.has_error else "with the channel known exactly"


def described(scenario: Scenario) -> str:
    """The sizes, and whatever else is not the default."""
    others = scenario.model_dump(exclude={"antennas", "users", "rf_chains", "snr_db"}, exclude_defaults=True)
    return sizes(scenario) + "".join(f", {_setting(key, value)}" for key, value in others.items())


def differences(scenarios: Sequence[Scenario]) -> list[str]:
    """For each scenario, the settings that not all of them share. They are empty for a single one."""
    keys = [key for key in Scenario.model_fields if len({getattr(one, key) for one in scenarios}) > 1]
    return [", ".join(_setting(key, getattr(one, key)) for key in keys) for one in scenarios]


def _setting(key: str, value: object) -> str:
    return f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"
