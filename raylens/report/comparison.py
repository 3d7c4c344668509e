"""The models beside the baselines, and the arms beside each other."""

from typing import Any

import numpy as np

from raylens.config.study import OWN_TEST
from raylens.evaluation.arms import (
    MODEL,
    Analysis,
    Arm,
    Outcome,
    Scores,
    best_of,
    group,
    measure_of,
    ranked,
    shortlist,
)
from raylens.evaluation.statistics import Gain
from raylens.report import drawing
from raylens.report.drawing import Chart
from raylens.report.section import (
    VERBS,
    Section,
    by_verdict,
    counted,
    described,
    listed,
    plainly,
    reached,
    standing,
    tallied,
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
    MILLISECONDS,
]


def _figures(scores: Scores, outcome: Outcome) -> list[float | None]:
    means = (float(values.mean()) for values in (scores.sum_rates, scores.weakest_rates, scores.jain_indices))
    return [scores.value if outcome.scenario.has_objective else None, *means, scores.milliseconds]


def _gain(ours: Scores | None, theirs: Scores) -> Gain | None:
    return ours.gain_over(theirs) if ours else None


def beside_baselines(analysis: Analysis) -> Section:
    """Its first table is the study's main one."""
    tables = [_main_table(analysis)]
    if len(analysis.settings_tested) > 1:
        tables.append(_every_setting(analysis))
    section = Section("Beside the baselines", charts=[_bars(analysis.best)], tables=tables)
    return section.state([*model_standing(analysis), *_details(analysis)])


def model_standing(analysis: Analysis) -> list[str]:
    """The best arm against the envelope and against its strongest rival; or why it has no figures."""
    own = analysis.best.own
    if analysis.best_trial is None:
        return ["Every trial failed, so only the baselines have figures."]
    if not (own.model and own.gain):
        return [f"No design: {own.reason}."]
    envelope = f"the best classical selector with WMMSE ({own.envelope_name})"
    against_envelope = (
        f"At {described(own.scenario)}, {_subject(analysis)} reaches "
        f"{reached(own.scenario, own.model.value)}, which {plainly(own.gain, envelope)}."
    )
    strongest = _strongest_rival(own)
    if strongest == own.envelope_name:
        return [
            against_envelope,
            "No other classical scheme in this study does better with as few RF chains.",
        ]
    rival = f"{strongest}, the strongest classical scheme in this study with as few RF chains,"
    verdict = plainly(own.model.gain_over(own.baselines[strongest]), rival).rstrip(",")
    return [against_envelope, f"It {verdict}."]


def _subject(analysis: Analysis) -> str:
    untrained = analysis.untrained(analysis.best)
    if len(untrained) == len(analysis.best.finished):
        return "the model with an untrained DQN"
    return "the model" if untrained else "the learned model"


def _strongest_rival(own: Outcome) -> str:
    """Fully digital schemes have more RF chains, so they are no rivals."""
    rivals = [name for name in own.baselines if "fd" not in name.split("-")]
    return max(rivals, key=lambda name: (own.baselines[name].value, name == own.envelope_name))


def _details(analysis: Analysis) -> list[str]:
    """What `model_standing` leaves out: the other baselines, refining, and the other settings."""
    own = analysis.best.own
    if not own.model:
        return []
    told = own.envelope_name, _strongest_rival(own)
    others = {name: own.model.gain_over(s) for name, s in own.baselines.items() if name not in told}
    verdicts = "; it ".join(
        f"{VERBS[verdict]} {listed(names)}" for verdict, names in by_verdict(others).items()
    )
    sentences = [f"Of the other schemes, the model {verdicts}."]
    if own.refined:
        sentences.append(f"Refined, it {standing(own.refined.gain_over(own.envelope), 'the envelope')}.")
    settings = group(analysis.arms, lambda other: other.own.channels).values()
    gains = [gain for arms in settings if (gain := best_of(arms).own.gain)]
    if len(gains) > 1:
        sentences.append(f"Of the {len(gains)} settings trained in, it {tallied(gains, 'the envelope')}.")
    return sentences


def _main_table(analysis: Analysis) -> Table:
    arm, trial = analysis.best, analysis.best_trial
    single = analysis.outcome([trial], OWN_TEST) if trial else arm.own
    several = arm.own if len(arm.finished) > 1 else None
    learned = {"best model": single.model, f"best model{REFINED}": single.refined}
    caption = (
        f"{single.envelope.rates.shape[1]} test channels at {described(single.scenario)}; rates in bit/s/Hz."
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
    for name, scores in sorted(single.baselines.items(), key=lambda item: -item[1].value):
        gains = _gain(single.model, scores), _gain(several.model if several else None, scores)
        rows.append([single.label(name), *_figures(scores, single), *gains])
    columns = [
        Column("model_gain_percent", "Best model's gain, %", "gain"),
        Column("arm_gain_percent", "Best arm's gain, %", "gain"),
    ]
    return Table("comparison", caption, [SCHEME, *FIGURES, *columns], rows)


def _every_setting(analysis: Analysis) -> Table:
    rows = []
    for arm, label in analysis.settings_tested:
        outcome = arm.tests[label]
        for name, scores in outcome.schemes.items():
            gain = _gain(outcome.model, scores) if name in outcome.baselines else None
            rows.append([arm.name, label, outcome.label(name), *_figures(scores, outcome), gain])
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
    rates.set(xlabel=drawing.rate_label(own.scenario.measure), xmargin=0.2)
    rates.grid(False)
    intervals = [None if s is own.envelope else s.gain_over(own.envelope) for s in schemes.values()]
    drawing.interval_rows(gains, intervals, drawing.GAIN)
    drawing.gain_scale(gains, "x", [gain.value for gain in intervals if gain])
    caption = f"Every scheme on the same test channels, at {described(own.scenario)}."
    caption += f" The {MODEL} is {arm.name}, over its seeds." if own.model else ""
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
        [*_arm_row(arm, label, outcome), behind.get(arm) if label == OWN_TEST else None, outcome.reason]
        for arm in analysis.arms
        for label, outcome in arm.tests.items()
    ]
    caption = (
        "Every arm in every test, over its finished seeds. Each setting has its own best arm on validation."
    )
    section = Section("Arms", tables=[Table("arms", caption, columns, rows)])
    if sum(bool(arm.own.model) for arm in analysis.arms) > 1:
        section.charts.append(_arm_dots([arm for arm in analysis.arms if arm.own.model], behind))
    between = [arm for arm in ranked(analysis.rivals) if arm in behind][:-1]
    verdicts = "; it ".join(
        f"{VERBS[verdict]} {listed(names) if len(names) <= 3 else counted(len(names), 'arm')}"
        for verdict, names in by_verdict({arm.name: behind[arm].negated() for arm in between}).items()
    )
    others = f"Of the other arms, the best one {verdicts}." if verdicts else ""
    return section.state([best_against_last(analysis), others])


def best_against_last(analysis: Analysis) -> str:
    """How far the settings matter, in the best model's scenario. Empty if only one arm has figures there."""
    models = {arm.name: arm.own.model for arm in ranked(analysis.rivals) if arm.own.model}
    if len(models) < 2:
        return ""
    (best, ours), *_, (worst, theirs) = models.items()
    return (
        f"Of {counted(len(models), 'set')} of settings, {best} is the best on validation, and on test it "
        f"{plainly(ours.gain_over(theirs), f'the last there ({worst})')}."
    )


def _arm_row(arm: Arm, label: str, outcome: Outcome) -> list[Any]:
    return [
        *(arm.name, label, len(arm.finished), arm.validation if label == OWN_TEST else None),
        outcome.model.interval if outcome.model else None,
        *(outcome.envelope.value, outcome.gain, _gain(outcome.refined, outcome.envelope)),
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
