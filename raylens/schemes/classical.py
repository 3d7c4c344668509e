"""A classical scheme: the pipeline with a named classical part in each stage."""

from typing import Self

import numpy as np

from raylens.errors import InputError
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.plugins import find
from raylens.schemes import selection
from raylens.schemes.estimators import (
    ESTIMATORS,
    Estimator,
    nomp,
    own_estimator,
    raw,
    shared,
    with_angular_error,
    with_lost_users,
)
from raylens.schemes.mixture import COMPONENTS, Mixture
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.precoders import PRECODERS
from raylens.schemes.precoding import DUAL, Precoding, Robust, precoding_for
from raylens.schemes.probing.mixture import SiteMixture
from raylens.schemes.probing.nomp import PathPursuit
from raylens.schemes.probing.rules import PROBING_RULES, USUAL_RULE
from raylens.schemes.probing.sbl import FLAT, OnAllRows, SiteProfile, SparseBayes, steps_at
from raylens.schemes.probing.stage import Probing, Sounding
from raylens.schemes.refinement import Refinement
from raylens.schemes.schedulers import SCHEDULERS, pairs, swap_users, users_on_beams
from raylens.schemes.scheduling import Scheduling
from raylens.schemes.selection import ByRule, Rule, check_exhaustive
from raylens.schemes.selectors import SELECTORS, fd, rule_for
from raylens.schemes.solver import Solver

# The selectors and precoders that take a whole belief or an objective, and so are no plain functions.
ELIMINATIONS: dict[str, Rule] = {"backward": selection.backward, "waterfilled": selection.waterfilled}
PRECODINGS: dict[str, Precoding] = {"robust": Robust(), "dual": DUAL}
SBL, PROFILE = "sbl", "profile"  # sparse Bayesian learning from a flat start, and from a site's mean profile
FITTED = (*COMPONENTS, PROFILE)  # the estimators that learn a site first
_FLAT_SBL = OnAllRows()
_BUILT_IN = (*ESTIMATORS.values(), _FLAT_SBL)  # these leave an exact channel as it is


class Scheme(Solver):
    """Without an estimator, only `backward`, `waterfilled` and `robust` heed the error.

    `level` scales the estimator's threshold, or its number of components or steps. The selector and the
    precoder assume an SNR that is `backoff_db` lower than the real one, which makes them trust the channel
    less. With more users than RF chains, the `scheduler` first chooses whom to serve. With few pilot slots,
    the rule `probing` chooses the rows to hear.
    """

    def __init__(
        self,
        selector: str,
        precoder: str,
        estimator: str = "raw",
        level: float = 1.0,
        backoff_db: float = 0.0,
        scheduler: str | None = None,
        probing: str = USUAL_RULE,
    ) -> None:
        self.name = _name(selector, precoder, estimator, level, backoff_db, scheduler, probing)
        self._probing_rule = find("probing rule", probing, PROBING_RULES)
        self.estimator, self.level, self.backoff_db = estimator, level, backoff_db
        self.estimate: Estimator | None = _FLAT_SBL if estimator == SBL else ESTIMATORS.get(estimator)
        if ":" in estimator:
            self.estimate = own_estimator(find("estimator", estimator, {}))
        self._rule = ELIMINATIONS.get(selector) or rule_for(find("selector", selector, SELECTORS))
        precoding = PRECODINGS.get(precoder) or precoding_for(find("precoder", precoder, PRECODERS))
        self._heeds_errors = selector in ELIMINATIONS or precoding.heeds_errors
        self.pipeline = Pipeline(
            probe=self._probe,
            estimate=self._estimate,
            schedule=self._scheduling(scheduler, precoding.heeds_errors),
            select=ByRule(self._rule, precoding),
            precode=precoding,
            refine=Refinement(precoding if precoding.heeds_errors else DUAL),
            backoff_db=float(backoff_db),
        )

    def _scheduling(self, scheduler: str | None, heeds_errors: bool) -> Scheduling:
        if scheduler is None:
            return Scheduling(
                swap_users if self._rule is selection.swap else pairs, heeds_errors=heeds_errors
            )
        rule = find("scheduler", scheduler, SCHEDULERS)
        return Scheduling(rule, users_on_beams if rule is pairs else rule, heeds_errors=heeds_errors)

    def __repr__(self) -> str:
        return f"scheme({self.name!r})"

    def fit(self, channels: np.ndarray) -> Self:
        """Fit the estimator `lmmse`, `gmm` or `profile`. Others need no fitting, and ignore this.

        Args:
            channels: True training channels of the site, (samples, beams, users) or with subcarriers.
        """
        if self.estimator not in FITTED:
            return self
        h = np.asarray(channels)
        if h.ndim not in (3, 4) or h.dtype.kind not in "cfiu" or not np.isfinite(h).all() or not h.any():
            raise InputError(
                "fit takes finite channels of the shape (samples, beams, users) or "
                "(samples, subcarriers, beams, users), not all zero"
            )
        if self.estimator == PROFILE:
            self.estimate = OnAllRows(SiteProfile(h.astype(complex)))
        else:
            self.estimate = Mixture(h.astype(complex), max(round(COMPONENTS[self.estimator] * self.level), 1))
        return self

    def chains_used(self, beams: int, users: int, rf_chains: int) -> int:
        if isinstance(self.estimate, Mixture) and self.estimate.beams != beams:
            raise InputError(f"{self.name} was fitted to {self.estimate.beams} beams, not {beams}")
        if getattr(self._rule, "selector", None) is fd:
            return super().chains_used(beams, users, beams)
        chains = super().chains_used(beams, users, rf_chains)
        if self._rule is selection.exhaustive:
            check_exhaustive(beams, chains)
        return chains

    def believe(self, h: np.ndarray, problem: Problem) -> Belief:
        """The stage `estimate`. h: (samples, beams, users), or with subcarriers."""
        belief = with_lost_users(self._fitted()(h, problem, self.level), h, problem)
        return with_angular_error(belief, problem) if self._heeds_errors else belief

    def _fitted(self) -> Estimator:
        if self.estimate is None:
            raise InputError(
                f"{self.name} must learn the site first: call .fit(true_channels), or add --fit FILE"
            )
        return self.estimate

    def _probe(self, h: np.ndarray, problem: Problem) -> Sounding:
        return Sounding(h) if problem.pilot_slots is None else self.probing(h, problem)

    @property
    def probing(self) -> Probing:
        """The stage `probe`. For an estimator that needs all rows, SBL steers, and the others are zeros."""
        estimate = self._fitted()
        if isinstance(estimate, OnAllRows):
            return Probing(self._probing_rule, SparseBayes(steps_at(self.level), estimate.profile))
        if isinstance(estimate, Mixture):
            return Probing(self._probing_rule, SiteMixture(estimate))
        if estimate in (nomp, shared):
            return Probing(self._probing_rule, PathPursuit(self.level))
        return Probing(self._probing_rule, FLAT, concludes=False)

    def _estimate(self, h: np.ndarray, problem: Problem) -> Belief:
        unheeded = self.estimate is raw and not self._heeds_errors
        if unheeded or (problem.exact and self.estimate in _BUILT_IN):
            return Belief(h)
        if h.shape[1] > 1:
            return self.believe(h, problem)
        return self.believe(h[:, 0], problem).map(lambda part: part[:, None])


def _name(
    selector: str,
    precoder: str,
    estimator: str,
    level: float,
    backoff_db: float,
    scheduler: str | None,
    probing: str,
) -> str:
    words = [selector, f"{precoder}@{backoff_db:g}" if backoff_db else precoder]
    if scheduler:
        words.insert(0, scheduler)
    named = probing != USUAL_RULE or ":" in (scheduler or "")
    if estimator != "raw" or named:  # alone, a first `module:name` is an estimator
        words.insert(0, f"{estimator}@{level:g}" if level != 1 else estimator)
    if probing != USUAL_RULE:
        words.insert(0, probing)
    return "-".join(words)
