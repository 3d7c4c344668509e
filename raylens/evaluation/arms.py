"""A study's trials, gathered by arm: what every table and figure is computed from."""

import copy
import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from raylens.config.settings import Scenario, Settings
from raylens.config.study import OWN_TEST
from raylens.evaluation.aggregates import Match
from raylens.evaluation.history import score_of
from raylens.evaluation.measures import power_drawn
from raylens.evaluation.records import StoredStudy, StudyRecord, TrialRecord
from raylens.evaluation.scoring import PERFECT, Score, envelope
from raylens.evaluation.statistics import MARGIN, Gain, Interval, mean_interval, paired_gain
from raylens.link.rates import jain_index
from raylens.schemes import REFINED

Item = TypeVar("Item")
MODEL = "model"
MOST_VARIANTS = 4  # that a report takes one by one


class Scores:
    """One scheme on one set of channels, with a row for each seed. A baseline has one row."""

    def __init__(self, scores: Sequence[Score], margin: float = MARGIN) -> None:
        self.rates = np.stack([s.rates for s in scores if s.rates is not None])  # (seeds, channels, users)
        self.sum_rates = self.rates.sum(axis=2)
        self.sum_rate = float(self.sum_rates.mean())
        self.values = np.stack([s.values for s in scores if s.rates is not None])  # of the objective
        self.value = float(self.values.mean())
        self.weakest_rates = self.rates.min(axis=2)
        self.milliseconds = 1000 * float(np.mean([score.seconds for score in scores]))
        self.chain, self.sources, self.margin = scores[0].chain, scores[0].sources, margin
        errors = [score.errors for score in scores if score.errors is not None]
        self.nmse = float(np.mean(errors)) if errors else 0.0
        self.rf_chains, self.weights_count = scores[0].rf_chains, scores[0].weights_count
        bit_errors = [score.bit_errors for score in scores if score.bit_errors is not None]
        self.bit_error_rate = float(np.mean(bit_errors)) if bit_errors else None
        self._surviving = [score.surviving for score in scores if score.surviving is not None]
        self._tracking = [score.tracking for score in scores if score.tracking]

    @cached_property
    def tracking(self) -> dict[str, float | None]:
        """The `track_measures` over all seeds and tracks. Empty for users who stand still."""
        names = self._tracking[0] if self._tracking else ()
        totals = {name: np.concatenate([one[name] for one in self._tracking]).sum(axis=0) for name in names}
        return {name: float(total / count) if count else None for name, (total, count) in totals.items()}

    @cached_property
    def surviving_rate(self) -> Interval | None:
        """On the first channels. None over several slots, and in the folders of earlier releases."""
        if not self._surviving:
            return None
        rates = np.stack(self._surviving)
        return mean_interval(rates, None if self.sources is None else self.sources[: rates.shape[1]])

    @cached_property
    def sum_rate_interval(self) -> Interval:
        return mean_interval(self.sum_rates, self.sources)

    @property
    def energy_efficiency(self) -> Interval | None:
        """In bit/s/Hz/W."""
        return self.sum_rate_interval.times(1 / power_drawn(self.rf_chains)) if self.rf_chains else None

    @property
    def nmse_db(self) -> float | None:
        """Of its beliefs. None where the channel is known exactly, or the scheme shows no belief."""
        return float(10 * np.log10(self.nmse)) if self.nmse > 0 else None

    @cached_property
    def jain_indices(self) -> np.ndarray:
        return jain_index(self.rates)

    @cached_property
    def interval(self) -> Interval:
        """Of `value`, over seeds and channels."""
        return mean_interval(self.values, self.sources)

    def gain_over(self, other: "Scores") -> Gain:
        """In the scenario's objective."""
        return paired_gain(*self.against(other), self.margin)

    def sum_rate_gain_over(self, other: "Scores") -> Gain:
        return paired_gain(self.sum_rates, other.sum_rates, self.against(other).sources, self.margin)

    def against(self, other: "Scores") -> Match:
        sources = self.sources if self.sources is not None else other.sources
        return Match(self.values, other.values, sources)


@dataclass(eq=False)
class Comparison:
    """Some trials' models and the baselines, on the very same test channels."""

    scenario: Scenario
    channels: str
    model: Scores | None
    refined: Scores | None
    reason: str  # why there is no model
    baselines: dict[str, Scores]
    envelope_name: str
    perfect: Scores | None = None  # under an error, a classical scheme that sees the true channel
    fitted: dict[str, str] = field(default_factory=dict)  # see `TestRecord`
    others: dict[str, Scores] = field(default_factory=dict)  # further models to show beside these, by label
    model_name: str = MODEL  # with its variant, where other variants stand beside it

    @property
    def envelope(self) -> Scores:
        return self.baselines[self.envelope_name]

    @property
    def strongest_name(self) -> str:
        """The baseline with the best mean. Fully digital ones have more RF chains, so they are no rivals."""
        rivals = [name for name in self.baselines if "fd" not in name.split("-")]
        return max(rivals, key=lambda name: (self.baselines[name].value, name == self.envelope_name))

    @property
    def strongest(self) -> Scores:
        return self.baselines[self.strongest_name]

    @cached_property
    def gain(self) -> Gain | None:
        """The model's gain over the envelope, in percent."""
        return self.model.gain_over(self.envelope) if self.model else None

    @property
    def schemes(self) -> dict[str, Scores]:
        learned = {MODEL: self.model, MODEL + REFINED: self.refined}
        return {name: scores for name, scores in learned.items() if scores} | self.others | self.baselines

    @property
    def named_schemes(self) -> dict[str, Scores]:
        """`schemes`, in which a variant has the same name whether or not it is the model."""
        return {self.model_name if name == MODEL else name: scores for name, scores in self.schemes.items()}

    @property
    def references(self) -> dict[str, Scores]:
        """What is shown beside the schemes, and is no rival of theirs."""
        return {PERFECT: self.perfect} if self.perfect else {}

    def label(self, scheme: str) -> str:
        if scheme == MODEL:
            return self.model_name
        classical = self.baselines | self.references
        chain = classical[scheme].chain if scheme in classical else ""
        label = f"{scheme}: {chain}" if chain else scheme
        if scheme in self.fitted:
            label += f", fitted to {self.fitted[scheme]}"
        return f"{label} (envelope)" if scheme == self.envelope_name else label


@dataclass(eq=False)
class Arm:
    """The trials that differ only in their seed."""

    name: str
    variant: str
    values: dict[str, Any]
    settings: Settings
    trials: list[TrialRecord]
    tests: dict[str, Comparison]

    @cached_property
    def finished(self) -> list[TrialRecord]:
        return [trial for trial in self.trials if trial.best]

    @property
    def is_own(self) -> bool:
        """Whether it has a part or a reward of the user's own."""
        return bool(self.settings.own_networks) or ":" in self.settings.reward.kind

    @property
    def is_transfer(self) -> bool:
        return self.trials[0].is_transfer

    @property
    def own(self) -> Comparison:
        return self.tests[OWN_TEST]

    @cached_property
    def validation(self) -> float | None:
        """The mean over seeds of the best checkpoint's score."""
        scores = [score_of(trial.best) for trial in self.trials if trial.best]
        return float(np.mean(scores)) if scores else None

    @property
    def training_seconds(self) -> list[float]:
        return [trial.history[-1]["train/seconds"] for trial in self.finished]

    def on(self, channels: str) -> Comparison | None:
        return next(
            (comparison for comparison in self.tests.values() if comparison.channels == channels), None
        )


class Analysis:
    """`best` is the best arm on validation in the best trial's scenario, or the first if all have failed."""

    def __init__(self, results: StoredStudy) -> None:
        self.results, self.study, self.record = results, results.study, results.record
        self._baselines: dict[str, Scores] = {}
        self.arms = [self._arm(trials) for trials in group(self.record.trials, _arm_key).values()]
        self._centre_on(self.record)
        self._show_variants_together()

    def _show_variants_together(self) -> None:
        """Set each variant's best model beside the others that were trained in the same scenario.

        The user's own variants and the lead are always shown. The rest are, if they are few.
        """
        shown = {arm.variant for arm in self.arms if arm.is_own or arm.variant == self.study.report.lead}
        if len(self.study.variants) <= MOST_VARIANTS:
            shown |= {label for label, changes in self.study.variants.items() if not changes.get("sweep")}
        of_one_site = [arm for arm in self.arms if not arm.is_transfer]
        for arms in group(of_one_site, lambda arm: arm.own.channels).values():
            by_variant = group(arms, lambda arm: arm.variant)
            leaders = [best_of(some) for variant, some in by_variant.items() if variant in shown]
            for arm, leader in itertools.product(arms, leaders):
                for comparison in arm.tests.values() if leader.variant != arm.variant else ():
                    if (visit := leader.on(comparison.channels)) and visit.model:
                        comparison.others[_model_of(leader.variant)] = visit.model
                        comparison.model_name = _model_of(arm.variant)

    def _centre_on(self, record: StudyRecord) -> None:
        self.best_trial = record.best
        channels = (self.best_trial or record.trials[0]).tests[OWN_TEST].channels
        self.rivals = [arm for arm in self.arms if arm.own.channels == channels]
        self.best = best_of(self.rivals)

    @cached_property
    def lead(self) -> "Analysis | None":
        """The same for the variant `report.lead` alone, if the study has trained it beside others."""
        names, lead = {arm.variant for arm in self.arms}, self.study.report.lead
        return self.of_variant(lead) if lead and lead in names and len(names) > 1 else None

    @cached_property
    def subject(self) -> "Analysis | None":
        """`lead`; or else the same for the first variant with a part of the user's own."""
        own = [arm.variant for arm in self.arms if arm.is_own]
        if self.lead or not 0 < len(own) < len(self.arms):
            return self.lead
        return self.of_variant(own[0])

    @cached_property
    def variants(self) -> "dict[str, Analysis]":
        """The same for each variant alone, that of the study's model first. Empty for one, or for many."""
        names = dict.fromkeys(arm.variant for arm in self.arms)
        if not 1 < len(names) <= MOST_VARIANTS:
            return {}
        leading = self.record.leading(self.study.report.lead)
        first = leading.variant if leading else self.study.report.lead
        return {name: self.of_variant(name) for name in sorted(names, key=lambda name: name != first)}

    def of_variant(self, variant: str) -> "Analysis":
        part = copy.copy(self)
        for cached in ("lead", "subject", "variants", "settings_tested"):
            vars(part).pop(cached, None)
        part.arms = [arm for arm in self.arms if arm.variant == variant]
        trials = [trial for trial in self.record.trials if trial.variant == variant]
        part._centre_on(self.record.model_copy(update={"trials": trials}))
        return part

    def untrained(self, arm: Arm) -> list[TrialRecord]:
        """The arm's trials whose best checkpoint has the DQN's first weights."""
        if self.study.start_from or arm.trials[0].fine_tunes or not arm.settings.has_dqn:
            return []
        return [trial for trial in arm.finished if not trial.dqn_is_trained]

    def _arm(self, trials: list[TrialRecord]) -> Arm:
        first = trials[0]
        tests = {label: self.comparison(trials, label) for label in first.tests}
        return Arm(first.arm, first.variant, first.values, first.settings, trials, tests)

    def comparison(self, trials: Sequence[TrialRecord], label: str) -> Comparison:
        read, tests = self.results.score, [trial.tests[label] for trial in trials]
        margin = self.study.report.margin
        models = [read(test.model) for test in tests if test.model]
        baselines = {name: key for name, key in tests[0].baselines.items() if read(key).rates is not None}
        for key in set(baselines.values()) - set(self._baselines):
            self._baselines[key] = Scores([read(key)], margin)
        return Comparison(
            tests[0].scenario,
            tests[0].channels,
            _gathered(models, margin),
            _gathered([read(test.refined) for test in tests if test.refined], margin),
            models[0].reason if models else "training failed",
            {name: self._baselines[key] for name, key in baselines.items()},
            envelope({name: read(key) for name, key in baselines.items()}),
            Scores([read(tests[0].perfect)], margin) if tests[0].perfect else None,
            tests[0].fitted,
        )

    @property
    def contributions(self) -> dict[str, Gain]:
        """By stage, the best trial's gain over the same model with a stand-in for that learned part."""
        test = self.best_trial.tests[OWN_TEST] if self.best_trial else None
        if test is None or test.model is None:
            return {}
        read, margin = self.results.score, self.study.report.margin
        whole = _gathered([read(test.model)], margin)
        without = {stage: _gathered([read(key)], margin) for stage, key in test.stand_ins.items()}
        return {stage: whole.gain_over(scores) for stage, scores in without.items() if whole and scores}

    @cached_property
    def settings_tested(self) -> list[tuple[Arm, str]]:
        """For each set of test channels, the best arm on validation and the label of its test.

        An arm that was trained there goes before any other.
        """
        found = []
        tests = ((arm, label) for arm in self.arms for label in arm.tests)
        for same in group(tests, lambda test: test[0].tests[test[1]].channels).values():
            arm = best_of([arm for arm, label in same if label == OWN_TEST] or [arm for arm, _ in same])
            found.append(next(test for test in same if test[0] is arm))
        return found

    @property
    def panels(self) -> dict[str, list[Arm]]:
        """The arms by variant, for the lead, its few companions and each with a sweep; the rest under ""."""
        lead, variants = self.study.report.lead, self.study.variants
        apart = {lead, *(name for name, changes in variants.items() if changes.get("sweep"))}
        if self.lead:
            apart |= set(self.variants)
        arms = sorted(self.arms, key=lambda arm: arm.variant != lead)
        return group(arms, lambda arm: arm.variant if arm.variant in apart else "")


def _model_of(variant: str) -> str:
    return f"{MODEL}: {variant or 'base'}"


def _arm_key(trial: TrialRecord) -> Hashable:
    return trial.variant, repr(trial.values)  # a label rounds its numbers, so two arms may share one


def _gathered(scores: list[Score], margin: float) -> Scores | None:
    return Scores(scores, margin) if any(score.rates is not None for score in scores) else None


def group(items: Iterable[Item], key: Callable[[Item], Any]) -> dict[Any, list[Item]]:
    groups: dict[Any, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def ranked(arms: Iterable[Arm]) -> list[Arm]:
    """From the best validation score down, those of one site first. Test scores never choose anything."""
    return sorted(arms, key=lambda arm: (arm.validation is None, arm.is_transfer, -(arm.validation or 0)))


def best_of(arms: Iterable[Arm]) -> Arm:
    return ranked(arms)[0]


def shortlist(arms: Sequence[Arm], most: int) -> list[Arm]:
    """The best arms on validation, in the study's order. The best of the user's own is always among them."""
    by_rank = ranked(arms)
    kept = list(dict.fromkeys([*[arm for arm in by_rank if arm.is_own][:1], *by_rank]))[:most]
    return [arm for arm in arms if arm in kept]


def measure_of(arms: Iterable[Arm]) -> str:
    """The objective that these arms share, in words."""
    first, *others = {comparison.scenario.measure for arm in arms for comparison in arm.tests.values()}
    return "objective" if others else first


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
