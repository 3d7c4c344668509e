"""A classical scheme: the pipeline with a named classical part in each stage."""

from dataclasses import replace
from typing import Self

import numpy as np

from raylens.errors import InputError
from raylens.plugins import find
from raylens.schemes import selection
from raylens.schemes.estimation import (
    ByFunction,
    ByMixture,
    ByOwnFunction,
    ByPaths,
    ByPropagation,
    ByShiftedSpectra,
    BySiteProfile,
    BySparseBayes,
    Classical,
)
from raylens.schemes.estimators import nomp, own_denoiser, raw, shared, soft, wiener
from raylens.schemes.mixture import COMPONENTS
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.precoders import PRECODERS
from raylens.schemes.precoding import DUAL, Precoding, Robust, precoding_for
from raylens.schemes.probing.rules import PROBING_RULES, USUAL_RULE
from raylens.schemes.probing.stage import Probing
from raylens.schemes.refinement import Refinement
from raylens.schemes.schedulers import SCHEDULERS, pairs, swap_users, users_on_beams
from raylens.schemes.scheduling import Scheduling
from raylens.schemes.selection import ByRule, Rule, check_exhaustive
from raylens.schemes.selectors import SELECTORS, fd, rule_for
from raylens.schemes.solver import Solver
from raylens.schemes.tracking.aged import Aged
from raylens.schemes.tracking.named import TRACKERS
from raylens.schemes.uplink import uplink

ESTIMATORS: dict[str, Classical] = {
    "raw": ByFunction(function=raw),
    "soft": ByFunction(function=soft),
    "nomp": ByPaths(function=nomp),
    "shared": ByPaths(function=shared),
    "wiener": ByFunction(function=wiener),
    "lmmse": ByMixture(components=COMPONENTS["lmmse"]),
    "gmm": ByMixture(components=COMPONENTS["gmm"]),
    "profile": BySiteProfile(),
    "sbl": BySparseBayes(),
    **TRACKERS,
    "ep": ByPropagation(),
    "shift": ByShiftedSpectra(),
}
# The selectors and precoders that take a whole belief or an objective, and so are no plain functions.
ELIMINATIONS: dict[str, Rule] = {
    "backward": selection.backward,
    "waterfilled": selection.waterfilled,
    "uplink": uplink,
    "aged": Aged(),
}
PRECODINGS: dict[str, Precoding] = {"robust": Robust(), "dual": DUAL}


class Scheme(Solver):
    """Without an estimator, only `backward`, `waterfilled`, `uplink` and `robust` heed the error.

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
        self.estimator, self.level, self.backoff_db = estimator, level, backoff_db
        self._rule = ELIMINATIONS.get(selector) or rule_for(find("selector", selector, SELECTORS))
        precoding = PRECODINGS.get(precoder) or precoding_for(find("precoder", precoder, PRECODERS))
        heeds_errors = selector in ELIMINATIONS or precoding.heeds_errors
        self.pipeline = Pipeline(
            probe=Probing(find("probing rule", probing, PROBING_RULES)),
            estimate=replace(_estimator(estimator), level=level, heeds_errors=heeds_errors),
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

    @property
    def _estimator(self) -> Classical:
        assert isinstance(self.pipeline.estimate, Classical)
        return self.pipeline.estimate

    @property
    def needs_fit(self) -> bool:
        """Whether its estimator cannot work before `fit`."""
        return self._estimator.needs_fit

    @property
    def learns_site(self) -> bool:
        """Whether `fit` changes its estimator."""
        return self._estimator.learns_site

    def fit(self, channels: np.ndarray) -> Self:
        """Fit the estimator to a site. `lmmse`, `gmm`, `profile` and `shift` need that, and `ep` can use it.

        The other estimators stay as they are.

        Args:
            channels: True training channels of the site, (samples, beams, users) or with subcarriers.
        """
        h = np.asarray(channels)
        if h.ndim not in (3, 4) or h.dtype.kind not in "cfiu" or not np.isfinite(h).all() or not h.any():
            raise InputError(
                "fit takes finite channels of the shape (samples, beams, users) or "
                "(samples, subcarriers, beams, users), not all zero"
            )
        self.pipeline = replace(self.pipeline, estimate=self._estimator.fitted(h.astype(complex)))
        return self

    def chains_used(self, beams: int, users: int, rf_chains: int) -> int:
        if not self.needs_fit:
            self._estimator.check_beams(beams)
        if getattr(self._rule, "selector", None) is fd:
            return super().chains_used(beams, users, beams)
        chains = super().chains_used(beams, users, rf_chains)
        if self._rule is selection.exhaustive:
            check_exhaustive(beams, chains)
        return chains


def _estimator(name: str) -> Classical:
    if ":" in name:
        return ByOwnFunction(function=own_denoiser(find("estimator", name, {})))
    return find("estimator", name, ESTIMATORS)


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
