"""Rate against the number of pilot slots, and one channel as the slots find it."""

from typing import Any

import numpy as np

from raylens.errors import InputError
from raylens.evaluation import drawing
from raylens.evaluation.arms import MODEL, Analysis, Comparison
from raylens.evaluation.drawing import Chart
from raylens.evaluation.scoring import PERFECT
from raylens.evaluation.statistics import Interval
from raylens.evaluation.training_site import own_channels
from raylens.model import load
from raylens.report.section import NothingToShowError, Section, counted, described
from raylens.report.sweeps import WHISKERS
from raylens.report.tables import Column, Table
from raylens.schemes.batches import as_batch
from raylens.schemes.probing.stage import Probing

FLOOR_DB, MOST_SLOTS = -35, 6
BEST: dict[str, Any] = {"marker": "*", "markersize": 11, "color": "black", "linestyle": "none", "zorder": 4}
HEARD: dict[str, Any] = {"marker": "v", "color": drawing.COLOURS[1], "linestyle": "none", "clip_on": False}


def pilots(analysis: Analysis) -> Section:
    comparisons = _by_slots(analysis)
    if len(comparisons) < 2:
        raise NothingToShowError("it needs tests or a sweep that differ in scenario.pilot_slots")
    nets = {slots: _net(one, MODEL) for slots, one in comparisons.items()}
    best = max(nets, key=lambda slots: nets[slots].value)
    section = Section("Pilot slots", charts=[_rates_chart(comparisons, best)], tables=[_table(comparisons)])
    try:
        section.charts += _sounding_chart(analysis)
    except InputError as error:
        section.charts[0].caption += f" No single channel is drawn, because {error}."
    scenario = comparisons[best].scenario
    cost = f" net of the pilots in {scenario.coherence_symbols} symbols" if scenario.coherence_symbols else ""
    most = max(comparisons)
    sentence = (
        f"The model's {scenario.measure}{cost} is highest with {counted(best, 'slot')} of pilots, at "
        f"{nets[best].value:.2f} bit/s/Hz"
    )
    return section.state(
        [sentence + (f"; with {most} it is {nets[most].value:.2f}." if best < most else ".")]
    )


def _by_slots(analysis: Analysis) -> dict[int, Comparison]:
    """The tests that differ from the best arm's scenario in nothing but their slots."""
    own, found = analysis.best.own.scenario.model_dump(exclude={"pilot_slots"}), {}
    for arm, label in analysis.settings_tested:
        comparison = arm.tests[label]
        if comparison.model and comparison.scenario.model_dump(exclude={"pilot_slots"}) == own:
            found[comparison.scenario.slots_of_pilots] = comparison
    return dict(sorted(found.items()))


def _net(comparison: Comparison, scheme: str) -> Interval:
    """Without a coherence time, pilots cost nothing."""
    share = comparison.scenario.data_share
    return comparison.schemes[scheme].interval.times(1.0 if share is None else share)


def _models(comparisons: dict[int, Comparison]) -> list[str]:
    """The model, and the other variants that stand beside it at every number of slots."""
    first = next(iter(comparisons.values()))
    return [
        MODEL,
        *(name for name in first.others if all(name in one.others for one in comparisons.values())),
    ]


def _shown(comparisons: dict[int, Comparison]) -> list[str]:
    """The schemes that estimate the rows which were not heard, or else the envelope's."""
    first = next(iter(comparisons.values()))
    everywhere = [
        name for name in first.baselines if all(name in one.baselines for one in comparisons.values())
    ]
    return [name for name in everywhere if "robust" in name or "tuned" in name] or [first.envelope_name]


def _rates_chart(comparisons: dict[int, Comparison], best: int) -> Chart:
    scenario, slots = comparisons[best].scenario, list(comparisons)
    figure, panels = drawing.panels(2 if scenario.coherence_symbols else 1, 2, 2.6, sharey=True)
    looks = drawing.scheme_looks(_models(comparisons), _shown(comparisons))
    for name, look in looks.items():
        gross = [one.schemes[name].interval for one in comparisons.values()]
        net = [_net(one, name) for one in comparisons.values()]
        for axes, intervals in zip(panels, (gross, net), strict=False):
            drawing.interval_line(axes, slots, intervals, look)
    if perfect := comparisons[best].perfect:
        panels[0].axhline(perfect.value, **drawing.PERFECT_LINE)
        looks[PERFECT] = drawing.PERFECT_LINE
    for axes, title in zip(panels, ("Gross", "Net of the pilots' symbols"), strict=False):
        axes.set(title=title, xlabel="Pilot slots", xticks=slots)
    panels[0].set_ylabel(drawing.rate_label(scenario.measure))
    panels[-1].plot(best, _net(comparisons[best], MODEL).value, **BEST)
    drawing.add_legend(figure, looks | {"the model's best": BEST})
    where = described(scenario.model_copy(update={"pilot_slots": None}))
    return Chart(
        "pilot_slots", f"Test {scenario.measure} against the pilot slots, at {where}. {WHISKERS}", figure
    )


def _table(comparisons: dict[int, Comparison]) -> Table:
    columns = [
        *(Column("pilot_slots", "Pilot slots", "d"), Column("scheme", "Scheme")),
        *(Column("gross", "Gross", "mean"), Column("net", "Net", "mean")),
        Column("model_gain_percent", "Model's gain, %", "gain"),
    ]
    rows = []
    for slots, one in comparisons.items():
        for name in (*_models(comparisons), *_shown(comparisons)):
            scores = one.schemes[name]
            gain = None if name == MODEL else one.schemes[MODEL].gain_over(scores)
            net = _net(one, name) if one.scenario.coherence_symbols else None
            rows.append([slots, one.label(name), scores.interval, net, gain])
    return Table("pilot_slots", "Rates in bit/s/Hz for each number of pilot slots.", columns, rows)


def _sounding_chart(analysis: Analysis) -> list[Chart]:
    """Empty if the best model was trained to hear every beam. Raises InputError if it cannot be loaded."""
    model = load(analysis.results.folder, allow=analysis.results.allowed)
    scenario, probing = model.settings.scenario, model.pipeline.probe
    channels = own_channels(model, analysis.results.folder)
    held = channels.held_out("test", channels.told(scenario), 1)
    if held.problem.hears_all(scenario.antennas) or not isinstance(probing, Probing):
        return []
    true = as_batch(held.true)[0]
    infer = model.pipeline.estimate.posterior
    slots = list(probing.slots(as_batch(held.seen)[0], held.problem.part(0), infer))[:MOST_SLOTS]
    means = [heard.belief(posterior).mean for heard, posterior in slots]
    energies = [np.mean(np.abs(h) ** 2, axis=0).T for h in (*means, true)]
    figure, panels = drawing.panels(len(energies), 1, 0.95, sharex=True)
    for axes, energy in zip(panels, energies, strict=True):
        decibels = 10 * np.log10(energy / energies[-1].max() + 1e-12)
        picture = axes.imshow(decibels, cmap="Greys", vmin=FLOOR_DB, vmax=0, aspect="auto")
        axes.set(ylabel="User", ylim=(scenario.users - 0.5, -1.5), yticks=[0, scenario.users - 1])
        axes.grid(False)
    for axes, (heard, _) in zip(panels, slots, strict=False):
        axes.plot(heard.rows[-scenario.rf_chains :], np.full(scenario.rf_chains, -1), **HEARD)
        axes.set_title(f"Believed after slot {heard.slots}")
    panels[-1].set(title="The true channel", xlabel="Beam")
    figure.colorbar(picture, ax=panels, label="Energy (dB below the strongest entry)", pad=0.02)
    drawing.add_legend(figure, {"heard in that slot": HEARD})
    caption = "One test channel, as the best model finds it slot by slot."
    return [Chart("sounding", caption, figure)]
