"""The models beside the baselines, and the arms beside each other."""

from dataclasses import replace
from typing import Any

import numpy as np

from raylens.config.labels import file_label
from raylens.config.study import OWN_TEST
from raylens.evaluation import drawing
from raylens.evaluation.arms import (
    MODEL,
    Analysis,
    Arm,
    Comparison,
    Scores,
    best_of,
    group,
    measure_of,
    ranked,
    shortlist,
)
from raylens.evaluation.drawing import Chart
from raylens.evaluation.estimation_error import MOST_CHANNELS
from raylens.evaluation.measures import CHAIN_POWER, TRANSMIT_POWER
from raylens.evaluation.statistics import Gain
from raylens.report.rate_and_time import parts_table, rate_and_time
from raylens.report.section import (
    VERBS,
    Section,
    by_verdict,
    described,
    named,
    plainly,
    standing,
)
from raylens.report.tables import Column, Table
from raylens.schemes import REFINED

ARM, SCHEME = Column("arm", "Arm"), Column("scheme", "Scheme")
SUM_RATE, NOTE = Column("sum_rate", "Sum-rate", ".2f"), Column("note", "Note")
GAIN = Column("gain_percent", "Gain over envelope, %", "gain")
MILLISECONDS = Column("ms_per_design", "ms/design", ".3f")
OBJECTIVE = Column("objective_value", "Objective", ".3f")
FIGURES = [
    OBJECTIVE,
    SUM_RATE,
    Column("weakest_rate", "Weakest", ".2f"),
    Column("jain_index", "Jain", ".3f"),
    Column("nmse_db", "NMSE, dB", ".1f"),
    MILLISECONDS,
]


def _figures(scores: Scores, comparison: Comparison) -> list[float | None]:
    means = (float(values.mean()) for values in (scores.sum_rates, scores.weakest_rates, scores.jain_indices))
    return [
        scores.value if comparison.scenario.has_objective else None,
        *means,
        scores.nmse_db,
        scores.milliseconds or None,
    ]


def _gain(ours: Scores | None, theirs: Scores) -> Gain | None:
    return ours.gain_over(theirs) if ours else None


def beside_baselines(analysis: Analysis) -> Section:
    """The best arm beside every baseline. Its table is the study's main one."""
    charts = [_bars(analysis.best), rate_and_time(analysis.best.own)]
    tables = [_main_table(analysis), *_measures_table(analysis.best.own), *parts_table(analysis)]
    section = Section("Beside the baselines", charts=charts, tables=tables)
    return section.state(_details(analysis.best.own))


def comparison_sections(analysis: Analysis) -> list[Section]:
    """One for each scenario that the finding tells of, the lead first, and one for the best arm's.

    The files of the best arm's carry no variant's label. The lead's always do, so it may have both.
    """
    parts = list(analysis.variants.values()) or [part for part in [analysis.subject] if part]
    shown = [
        part
        for part in parts
        if part.best.own.channels != analysis.best.own.channels or part.best is analysis.best
    ]
    if not any(part.best is analysis.best for part in shown):
        shown.append(analysis)
    sections = []
    for part in shown:
        section, variant = beside_baselines(part), part.best.variant
        if len(shown) > 1:
            section.title += f": {variant}"
        if part.best is not analysis.best:
            for chart in section.charts:
                chart.name += f"_{file_label(variant)}"
            for table in section.tables:
                table.name += f"_{file_label(variant)}"
        sections.append(section)
    if (lead := analysis.lead) and not any(p.best is lead.best is not analysis.best for p in shown):
        sections[0].files.append(
            replace(_main_table(lead), name=f"comparison_{file_label(lead.best.variant)}")
        )
    if len(analysis.settings_tested) > len({part.best.own.channels for part in shown}):
        sections[-1].tables.append(_every_setting(analysis))
    elif len(analysis.settings_tested) > 1:  # the page has all its rows already
        sections[-1].files.append(_every_setting(analysis))
    return sections


def _details(own: Comparison) -> list[str]:
    if not (own.model and own.gain):
        return []
    strongest = f"the strongest classical scheme, {own.strongest_name}"
    sentences = [f"The model {standing(own.model.gain_over(own.strongest), strongest)}."]
    if own.envelope is not own.strongest:
        sentences.append(f"It {standing(own.gain, f'the envelope, {own.envelope_name}')}.")
    told = own.envelope_name, own.strongest_name
    others = {name: own.model.gain_over(s) for name, s in own.baselines.items() if name not in told}
    verdicts = "; it ".join(
        f"{VERBS[verdict]} {named(names, 'scheme')}" for verdict, names in by_verdict(others).items()
    )
    if verdicts:
        sentences.append(f"Of the others, it {verdicts}.")
    if own.refined:
        sentences.append(f"Refined, it {standing(own.refined.gain_over(own.envelope), 'the envelope')}.")
    sentences += [f"It {standing(own.model.gain_over(other), name)}." for name, other in own.others.items()]
    if own.perfect:
        sentences.append(
            f"It {plainly(own.model.gain_over(own.perfect), 'a classical scheme with perfect knowledge')}."
        )
    return sentences


def _main_table(analysis: Analysis) -> Table:
    arm, trial = analysis.best, analysis.best_trial
    single = analysis.comparison([trial], OWN_TEST) if trial else arm.own
    several = arm.own if len(arm.finished) > 1 else None
    learned = {"best model": single.model, f"best model{REFINED}": single.refined}
    samples = "groups of test tracks" if single.scenario.moves else "test channels"
    caption = (
        f"{single.envelope.rates.shape[1]} {samples} at {described(single.scenario)}; rates in bit/s/Hz."
    )
    if single.scenario.moves:
        caption += (
            f" The first {single.scenario.settled.start} frames are left out. A scheme that takes further "
            f"pilot slots pays for them out of a frame's {single.scenario.symbols} symbols."
        )
    if single.scenario.has_objective:
        caption += f" Gains are in the objective, which is the {single.scenario.measure}."
    if trial:
        caption += f" The best model on validation is {trial.arm}, seed {trial.settings.seed}"
        caption += "; its 95% intervals cover channels."
    if several:
        learned |= {"best arm": several.model, f"best arm{REFINED}": several.refined}
        caption += (
            f" The best arm is {arm.name}, with {len(arm.finished)} seeds; its intervals cover seeds too."
        )
    rows: list[list[Any]] = [[name, *_figures(s, single), None, None] for name, s in learned.items() if s]
    beside = sorted((single.baselines | single.references).items(), key=lambda item: -item[1].value)
    for name, scores in [*arm.own.others.items(), *beside]:
        gains = _gain(single.model, scores), _gain(several.model if several else None, scores)
        rows.append([single.label(name), *_figures(scores, single), *gains])
    columns = [
        Column("model_gain_percent", "Best model's gain, %", "gain"),
        Column("arm_gain_percent", "Best arm's gain, %", "gain"),
    ]
    return Table("comparison", caption, [SCHEME, *FIGURES, *columns], rows)


def _measures_table(own: Comparison) -> list[Table]:
    """Empty for the folder of a release that did not keep these."""
    if own.envelope.bit_error_rate is None:
        return []
    columns = [
        *(SCHEME, SUM_RATE, Column("surviving_rate", "Surviving rate", "mean")),
        Column("energy_efficiency", "Energy efficiency", "mean"),
        *(Column("bit_error_rate", "Bit error rate", ".1e"), Column("weights_count", "Weights", "d")),
    ]
    rows = [
        [
            own.label(name),
            s.sum_rate,
            s.surviving_rate,
            s.energy_efficiency,
            s.bit_error_rate,
            s.weights_count,
        ]
        for name, s in (own.schemes | own.references).items()
    ]
    caption = (
        f"The surviving rate is what arrives, on the first {MOST_CHANNELS} channels at most, when whole "
        "bits a symbol are chosen from the scheme's belief. Energy efficiency is in bit/s/Hz/W, at "
        f"{1000 * TRANSMIT_POWER:g} mW and {1000 * CHAIN_POWER:g} mW for each RF chain. "
        "Bit errors are those of uncoded QPSK."
    )
    return [Table("measures", caption, columns, rows)]


def _every_setting(analysis: Analysis) -> Table:
    rows = []
    for arm, label in analysis.settings_tested:
        comparison = arm.tests[label]
        for name, scores in (comparison.schemes | comparison.references).items():
            is_classical = name in comparison.baselines or name in comparison.references
            gain = _gain(comparison.model, scores) if is_classical else None
            rows.append([arm.name, label, comparison.label(name), *_figures(scores, comparison), gain])
    columns = [
        ARM,
        Column("test", "Test"),
        SCHEME,
        *FIGURES,
        Column("model_gain_percent", "Model's gain, %", "gain"),
    ]
    return Table(
        "schemes", "Every scheme in every setting, beside the best arm on validation.", columns, rows
    )


def _bars(arm: Arm) -> Chart:
    own = arm.own
    schemes = dict(sorted(own.schemes.items(), key=lambda item: -item[1].value))
    figure, (rates, gains) = drawing.rows_of([own.label(name) for name in schemes], 2)
    for row, (name, scores) in enumerate(schemes.items()):
        look: dict[str, Any] = (
            {"color": "white", "hatch": "////"} if name == own.envelope_name else {"color": "0.85"}
        )
        look = look if name in own.baselines else {"color": drawing.BLUE}
        bar = rates.barh(row, scores.value, 0.68, edgecolor="black", linewidth=0.5, **look)
        rates.bar_label(bar, fmt="%.2f", padding=3)
    if own.perfect:
        rates.axvline(own.perfect.value, **drawing.PERFECT_LINE)
    rates.set(xlabel=drawing.rate_label(own.scenario.measure), xmargin=0.2)
    rates.grid(False)
    intervals = [None if s is own.envelope else s.gain_over(own.envelope) for s in schemes.values()]
    drawing.interval_rows(gains, intervals, drawing.GAIN)
    drawing.gain_scale(gains, "x", [gain.value for gain in intervals if gain])
    caption = f"Every scheme on the same test channels, at {described(own.scenario)}."
    caption += f" The {MODEL} is {arm.name}, over its seeds." if own.model else ""
    caption += " The dotted line is perfect knowledge." if own.perfect else ""
    return Chart(
        "comparison", f"{caption} Whiskers are paired 95% intervals; an open dot's includes 0.", figure
    )


def between_arms(analysis: Analysis) -> Section:
    leaders = {key: best_of(arms) for key, arms in group(analysis.arms, lambda arm: arm.own.channels).items()}
    behind = {
        arm: arm.own.model.gain_over(leader.own.model)
        for arm in analysis.arms
        if (leader := leaders[arm.own.channels]) is not arm and arm.own.model and leader.own.model
    }
    measure = measure_of(analysis.arms)
    key = "sum_rate" if measure == "sum-rate" else "objective_value"
    columns = [
        *(ARM, Column("test", "Test"), Column("seeds", "Seeds", "d")),
        *(Column(f"validation_{key}", "Validation", ".2f"), Column(key, f"Test {measure}", "mean")),
        *(Column("envelope", "Envelope", ".2f"), GAIN, Column("refined_gain_percent", "Refined, %", "gain")),
        *(Column("gain_over_best_percent", "Gain over best arm, %", "gain"), NOTE),
    ]
    rows = [
        [*_arm_row(arm, label, comparison), behind.get(arm) if label == OWN_TEST else None, comparison.reason]
        for arm in analysis.arms
        for label, comparison in arm.tests.items()
    ]
    caption = (
        "Every arm in every test, over its finished seeds. Each setting has its own best arm on validation."
    )
    section = Section("Arms", tables=[Table("arms", caption, columns, rows)])
    if sum(bool(arm.own.model) for arm in analysis.arms) > 1:
        section.charts.append(_arm_dots([arm for arm in analysis.arms if arm.own.model], behind))
    focus = analysis.lead or analysis
    between = [arm for arm in ranked(focus.rivals) if arm in behind][:-1]
    verdicts = "; it ".join(
        f"{VERBS[verdict]} {named(names, 'arm')}"
        for verdict, names in by_verdict({arm.name: behind[arm].negated() for arm in between}).items()
    )
    others = f"Of the other arms, the best one {verdicts}." if verdicts else ""
    return section.state([best_against_last(focus), others])


def best_against_last(analysis: Analysis) -> str:
    """How far the settings matter, in the best model's scenario. Empty if only one arm has figures there."""
    models = {arm.name: arm.own.model for arm in ranked(analysis.rivals) if arm.own.model}
    if len(models) < 2:
        return ""
    (best, ours), *_, (worst, theirs) = models.items()
    rival = f"the worst of the {len(models)}" if len(models) > 2 else "the other one"
    return (
        f"The best setting on the validation channels is “{best}”, and on the test channels it "
        f"{plainly(ours.gain_over(theirs), f'{rival} (“{worst}”)')}."
    )


def _arm_row(arm: Arm, label: str, comparison: Comparison) -> list[Any]:
    return [
        *(arm.name, label, len(arm.finished), arm.validation if label == OWN_TEST else None),
        comparison.model.interval if comparison.model else None,
        *(comparison.envelope.value, comparison.gain, _gain(comparison.refined, comparison.envelope)),
    ]


def _arm_dots(arms: list[Arm], behind: dict[Arm, Gain]) -> Chart:
    shown = shortlist(arms, drawing.MOST_ROWS)
    figure, axes = drawing.rows_of([arm.name for arm in shown], 1 + bool(behind))
    drawing.interval_rows(axes[0], [arm.own.gain for arm in shown], drawing.GAIN)
    seeds = [
        (100 * (rate / arm.own.envelope.value - 1), row + 0.27)
        for row, arm in enumerate(shown)
        for rate in (arm.own.model.values.mean(axis=1) if arm.own.model else ())
    ]
    axes[0].plot(*np.array(seeds).T, "|", color="black", markersize=3)
    drawing.gain_scale(axes[0], "x", [arm.own.gain.value for arm in shown if arm.own.gain])
    if behind:
        drawing.interval_rows(axes[1], [behind.get(arm) for arm in shown], "Gain over the best arm (%)")
        drawing.gain_scale(axes[1], "x", [behind[arm].value for arm in shown if arm in behind])
    which = (
        "Each arm"
        if len(shown) == len(arms)
        else f"The {len(shown)} best of {len(arms)} arms on validation, each"
    )
    caption = (
        f"{which} on its own test channels, with paired 95% intervals. "
        "An open dot's includes 0; ticks are seeds."
    )
    return Chart("arms", caption, figure)
