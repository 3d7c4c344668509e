"""What one question adds to the report, and the phrases that answers share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from raylens.config.settings import Scenario
from raylens.evaluation.statistics import Interval
from raylens.report.drawing import Chart
from raylens.report.tables import Table, signed

VERBS = {"better": "beats", "tie": "ties with", "worse": "loses to"}


@dataclass
class Section:
    title: str
    answer: str = ""  # one computed sentence
    charts: list[Chart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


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


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def by_verdict(gains: Mapping[str, Interval]) -> dict[str, list[str]]:
    names = {verdict: [name for name, gain in gains.items() if gain.verdict == verdict] for verdict in VERBS}
    return {verdict: some for verdict, some in names.items() if some}


def standing(gain: Interval, rival: str) -> str:
    """ties with the envelope (+0.02% [-0.05, +0.09])"""
    return f"{VERBS[gain.verdict]} {rival} ({signed(gain, '%')})"


def envelope_along(gains: Mapping[str, Interval]) -> str:
    """beats the envelope at 0 and 10; ties with it at 20; loses to it at 30"""
    return "; ".join(
        f"{VERBS[verdict]} {'it' if n else 'the envelope'} at {listed(values)}"
        for n, (verdict, values) in enumerate(by_verdict(gains).items())
    )


def tallied(gains: Iterable[Interval], rival: str) -> str:
    """beats the envelope in 2, ties with it in 1"""
    groups = by_verdict({str(n): gain for n, gain in enumerate(gains)})
    return ", ".join(
        f"{VERBS[verdict]} {'it' if n else rival} in {len(some)}"
        for n, (verdict, some) in enumerate(groups.items())
    )


def described(scenario: Scenario) -> str:
    """The sizes, and whatever else is not the default."""
    sizes = {"antennas", "users", "rf_chains", "snr_db"}
    others = scenario.model_dump(exclude=sizes, exclude_defaults=True)
    return (
        f"{scenario.antennas} antennas, {counted(scenario.users, 'user')}, "
        f"{counted(scenario.rf_chains, 'RF chain')}, {scenario.snr_db:g} dB"
    ) + "".join(f", {key}={value}" for key, value in others.items())
