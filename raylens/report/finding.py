"""The top of a report: its title, and what was found in two or three plain sentences."""

from collections.abc import Sequence

from raylens.evaluation.arms import Analysis, measure_of, ranked
from raylens.report.section import Section, counted, described, listed, plainly, reached
from raylens.report.sweeps import AXES


def title(analysis: Analysis) -> str:
    if given := analysis.study.report.title:
        return given
    measure = measure_of(analysis.arms).capitalize()
    keys = dict.fromkeys(
        [*(key for arm in analysis.arms for key in arm.values), *analysis.study.search.space]
    )
    if keys:
        names = (AXES.get(key, key).partition(" (")[0] for key in keys)
        return f"{measure} against {listed((n if n[:2].isupper() else n.lower() for n in names), 3)}"
    if len(analysis.arms) > 1:
        return f"{measure} of {listed((arm.name for arm in analysis.arms), 3)}"
    return f"Learned beam selection at {described(analysis.best.own.scenario)}"


def finding(analysis: Analysis, sections: Sequence[Section]) -> list[str]:
    """The study's own question, from the first section that answers one; then the model's standing."""
    focus = analysis.lead or analysis
    own = focus.best.own
    if not (own.model and own.gain):
        failed = analysis.best_trial is None
        return [
            "Every trial failed, so only the baselines have figures."
            if failed
            else f"No design: {own.reason}."
        ]
    gist = next((section.gist for section in sections if section.gist), "") or _between_arms(focus)
    envelope = f"the best classical selector with WMMSE ({own.envelope_name})"
    standing = (
        f"At {described(own.scenario)}, the learned model reaches {reached(own.scenario, own.model.value)}, "
        f"which {plainly(own.gain, envelope)}."
    )
    rivals = {name: scores for name, scores in own.baselines.items() if "fd" not in name.split("-")}
    strongest = max(rivals, key=lambda name: (rivals[name].value, name == own.envelope_name))
    caveat = "No other classical scheme in this study does better with as few RF chains."
    if strongest != own.envelope_name:
        rival = f"{strongest}, the strongest classical scheme in this study with as few RF chains"
        caveat = f"It {plainly(own.model.gain_over(rivals[strongest]), rival + ',')}".rstrip(",") + "."
    return [*[gist] * bool(gist), standing, caveat]


def _between_arms(analysis: Analysis) -> str:
    models = {arm.name: arm.own.model for arm in ranked(analysis.rivals) if arm.own.model}
    if len(models) < 2:
        return ""
    (best, ours), *_, (worst, theirs) = models.items()
    return (
        f"Of {counted(len(models), 'set')} of settings, {best} is the best on validation, and on test it "
        f"{plainly(ours.gain_over(theirs), f'the last there ({worst})')}."
    )
