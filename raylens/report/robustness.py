"""Rate against each kind of error in the channel's knowledge."""

from dataclasses import replace

from raylens.config.settings import Scenario
from raylens.evaluation.arms import MODEL, Analysis, Arm, Comparison, best_of, group
from raylens.report.section import NothingToShowError, Section, described
from raylens.report.sweeps import AXES, along, schemes_chart

ERRORS = {
    "angular_error": ("robustness", "the angular error"),
    "pilot_snr_db": ("robustness_pilots", "the pilot SNR in dB"),
}


def robustness(analysis: Analysis) -> Section:
    """The model is the best arm, or the best that was trained under an error. Other variants add lines."""
    leaders = [best_of(arms) for arms in group(analysis.arms, lambda arm: arm.variant).values()]
    trained = [arm for arm in leaders if arm.settings.in_hindsight and arm.own.model]
    arm, section = best_of(trained) if trained else analysis.best, Section("Robustness")
    others = sorted((one for one in leaders if one.variant != arm.variant), key=lambda one: not one.is_own)[
        :3
    ]
    sentences = []
    for key, (name, words) in ERRORS.items():
        if len(comparisons := _along_error(arm, others, key)) < 2:
            continue
        caption = (
            f"Test {arm.own.scenario.measure} against {words}, at {described(_exact(arm.own.scenario))}. "
            "Every scheme designs on the wrong channel and is scored on the true one. "
            f"The model is {arm.name}."
        )
        section.charts.append(schemes_chart(name, caption, AXES[f"scenario.{key}"], comparisons))
        (least, first), *_, (most, last) = comparisons.items()
        if first.model and last.model:
            sentences += [
                f"As {words} grows from {least:g} to {most:g}, the model's {first.scenario.measure} goes "
                f"from {first.model.value:.2f} to {last.model.value:.2f} bit/s/Hz, and the envelope's from "
                f"{first.envelope.value:.2f} to {last.envelope.value:.2f}.",
                f"Over {words}, the model {along(comparisons)}.",
            ]
    if not section.charts:
        raise NothingToShowError("it needs tests that differ in angular_error or in pilot_snr_db")
    return section.state(sentences)


def _exact(scenario: Scenario) -> Scenario:
    return scenario.model_copy(update={"angular_error": 0.0, "pilot_snr_db": None})


def _along_error(arm: Arm, others: list[Arm], key: str) -> dict[float, Comparison]:
    """The arm's tests that have this error and no other, each with the other arms' models beside its own."""
    comparisons = {}
    for comparison in arm.tests.values():
        value = getattr(comparison.scenario, key)
        if value is not None and comparison.scenario == _exact(arm.own.scenario).model_copy(
            update={key: value}
        ):
            visits = {f"{MODEL}: {other.name}": other.on(comparison.channels) for other in others}
            comparisons[value] = replace(
                comparison, others={k: v.model for k, v in visits.items() if v and v.model}
            )
    return dict(sorted(comparisons.items()))
