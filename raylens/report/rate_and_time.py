"""What each scheme's rate costs in time, and which of the model's parts earn its rate."""

from typing import Any

from raylens.evaluation import drawing
from raylens.evaluation.arms import Analysis, Comparison
from raylens.evaluation.contributions import SELECT, classical_selector
from raylens.evaluation.drawing import PERFECT_LINE, Chart
from raylens.evaluation.scoring import PERFECT
from raylens.evaluation.statistics import Gain
from raylens.report.section import described, listed
from raylens.report.tables import Column, Table

PART_NAMES = {
    "probe": "probing",
    "estimate": "estimator",
    "track": "tracker",
    "schedule": "scheduler",
    "select": "beam selector",
    "precode": "precoder",
    "refine": "refinement",
}


def rate_and_time(own: Comparison) -> Chart:
    figure, [axes] = drawing.panels(1, 1, 2.8)
    timed = {name: scores for name, scores in own.named_schemes.items() if scores.milliseconds > 0}
    ranked = sorted(timed, key=lambda name: -timed[name].value)
    looks: dict[str, dict[str, Any]] = drawing.scheme_looks(
        [name for name in ranked if name not in own.baselines],
        [name for name in ranked if name in own.baselines],
    )
    for name, look in looks.items():
        look |= {"linestyle": "none", "markersize": 5 if name in own.baselines else 8}
        axes.plot(timed[name].milliseconds, timed[name].value, **look)
    if own.perfect:
        axes.axhline(own.perfect.value, **PERFECT_LINE)
        looks[PERFECT] = PERFECT_LINE
    axes.set(xlabel="Time per design (ms)", ylabel=drawing.rate_label(own.scenario.measure))
    drawing.log_scale(axes, "x", always=True)
    drawing.add_legend(figure, looks)
    caption = (
        f"Each scheme's {own.scenario.measure} against its CPU time, at {described(own.scenario)}. "
        "Up and to the left is better."
    )
    return Chart("rate_and_time", caption, figure)


def milliseconds(time: float) -> str:
    """0.042 ms, 4.2 ms or 420 ms"""
    return f"{time:.0f} ms" if time >= 10 else f"{time:.2g} ms"


def what_earns_it(analysis: Analysis) -> str:
    """A sentence on the best model's learned parts. Empty if its study has not scored them one by one."""
    gains = analysis.contributions
    if not gains or analysis.best_trial is None:
        return ""
    rule = classical_selector(analysis.best_trial.settings.scenario).partition("-")[0]
    twins = {SELECT: f"the rule {rule}", "track": "the classical one"}
    clauses = [
        f"the learned {PART_NAMES[stage]} {_effect(gain)} against {twins.get(stage, 'its untrained self')}"
        for stage, gain in sorted(gains.items(), key=lambda item: -item[1].value)
    ]
    return f"In the best model, {listed(clauses)}."


def _effect(gain: Gain) -> str:
    if gain.within_margin:
        return f"changes less than {gain.margin:g}%"
    if gain.conclusion == "inconclusive":
        return "makes no clear difference"
    return f"{'earns' if gain.value > 0 else 'loses'} {abs(gain.value):.1f}%"


def parts_table(analysis: Analysis) -> list[Table]:
    """The same in figures, if there are any."""
    if not analysis.contributions or analysis.best_trial is None:
        return []
    selector = classical_selector(analysis.best_trial.settings.scenario)
    twins = {SELECT: f"that of {selector}", "track": "velocity"}
    rows = [
        [PART_NAMES[stage], twins.get(stage, "itself, untrained"), gain]
        for stage, gain in analysis.contributions.items()
    ]
    columns = [
        Column("part", "Learned part"),
        Column("stand_in", "Stand-in"),
        Column("gain_percent", "Gain, %", "gain"),
    ]
    caption = (
        "The best model's gain over the same model with a stand-in for one part. The gains need not add up."
    )
    return [Table("parts", caption, columns, rows)]
