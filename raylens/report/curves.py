"""Learning curves, by arm."""

import math
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from raylens.evaluation import drawing
from raylens.evaluation.arms import Analysis, Arm, group, measure_of, shortlist
from raylens.evaluation.drawing import ENVELOPE_LINE, MOST_SERIES, Chart
from raylens.evaluation.history import SCORE, score_of
from raylens.evaluation.records import TD_LOSS
from raylens.evaluation.scoring import PERFECT
from raylens.parts import learned_stages
from raylens.report.section import Section

ZOOM, PRECODER_RATE = "zoom", "validation/precoder_sum_rate"
PRECODER_LOSS, REPEATS = "losses/precoder_loss", "validation/repeat_share"
SELECTOR_RATE = "validation/selector_sum_rate"
PANELS = {
    SCORE: ("Validation", drawing.RATE),
    ZOOM: ("Validation, zoomed", drawing.RATE),
    SELECTOR_RATE: ("DQN with a fixed precoder", drawing.RATE),
    PRECODER_RATE: ("Precoder on greedy's beams", drawing.RATE),
    TD_LOSS: ("DQN", "TD loss"),
    "losses/tracker_loss": ("Tracker", "Training loss"),
    PRECODER_LOSS: ("Precoder", "Training loss"),
    REPEATS: ("Repeated beams", "Share of choices"),
}
MOST_PAGES = 3  # of one sweep
Curve = tuple[np.ndarray, np.ndarray]  # x (points,) and y (3, points): the seeds' mean, least and most


def learning_curves(analysis: Analysis) -> Section:
    charts: list[Chart] = []
    for variant, arms in analysis.panels.items():
        for page, remark in _pages([arm for arm in arms if any(trial.history for trial in arm.trials)]):
            caption = (
                f"Learning curves{f' of {variant}' if variant else ''}{remark}. Lines are means over seeds, "
                "and bands reach from the lowest seed to the highest. At 0 the networks are untrained."
            )
            charts.append(_chart(f"curves_{len(charts) + 1}" if charts else "curves", caption, page))
    return Section("Learning", _answer((analysis.subject or analysis).best), charts)


def _pages(arms: list[Arm]) -> Iterator[tuple[list[Arm], str]]:
    if len(arms) > MOST_PAGES * MOST_SERIES:
        yield shortlist(arms, MOST_SERIES), f": the {MOST_SERIES} best of {len(arms)} arms on validation"
        return
    for alike in group(arms, lambda arm: arm.settings.preset if len(arms) > MOST_SERIES else "").values():
        size = math.ceil(len(alike) / math.ceil(len(alike) / MOST_SERIES))
        for start in range(0, len(alike), size):
            yield alike[start : start + size], ""


def _curve(arm: Arm, metric: str, x: str = "iteration") -> Curve | None:
    """Over the seeds that finished; or, if none did, as far as they came."""
    if metric == REPEATS and arm.settings.env.mask:
        return None
    rows = (row for trial in arm.finished or arm.trials for row in trial.history if metric in row)
    read = score_of if metric == SCORE else itemgetter(metric)
    points = {at: [*map(read, same)] for at, same in group(rows, itemgetter(x)).items()}
    spread = [(sum(y) / len(y), min(y), max(y)) for _, y in sorted(points.items())]
    return (np.array(sorted(points)), np.array(spread).T) if points else None


def _chart(name: str, caption: str, arms: list[Arm]) -> Chart:
    x = "iteration" if len({arm.settings.budget.steps_per_iteration for arm in arms}) == 1 else "env_steps"
    envelopes = {arm: arm.trials[0].validation_envelope for arm in arms}
    curves = {
        panel: {arm: c for arm in arms if (c := _curve(arm, SCORE if panel == ZOOM else panel, x))}
        for panel in PANELS
    }
    labels = {panel: label for panel, (_, label) in PANELS.items()}
    by_slot = any(arm.settings.scenario.fair_over_time for arm in arms)  # validated on a weighted sum-rate
    labels[SCORE] = labels[ZOOM] = drawing.rate_label("objective" if by_slot else measure_of(arms))
    if all(envelopes.values()):
        curves[ZOOM] = {a: (at, 100 * (y / envelopes[a] - 1)) for a, (at, y) in curves[ZOOM].items()}
        labels[ZOOM] = drawing.GAIN
    starts = [y[0, 0] for _, y in curves[PRECODER_RATE].values()]
    if len({arm.own.channels for arm in arms}) > 1 and all(starts):  # levels would hide the learning
        curves[PRECODER_RATE] = {
            a: (at, 100 * (y / y[0, 0] - 1)) for a, (at, y) in curves[PRECODER_RATE].items()
        }
        labels[PRECODER_RATE] = "Gain over untrained (%)"
    if curves[SELECTOR_RATE]:  # the loss mostly follows exploration, so only a folder without better shows it
        curves[PRECODER_LOSS] = {}
    drawn = [panel for panel in PANELS if curves[panel]]
    figure, grid = drawing.panels(len(drawn), 2 if len(drawn) == 4 else 3, 2.15, sharex=True)
    looks = {arm: drawing.look(n) for n, arm in enumerate(arms)}
    for letter, panel, axes in zip("abcdefgh", drawn, grid, strict=False):
        for arm, curve in curves[panel].items():
            _band(axes, curve, looks[arm], arms.index(arm))
        axes.set(ylabel=labels[panel], xlabel="Iteration" if x == "iteration" else "Env steps")
        axes.set_title(f"({letter}) {PANELS[panel][0]}")
        axes.xaxis.set_major_locator(MaxNLocator(5 if x == "iteration" else 3, integer=True))
        axes.tick_params(labelbottom=True)
        if panel == TD_LOSS:
            drawing.log_scale(axes, "y")
    levels = {level for level in envelopes.values() if level}
    for level in levels:
        grid[0].axhline(level, **ENVELOPE_LINE)
    marks = {0.0} if all(envelopes.values()) else levels
    _zoom(grid[1], [c for arm, c in curves[ZOOM].items() if arm.finished], sorted(marks))
    if SELECTOR_RATE in drawn:  # the untrained start would flatten the rest
        _zoom(grid[2], [c for arm, c in curves[SELECTOR_RATE].items() if arm.finished], [])
    legend = {arm.name if arm.finished else f"{arm.name} (failed)": look for arm, look in looks.items()}
    for level in set(filter(None, (arm.trials[0].validation_perfect for arm in arms))):
        grid[0].axhline(level, **drawing.PERFECT_LINE)
        legend[PERFECT] = drawing.PERFECT_LINE
    drawing.add_legend(figure, legend | ({"envelope": ENVELOPE_LINE} if levels else {}))
    return Chart(name, caption, figure)


def _band(axes: Axes, curve: Curve, look: dict[str, Any], index: int) -> None:
    x, (mean, least, most) = curve
    every = math.ceil(len(x) / 12)
    axes.plot(x, mean, markevery=(index % every, every), **look)
    axes.fill_between(x, least, most, color=look["color"], alpha=0.13, linewidth=0)


def _zoom(axes: Axes, curves: Sequence[Curve], envelopes: Sequence[float]) -> None:
    """Frame the second half of training, with the envelope unless that would flatten it."""
    for level in envelopes:
        axes.axhline(level, **ENVELOPE_LINE)
    if not curves:
        return
    late = np.concatenate([part for _, y in curves for part in (y[0, y.shape[1] // 2 :], y[:, -1])])
    near = [level for level in envelopes if abs(level - late.mean()) < max(8 * np.ptp(late), 1)]
    low, high = min([late.min(), *near]), max([late.max(), *near])
    if high > low:
        axes.set_ylim(low - 0.25 * (high - low), high + 0.08 * (high - low))


def _answer(arm: Arm) -> str:
    curve, precoder = _curve(arm, SCORE), _curve(arm, PRECODER_RATE)
    if curve is None or not arm.finished:
        return ""
    iterations, (rates, _, _) = curve
    answer = f"On validation, {arm.name} goes from {rates[0]:.2f} bit/s/Hz untrained to {rates[-1]:.2f}"
    if rates[-1] > rates[0]:
        settled = iterations[np.flatnonzero(rates < rates[0] + 0.99 * (rates[-1] - rates[0]))[-1] + 1]
        answer += f", and holds 99% of that rise from iteration {settled:g} of {iterations[-1]:g}"
    if precoder and learned_stages(arm.settings).keys() & {"estimate", "precode"}:
        answer += (
            f"; its precoder, on fixed beams, goes from {precoder[1][0, 0]:.2f} to {precoder[1][0, -1]:.2f}"
        )
    return answer + "."
