"""Rate and cost against a swept number."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from raylens.config.labels import show, slug
from raylens.config.study import FINE_TUNING_USERS
from raylens.evaluation import drawing
from raylens.evaluation.arms import (
    MODEL,
    Analysis,
    Arm,
    Comparison,
    best_of,
    group,
    is_number,
    measure_of,
    ranked,
)
from raylens.evaluation.drawing import ENVELOPE_LINE, Chart
from raylens.evaluation.scoring import PERFECT
from raylens.report.section import NothingToShowError, Section, envelope_along, listed, standing

AXES = {
    "lr": "Learning rate",
    FINE_TUNING_USERS: "Users in fine-tuning",
    "candidates": "Candidate beams",
    "dqn.batch_size": "Batch size",
    "scenario.antennas": "Antennas",
    "scenario.rows": "Rows of the array",
    "scenario.polarisations": "Polarisations",
    "scenario.users": "Users",
    "scenario.rf_chains": "RF chains",
    "scenario.snr_db": "SNR (dB)",
    "scenario.angular_error": "Angular error (π / antennas)",
    "scenario.bandwidth": "Bandwidth (Hz)",
    "scenario.subcarriers": "Subcarriers",
    "scenario.pilot_snr_db": "Pilot SNR (dB)",
    "scenario.pilot_slots": "Pilot slots",
    "scenario.speed": "Speed (m/s)",
}
MOST_SWEEPS, MOST_PER_KEY = 8, 3
WHISKERS = "Whiskers are 95% intervals over seeds and channels. Gains are paired, so theirs are narrower."


def axis_name(key: str) -> str:
    """learning rate; or SNR"""
    name = AXES.get(key, key).partition(" (")[0]
    return name if name[:2].isupper() else name[0].lower() + name[1:]


@dataclass
class Sweep:
    """Arms along one numeric key. A line's arms agree in everything else."""

    key: str
    remark: str
    arms: list[Arm]

    @property
    def label(self) -> str:
        return AXES.get(self.key, self.key)

    @property
    def moves_channels(self) -> bool:
        return len({arm.own.channels for arm in self.arms}) > 1

    @property
    def leaders(self) -> dict[float, Arm]:
        """The best arm on validation at each value."""
        by_value = group(self.arms, lambda arm: arm.values[self.key])
        return {value: best_of(by_value[value]) for value in sorted(by_value)}

    @property
    def lines(self) -> dict[str, list[Arm]]:
        """As many as can be told apart, the best on validation if there are more."""
        trained = sorted((arm for arm in self.arms if arm.own.model), key=lambda arm: arm.values[self.key])
        lines = group(trained, self._others)
        kept = list(dict.fromkeys(map(self._others, ranked(trained))))[: drawing.MOST_SERIES]
        return {name if len(lines) > 1 else MODEL: arms for name, arms in lines.items() if name in kept}

    def _others(self, arm: Arm) -> str:
        values = [f"{key}={show(value)}" for key, value in arm.values.items() if key != self.key]
        return ", ".join(filter(None, [arm.variant, *values]))


def find_sweeps(analysis: Analysis) -> Iterator[Sweep]:
    """One for each panel, numeric key, and scenario that the key does not itself change."""
    for variant, arms in analysis.panels.items():
        for key in _swept_settings(arms):
            yield from _split(key, variant, [arm for arm in arms if is_number(arm.values.get(key))])


def _swept_settings(arms: list[Arm]) -> list[str]:
    """The users of fine-tuning are no setting to choose, and have a figure of their own."""
    return list(dict.fromkeys(key for arm in arms for key in arm.values if key != FINE_TUNING_USERS))


def _split(key: str, variant: str, arms: list[Arm]) -> Iterator[Sweep]:
    moved = {key.removeprefix("scenario.")}
    parts = group(arms, lambda arm: arm.own.scenario.model_dump_json(exclude=moved)).values()
    for part in parts:
        if len({arm.values[key] for arm in part}) > 1:
            fixed = [k for k in part[0].values if k != key and k.startswith("scenario.")]
            words = [f"{k}={show(part[0].values[k])}" for k in fixed]
            name = variant or (part[0].variant if len({arm.variant for arm in part}) == 1 else "")
            remark = ", ".join(filter(None, [name, *words])) if len(parts) > 1 else variant
            yield Sweep(key, f" ({remark})" if remark else "", part)


def _chosen(analysis: Analysis) -> tuple[list[Sweep], str]:
    """The sweeps to draw, those through the best arm first if there are too many."""
    every = list(find_sweeps(analysis))
    if len(every) <= MOST_SWEEPS:
        return every, ""
    by_key = group(sorted(every, key=lambda sweep: analysis.best not in sweep.arms), lambda sweep: sweep.key)
    kept = [some[n] for n in range(MOST_PER_KEY) for some in by_key.values() if n < len(some)][:MOST_SWEEPS]
    return kept, f" {len(kept)} of {len(every)} such figures are drawn; the tables hold every arm."


def edges(analysis: Analysis) -> list[str]:
    """A sentence for each setting whose best value on validation is the smallest or the largest one tried.

    A sweep that changes the channels has no best value.
    """
    places: dict[tuple[str, str, str], list[str]] = {}
    for variant, arms in group(analysis.arms, lambda arm: arm.variant).items():
        for key in _swept_settings(arms):
            for sweep in _split(key, "", [arm for arm in arms if is_number(arm.values.get(key))]):
                best, tried = best_of(sweep.arms), list(sweep.leaders)
                value = best.values[key]
                if best.finished and not sweep.moves_channels and value in (tried[0], tried[-1]):
                    end = "smallest" if value == tried[0] else "largest"
                    place = sweep.remark.removeprefix(" (").removesuffix(")") or variant
                    places.setdefault((key, show(value), end), []).append(place)
    sentences = []
    for (key, value, end), where in places.items():
        within = f" in {listed((f'“{place}”' for place in where), 3)}" if any(where) else ""
        sentences.append(
            f"The best {axis_name(key)}{within} lies at the edge of its sweep: "
            f"{value} is the {end} one tried."
        )
    return sentences


def rate_sweeps(analysis: Analysis) -> Section:
    section, answers, names = Section("Sweeps"), [], set()
    sweeps, left_out = _chosen(analysis)
    for number, sweep in enumerate(sweeps, 1):
        name = f"sweep_{slug(sweep.key.replace('.', '_'))}"
        if name in names:
            name += f"_{number}"
        names.add(name)
        caption = f"Test {measure_of(sweep.arms)} against {sweep.key}{sweep.remark}."
        if sweep.moves_channels:
            comparisons = {value: arm.own for value, arm in sweep.leaders.items()}
            if len(sweep.arms) > len(comparisons):
                caption += " The model is the best arm on validation at each value."
            section.charts.append(schemes_chart(name, caption + left_out, sweep.label, comparisons))
            if standings := along(comparisons):
                key = sweep.key.removeprefix("scenario.")
                remark = sweep.remark * (sweep.remark != f" ({key.replace('_', ' ')})")
                answers.append(f"Over {key}{remark}, the model {standings}.")
        elif sweep.lines:
            section.charts.append(_lines_chart(name, caption + left_out, sweep))
    return section.state(answers)


def along(comparisons: Mapping[float, Comparison]) -> str:
    gains = {show(value): comparison.gain for value, comparison in comparisons.items() if comparison.gain}
    if not gains:
        return ""
    values = [gain.value for gain in gains.values()]
    return f"{envelope_along(gains)} (gains from {min(values):+z.2f}% to {max(values):+z.2f}%)"


def schemes_chart(name: str, caption: str, label: str, comparisons: Mapping[float, Comparison]) -> Chart:
    figure, (rates, gains) = drawing.panels(2, 2, 2.9)
    schemes = dict.fromkeys(
        scheme for comparison in comparisons.values() for scheme in comparison.named_schemes
    )
    baselines = dict.fromkeys(
        scheme for comparison in comparisons.values() for scheme in comparison.baselines
    )
    looks = drawing.scheme_looks([scheme for scheme in schemes if scheme not in baselines], list(baselines))
    shown = []
    for scheme, look in looks.items():
        points = {
            x: (o.named_schemes[scheme], o.envelope)
            for x, o in comparisons.items()
            if scheme in o.named_schemes
        }
        drawing.interval_line(rates, list(points), [scores.interval for scores, _ in points.values()], look)
        intervals = [scores.gain_over(envelope) for scores, envelope in points.values()]
        drawing.interval_line(gains, list(points), intervals, look)
        shown += [interval.value for interval in intervals]
    rates.plot(
        list(comparisons), [comparison.envelope.value for comparison in comparisons.values()], **ENVELOPE_LINE
    )
    gains.axhline(0, **ENVELOPE_LINE)
    if perfect := {x: one.perfect.value for x, one in comparisons.items() if one.perfect}:
        rates.plot(list(perfect), list(perfect.values()), **drawing.PERFECT_LINE)
        looks[PERFECT] = drawing.PERFECT_LINE
    measure = next(iter(comparisons.values())).scenario.measure
    for axes, title in ((rates, drawing.rate_label(measure)), (gains, drawing.GAIN)):
        axes.set_ylabel(title)
        drawing.value_axis(axes, label, list(comparisons))
    drawing.gain_scale(gains, "y", shown)
    drawing.add_legend(figure, looks | {"envelope": ENVELOPE_LINE})
    return Chart(name, f"{caption} {WHISKERS}", figure)


def _gain_lines(axes: Axes, sweep: Sweep) -> dict[str, dict[str, Any]]:
    looks = {name: drawing.look(n) for n, name in enumerate(sweep.lines)}
    for name, arms in sweep.lines.items():
        gains = [arm.own.gain for arm in arms if arm.own.gain]
        drawing.interval_line(axes, [arm.values[sweep.key] for arm in arms], gains, looks[name])
    axes.axhline(0, **ENVELOPE_LINE)
    axes.set_ylabel(drawing.GAIN)
    return looks


def _lines_chart(name: str, caption: str, sweep: Sweep) -> Chart:
    figure, (rates, gains) = drawing.panels(2, 2, 2.4)
    looks, own = _gain_lines(gains, sweep), sweep.arms[0].own
    for line, arms in sweep.lines.items():
        means = [arm.own.model.interval for arm in arms if arm.own.model]
        drawing.interval_line(rates, [arm.values[sweep.key] for arm in arms], means, looks[line])
    drawing.interval_level(rates, own.envelope.interval)
    rates.set_ylabel(drawing.rate_label(own.scenario.measure))
    for axes in (rates, gains):
        drawing.value_axis(axes, sweep.label, list(sweep.leaders))
    drawing.add_legend(figure, looks | {f"envelope ({own.envelope_name})": ENVELOPE_LINE})
    if sum(map(len, sweep.lines.values())) < sum(bool(arm.own.model) for arm in sweep.arms):
        caption += f" Only the {len(looks)} best lines on validation are drawn."
    return Chart(name, f"{caption} {WHISKERS} The grey band is the envelope's interval.", figure)


def cost(analysis: Analysis) -> Section:
    sweeps = [sweep for sweep in _chosen(analysis)[0] if sweep.lines]
    if not sweeps:
        raise NothingToShowError("it needs a finished sweep over a number, such as candidates")
    charts = [_cost_chart(f"cost_{n}" if n > 1 else "cost", sweep) for n, sweep in enumerate(sweeps, 1)]
    return Section("Cost", charts=charts).state(_cost_sentences(sweeps[0]))


def _cost_chart(name: str, sweep: Sweep) -> Chart:
    figure, (gains, training, design) = drawing.panels(3, 3)
    looks = _gain_lines(gains, sweep)
    for line, arms in sweep.lines.items():
        x = [arm.values[sweep.key] for arm in arms]
        training.plot(x, [np.mean(arm.training_seconds) for arm in arms], **looks[line])
        design.plot(x, [arm.own.model.milliseconds for arm in arms if arm.own.model], **looks[line])
    leaders = sweep.leaders
    design.plot(list(leaders), [arm.own.envelope.milliseconds for arm in leaders.values()], **ENVELOPE_LINE)
    for axes, label in ((training, "Training time (s)"), (design, "Time per design (ms)")):
        axes.set(ylabel=label, ylim=(0, 1.1 * axes.dataLim.y1 or 1))
    for axes in (gains, training, design):
        drawing.value_axis(axes, sweep.label, list(leaders))
    drawing.add_legend(figure, looks | {"envelope": ENVELOPE_LINE})
    return Chart(name, f"Rate and cost against {sweep.key}{sweep.remark}. {WHISKERS}", figure)


def _cost_sentences(sweep: Sweep) -> list[str]:
    arms = next(
        arms for arms in sweep.lines.values() if best_of(a for a in sweep.arms if a.own.model) in arms
    )
    first, last = arms[0], arms[-1]
    low, high = first.own.model, last.own.model
    if first is last or not (low and high):
        return []
    change = (
        f"From {first.name} to {last.name}, the {measure_of(arms)} goes from {low.value:.2f} to "
        f"{high.value:.2f} bit/s/Hz"
    )
    times = (
        f"Along the sweep, training goes from {np.mean(first.training_seconds):.1f} to "
        f"{np.mean(last.training_seconds):.1f} s, and a design from {low.milliseconds:.3g} to "
        f"{high.milliseconds:.3g} ms."
    )
    if sweep.moves_channels:  # the ends are not paired, and `rate_sweeps` compares with the envelope
        return [f"{change}.", times]
    comparisons = {arm.values[sweep.key]: arm.own for arm in arms}
    ends = standing(high.gain_over(low), "the first")
    return [f"{change}; the last {ends}.", times, f"The model {along(comparisons)}."]
