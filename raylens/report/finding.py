"""The top of a report: its title, and what was found in two or three plain sentences."""

from collections.abc import Sequence

from raylens.evaluation.arms import Analysis, measure_of
from raylens.report.comparison import best_against_last, model_standing
from raylens.report.section import Section, described, listed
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
    subject = "Beam selection" if analysis.untrained(analysis.best) else "Learned beam selection"
    return f"{subject} at {described(analysis.best.own.scenario)}"


def finding(analysis: Analysis, sections: Sequence[Section]) -> list[str]:
    """The study's own question, from the first section that answers one; then the model's standing."""
    focus = analysis.lead or analysis
    if not focus.best.own.model:
        return model_standing(focus)
    gist = next((section.gist for section in sections if section.gist), "") or best_against_last(focus)
    return [gist, *model_standing(focus)] if gist else model_standing(focus)
