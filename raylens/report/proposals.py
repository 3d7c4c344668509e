"""A search's proposals, and whether its winner holds up on new seeds."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from raylens.config.labels import show
from raylens.evaluation import drawing
from raylens.evaluation.arms import Analysis, group, is_number
from raylens.evaluation.drawing import BLUE, ENVELOPE_LINE, Chart
from raylens.evaluation.history import score_of
from raylens.evaluation.records import TrialRecord
from raylens.evaluation.results_csv import plain
from raylens.evaluation.statistics import Gain
from raylens.report.section import NothingToShowError, Section, counted, listed, standing
from raylens.report.tables import Column, Table

LOOKS: dict[str, dict[str, Any]] = {
    "stopped by ASHA": {"color": "0.45", "marker": "x", "markersize": 4.5},
    "finished": {"color": BLUE, "marker": "o", "markersize": 4.5},
    "winner": {"color": "#d55e00", "marker": "*", "markersize": 10, "markeredgecolor": "black", "zorder": 3},
}


def _score(trial: TrialRecord) -> float:
    assert trial.best
    return score_of(trial.best)


def search(analysis: Analysis) -> Section:
    proposals = analysis.record.proposals
    finished = [trial for trial in proposals if trial.status == "finished"]
    if not finished:
        raise NothingToShowError("it needs a search.space, and a proposal that finished")
    winner, keys = max(finished, key=_score), list(proposals[0].values)
    scored = sorted((trial for trial in proposals if trial.best), key=_score, reverse=True)
    rows = [
        [
            *(plain(trial.values[key]) for key in keys),
            "winner" if trial is winner else trial.status,
            int(trial.history[-1]["iteration"]) if trial.history else None,
            _score(trial) if trial.best else None,
        ]
        for trial in [*scored, *(trial for trial in proposals if not trial.best)]
    ]
    columns = [
        *(Column(key, key, ".4g") for key in keys),
        *(Column("status", "Status"), Column("iterations", "Iterations", "d")),
        Column("validation_sum_rate", "Validation", ".3f"),
    ]
    table = Table(
        "search", "The proposals, each on one seed. They are scored on validation only.", columns, rows
    )
    section = Section("Search", charts=[_chart(analysis, scored, winner)], tables=[table])
    return section.state([_answer(analysis, winner)])


def _winners_gain(analysis: Analysis) -> Gain | None:
    models = {arm.name: arm.own.model for arm in analysis.arms}
    return best.gain_over(base) if (best := models.get("best")) and (base := models.get("base")) else None


def _answer(analysis: Analysis, winner: TrialRecord) -> str:
    proposals = analysis.record.proposals
    stopped = sum(trial.status == "stopped" for trial in proposals)
    values = listed(f"{key}={show(value)}" for key, value in winner.values.items())
    answer = f"Of {counted(len(proposals), 'proposal')} ({stopped} stopped early), "
    answer += f"the best on validation has {values}"
    if gain := _winners_gain(analysis):
        answer += f"; trained again on new seeds, it {standing(gain, 'the base settings')} on test"
    return answer + "."


def _chart(analysis: Analysis, scored: list[TrialRecord], winner: TrialRecord) -> Chart:
    fates = {"finished": "finished", "stopped": "stopped by ASHA"}
    kinds = group(scored, lambda trial: "winner" if trial is winner else fates[trial.status])
    envelope = winner.validation_envelope

    def height(rates: Iterable[float]) -> list[float]:
        return [100 * (rate / envelope - 1) if envelope else rate for rate in rates]

    count = len(winner.values) + 1
    figure, (progress, *others) = drawing.panels(count, 2 if count == 4 else 3, 2.1, sharey=True)
    for kind, trials in kinds.items():
        for trial in trials:
            so_far = [max(map(score_of, trial.history[: n + 1])) for n in range(len(trial.history))]
            iterations = [row["iteration"] for row in trial.history]
            progress.plot(iterations, height(so_far), linewidth=0.7, markevery=[-1], **LOOKS[kind])
    progress.set_xlabel("Iteration")
    progress.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for axes, key in zip(others, winner.values, strict=True):
        space = analysis.study.search.space.get(key)
        _scatter(axes, key, kinds, height, log=bool(space and space.log))
    scores = height(map(_score, scored))
    legend = {kind: look | {"linestyle": ""} for kind, look in LOOKS.items() if kind in kinds}
    if envelope:
        drawing.gain_scale(progress, "y", scores)
        scores.append(0)
        legend["envelope"] = ENVELOPE_LINE
        for axes in (progress, *others):
            axes.axhline(0, **ENVELOPE_LINE)
    scale = progress.yaxis.get_transform()
    low, high = scale.transform(np.array([min(scores), max(scores)]))
    if high > low:  # the untrained start would flatten the rest
        progress.set_ylim(
            *scale.inverted().transform(np.array([low, high]) + (high - low) * np.array([-0.15, 0.1]))
        )
    label = drawing.GAIN if envelope else drawing.RATE
    figure.supylabel(f"{label} on validation{progress.get_ylabel()}", size=8)
    progress.set_ylabel("")
    drawing.add_legend(figure, legend)
    caption = (
        "Each proposal's best score so far, with a mark where it ended; and that score against "
        "each hyperparameter. A stopped proposal has trained for less long."
    )
    return Chart("search", caption, figure)


def _scatter(axes: Axes, key: str, kinds: dict[str, list[TrialRecord]], height: Callable, log: bool) -> None:
    values = [trial.values[key] for trials in kinds.values() for trial in trials]
    names = [] if all(map(is_number, values)) else sorted(set(map(show, values)))
    for kind, trials in kinds.items():
        x = [names.index(show(trial.values[key])) if names else trial.values[key] for trial in trials]
        axes.plot(x, height(map(_score, trials)), linestyle="", **LOOKS[kind])
    axes.set(xlabel=key, xmargin=0.1)
    if names:
        axes.set_xticks(range(len(names)), [drawing.fitted(name, 14) for name in names])
    elif log:
        drawing.log_scale(axes, "x")
