"""What fairness costs: the objectives side by side, and the users' rates over many slots."""

import numpy as np

from raylens.evaluation import drawing
from raylens.evaluation.arms import MODEL, Analysis, Comparison, Scores
from raylens.evaluation.drawing import Chart
from raylens.evaluation.statistics import mean_interval
from raylens.report.section import NothingToShowError, Section, described, differences, standing
from raylens.report.tables import Column, Table

EDGE = 5  # the percentile that stands for the cell's edge
_PLAIN = {"objective": "sum_rate", "weights": 0.0}
_LEAD = Column("model_gain_percent", "Model's gain in the objective, %", "gain")


def objectives(analysis: Analysis) -> Section:
    """Of the largest group of tests that differ only in their objective."""
    groups: dict[str, dict[str, Comparison]] = {}
    for comparison in _tested(analysis, over_time=False):
        rest = comparison.scenario.model_dump_json(exclude={"objective", "weights"})
        groups.setdefault(rest, {}).setdefault(comparison.scenario.measure, comparison)
    comparisons = max(groups.values(), key=len, default={})
    if len(comparisons) < 2:
        raise NothingToShowError("it needs models that differ in scenario.objective")
    figure, [axes] = drawing.panels(1, 1, 3.2)
    looks, rows = {}, []
    for number, (measure, comparison) in enumerate(comparisons.items()):
        look = looks[measure] = drawing.look(number) | {"linestyle": ""}
        for name, scores in comparison.schemes.items():
            weight = {"markersize": 4, "mfc": "none"} if name in comparison.baselines else {"markersize": 7}
            axes.plot(scores.sum_rate, scores.weakest_rates.mean(), **look | weight)
            means = (mean_interval(x, scores.sources) for x in (scores.sum_rates, scores.weakest_rates))
            rows.append([measure, comparison.label(name), scores.value, *means, _lead(comparison, name)])
    axes.set(xlabel=drawing.RATE, ylabel="The weakest user's rate (bit/s/Hz)")
    drawing.add_legend(figure, {f"for the {measure}": look for measure, look in looks.items()})
    where = described(next(iter(comparisons.values())).scenario.model_copy(update=_PLAIN))
    caption = f"Sum-rate against the weakest user's rate for each objective, at {where}."
    columns = [
        *(Column("objective", "Objective"), Column("scheme", "Scheme")),
        *(Column("objective_value", "Its value", ".3f"), Column("sum_rate", "Sum-rate", "mean")),
        *(Column("weakest_rate", "Weakest user", "mean"), _LEAD),
    ]
    models = {measure: comparison.schemes[MODEL] for measure, comparison in comparisons.items()}
    least, most = (pick(models, key=lambda name: models[name].weakest_rates.mean()) for pick in (min, max))
    trade = (
        f"Aiming at the {most} in place of the {least} takes the weakest user from "
        f"{models[least].weakest_rates.mean():.2f} to {models[most].weakest_rates.mean():.2f} bit/s/Hz, "
        f"and the sum-rate from {models[least].sum_rate:.1f} to {models[most].sum_rate:.1f}."
    )
    standings = [
        f"In the {measure}, the model {standing(o.gain, 'the envelope')}."
        for measure, o in comparisons.items()
        if o.gain
    ]
    chart = Chart(
        "objectives", f"{caption} Filled marks are models, and open ones classical schemes.", figure
    )
    table = Table("objectives", caption, columns, rows)
    return Section("Objectives", charts=[chart], tables=[table]).state([trade, *standings])


def throughput(analysis: Analysis) -> Section:
    comparisons = _tested(analysis, over_time=True)[:4]
    if not comparisons:
        raise NothingToShowError("it needs a model that is tested with scenario.slots above 1")
    figure, grid = drawing.panels(len(comparisons), 2, 2.6, sharex=True, sharey=True)
    baselines = dict.fromkeys(name for comparison in comparisons for name in comparison.baselines)
    learned = dict.fromkeys(
        name for comparison in comparisons for name in comparison.schemes if name not in baselines
    )
    looks, shares = drawing.scheme_looks(list(learned), list(baselines)), np.linspace(0.002, 0.998, 200)
    rows, sentences = [], []
    places = differences([comparison.scenario for comparison in comparisons])
    for letter, comparison, place, axes in zip("abcd", comparisons, places, grid, strict=False):
        for number, (name, scores) in enumerate(comparison.schemes.items()):
            axes.plot(
                np.quantile(scores.rates, shares), shares, markevery=(7 * number % 40, 40), **looks[name]
            )
            figures = _edge(scores), float(np.median(scores.rates)), scores.sum_rate, scores.value
            rows.append(
                [
                    letter,
                    comparison.scenario.measure,
                    comparison.label(name),
                    *figures,
                    _lead(comparison, name),
                ]
            )
        axes.axhline(EDGE / 100, **drawing.ENVELOPE_LINE)
        axes.set(xlabel="A user's throughput (bit/s/Hz)", ylim=(0, 1))
        axes.set_title(f"({letter}) {place}" if place else "")
        opening = f"With {place}, the" if place else "The"
        sentences.append(
            f"{opening} {EDGE}th percentile of the users' throughput is "
            f"{_edge(comparison.schemes[MODEL]):.2f} bit/s/Hz under the model, "
            f"and {_edge(comparison.strongest):.2f} under the strongest classical scheme."
        )
    grid[0].set_ylabel("Cumulative share")
    drawing.add_legend(figure, looks | {f"{EDGE}th percentile": drawing.ENVELOPE_LINE})
    place = described(comparisons[0].scenario)
    caption = f"The users' throughput, which is the mean rate over all slots, at {place}."
    if len(comparisons) > 1:
        caption += " That is panel (a), and the titles say how the others differ."
    columns = [
        *(Column("panel", "Panel"), Column("objective", "Objective"), Column("scheme", "Scheme")),
        *(Column("fifth_percentile", f"{EDGE}th percentile", ".3f"), Column("median", "Median", ".3f")),
        *(
            Column("sum_rate", "Sum-rate", ".2f"),
            Column("objective_value", "Objective's value", ".3f"),
            _LEAD,
        ),
    ]
    table = Table("throughput", "The throughput in each of those panels, in bit/s/Hz.", columns, rows)
    return Section("Over time", charts=[Chart("throughput", caption, figure)], tables=[table]).state(
        sentences
    )


def _tested(analysis: Analysis, over_time: bool) -> list[Comparison]:
    comparisons = (arm.tests[label] for arm, label in analysis.settings_tested)
    return [
        comparison
        for comparison in comparisons
        if comparison.model and (comparison.scenario.slots > 1) == over_time
    ]


def _edge(scores: Scores) -> float:
    return float(np.percentile(scores.rates, EDGE))


def _lead(comparison: Comparison, name: str) -> object:
    return (
        comparison.schemes[MODEL].gain_over(comparison.baselines[name])
        if name in comparison.baselines
        else None
    )
