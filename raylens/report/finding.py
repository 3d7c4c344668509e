"""The top of a report: its title, and what was found in a few plain sentences."""

from collections.abc import Sequence

from raylens.evaluation.arms import Analysis, Arm, Comparison, best_of, group, measure_of
from raylens.evaluation.contributions import stages_of
from raylens.evaluation.statistics import Gain
from raylens.report.comparison import best_against_last
from raylens.report.rate_and_time import milliseconds, what_earns_it
from raylens.report.section import (
    Section,
    counted,
    described,
    knowledge,
    listed,
    percent,
    plainly,
    reached,
    sizes,
)
from raylens.report.sweeps import axis_name


def title(analysis: Analysis) -> str:
    if given := analysis.study.report.title:
        return given
    measure = measure_of(analysis.arms).capitalize()
    keys = dict.fromkeys(
        [*(key for arm in analysis.arms for key in arm.values), *analysis.study.search.space]
    )
    if keys:
        return f"{measure} against {listed(map(axis_name, keys), 3)}"
    if len(analysis.arms) > 1:
        return f"{measure} of {listed((arm.name for arm in analysis.arms), 3)}"
    is_learned = analysis.best.settings.has_dqn and not analysis.untrained(analysis.best)
    subject = "Learned beam selection" if is_learned else "Beam selection"
    return f"{subject} at {described(analysis.best.own.scenario)}"


def finding(analysis: Analysis, sections: Sequence[Section]) -> list[str]:
    """The model against the strongest classical scheme, in each variant.

    A study with no variants, or with too many, also gets the first answer of `sections` to its own question.
    """
    if analysis.best_trial is None:
        return ["Every trial failed, so only the baselines have figures."]
    if analysis.variants:
        return [_standing(one, name) for name, one in analysis.variants.items()]
    focus = analysis.subject or analysis
    variant = focus.best.variant
    standing = _standing(analysis.of_variant(variant), variant)
    if not focus.best.own.model:
        return [standing]
    gist = next((section.gist for section in sections if section.gist), "") or best_against_last(focus)
    return [standing, gist] if gist else [standing]


def _standing(analysis: Analysis, variant: str) -> str:
    """Rate and time over all the scenarios that the variant was trained in, and what its parts earn."""
    own, label = analysis.best.own, f"In the variant “{variant}”, " if variant else ""
    if analysis.best_trial is None:
        return f"{label}every trial failed."
    if not own.model:
        return f"{label}the model has no design: {own.reason}." if label else f"No design: {own.reason}."
    leaders = [best_of(arms) for arms in group(analysis.arms, lambda arm: arm.own.channels).values()]
    leaders = [arm for arm in leaders if arm.own.model]
    subject = _subject(analysis, leaders)
    if len(leaders) > 1:
        text = (
            f"{_across(leaders)}, {subject} {_span([_lead(arm.own) for arm in leaders])}. {_times(leaders)}"
        )
    else:
        place = knowledge(own.scenario) if label else f"at {sizes(own.scenario)}, {knowledge(own.scenario)}"
        verdict = plainly(_lead(own), f"the strongest classical scheme ({own.strongest_name})")
        text = f"{place}, {subject} reaches {reached(own.scenario, own.model.value)}, which {verdict}."
        ours, theirs = (milliseconds(scores.milliseconds) for scores in (own.model, own.strongest))
        text += f" A design takes it {ours}, and that scheme {theirs}."
    text = f"{text} {what_earns_it(analysis)}".rstrip()
    return label + text if label else text[0].upper() + text[1:]


def _times(arms: list[Arm]) -> str:
    """A design takes it 1.2 ms to 4 ms, and those schemes 9 ms to 31 ms."""
    ours = [arm.own.model.milliseconds for arm in arms if arm.own.model]
    theirs = [arm.own.strongest.milliseconds for arm in arms]
    spans = [" to ".join(dict.fromkeys(map(milliseconds, (min(some), max(some))))) for some in (ours, theirs)]
    return f"A design takes it {spans[0]}, and those schemes {spans[1]}."


def _lead(comparison: Comparison) -> Gain:
    assert comparison.model
    return comparison.model.gain_over(comparison.strongest)


def _subject(analysis: Analysis, arms: list[Arm]) -> str:
    if not any(stages_of(arm.settings) for arm in arms):
        return "the model, which has no learned part,"
    untrained = sum(len(analysis.untrained(arm)) for arm in arms)
    if untrained == sum(len(arm.finished) for arm in arms):
        return "the model with an untrained DQN"
    return "the model" if untrained else "the learned model"


def _across(arms: list[Arm]) -> str:
    """over 4 values of the SNR"""
    keys = [key for key in arms[0].values if key.startswith("scenario.")]
    moved = [key for key in keys if len({repr(arm.values.get(key)) for arm in arms}) > 1]
    if len(moved) == 1:
        return f"over {len(arms)} values of the {axis_name(moved[0])}"
    return f"over {counted(len(arms), 'scenario')}"


def _span(gains: list[Gain]) -> str:
    """is from 0.40% below to 2.1% above the strongest classical scheme of each"""
    rival = "the strongest classical scheme at each"
    if all(gain.within_margin for gain in gains):
        return f"is within {gains[0].margin:g}% of {rival}"
    low, high = (percent(pick(gain.value for gain in gains)) for pick in (min, max))
    unsure = sum(gain.conclusion == "inconclusive" for gain in gains)
    remark = f"; the study cannot rank the two at {unsure} of them" if unsure else ""
    return f"is from {low} to {high} {rival}{remark}"
