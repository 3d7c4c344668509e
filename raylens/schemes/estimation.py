"""The parts for the stage `estimate`. Each is called as `estimator(heard, prior)`, and gives a belief."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from raylens.errors import InputError
from raylens.link.belief import Belief, Estimate
from raylens.link.problem import Problem
from raylens.schemes import ep
from raylens.schemes.estimators import Denoiser, raw, with_angular_error, with_lost_users
from raylens.schemes.mixture import Mixture
from raylens.schemes.probing.heard import Heard, Posterior, Sounding
from raylens.schemes.probing.mixture import MixturePosterior
from raylens.schemes.probing.nomp import PathPursuit
from raylens.schemes.probing.sbl import FLAT, STEPS_ON_ALL_ROWS, SiteProfile, SparseBayes, steps_at
from raylens.schemes.shift import SHAPES, ShiftMixture

STEERING_STEPS = 4  # of sparse Bayesian learning after each slot, for `ep` and `shift`


class Estimator:
    """This base class takes what was heard for the true channel.

    A prior is the power that each user is expected to have from each direction of `link.directions`'s grid,
    (samples, users, *grid.shape). Without one, an estimator starts from what it knows of the site.

    Attributes:
        infers_unheard: Whether its `posterior` after the last pilot slot is the belief. Otherwise that only
            steers the probing, and the rows that were not heard count as zeros.
    """

    infers_unheard = False

    def __call__(self, heard: Sounding, prior: np.ndarray | None = None) -> Estimate:
        if heard.last_slots and self.infers_unheard:
            each = [one.belief(posterior) for one, posterior in heard.last_slots]
            return with_angular_error(Belief.stacked(each), heard.problem)
        return self.from_rows(heard.seen, heard.problem, prior)

    def from_rows(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None) -> Estimate:
        """The belief, given a value for every row. h: (samples, subcarriers, beams, users)."""
        return Belief(h)

    def posterior(self, heard: Heard, prior: np.ndarray | None, before: Posterior | None) -> Posterior:
        """What it believes of one channel after a slot. `before` is its answer after the slot before."""
        return FLAT(heard, prior, before)


AS_GIVEN = Estimator()


@dataclass(frozen=True, kw_only=True)
class Classical(Estimator):
    """An estimator without a network. A subclass says how it removes the pilots' noise.

    Attributes:
        level: Scales its threshold, or its number of components or steps.
        heeds_errors: Whether a later stage uses the belief's errors, so that an angular one is worth adding.
        learns_site: Whether `fitted` changes it.
    """

    level: float = 1.0
    heeds_errors: bool = True
    learns_site = False

    @property
    def needs_fit(self) -> bool:
        """Whether it cannot work before it has seen the site's channels."""
        return False

    def fitted(self, channels: np.ndarray) -> Self:
        """A copy that has seen a site's true channels, (samples, beams, users) or with subcarriers."""
        return self

    def check_beams(self, beams: int) -> None:
        """Raise InputError if it was fitted to another array."""

    def check_fitted(self) -> None:
        if self.needs_fit:
            raise InputError(
                "this estimator must learn the site first: call .fit(true_channels), or add --fit FILE"
            )

    def denoised(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None) -> Belief:
        """h: (samples, beams, users), or with subcarriers after the samples if there are several."""
        raise NotImplementedError

    def changes_nothing(self, problem: Problem) -> bool:
        return problem.exact

    def from_rows(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None) -> Belief:
        self.check_fitted()
        if self.changes_nothing(problem):
            return Belief(h)
        seen = h if h.shape[1] > 1 else h[:, 0]
        belief = with_lost_users(self.denoised(seen, problem, prior), seen, problem)
        if self.heeds_errors:
            belief = with_angular_error(belief, problem)
        return belief.map(lambda part: part.reshape(h.shape))


@dataclass(frozen=True, kw_only=True)
class ByFunction(Classical):
    """One of `raylens.schemes.estimators`."""

    function: Denoiser

    def changes_nothing(self, problem: Problem) -> bool:
        return problem.exact or (self.function is raw and not self.heeds_errors)

    def denoised(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None) -> Belief:
        return self.function(h, problem, self.level)


class ByPaths(ByFunction):
    """NOMP, which also finds the paths from some rows."""

    infers_unheard = True

    def posterior(self, heard: Heard, prior: np.ndarray | None, before: Posterior | None) -> Posterior:
        return PathPursuit(self.level)(heard)


class ByOwnFunction(ByFunction):
    """A user's function is called on exact channels too."""

    def changes_nothing(self, problem: Problem) -> bool:
        return False


@dataclass(frozen=True, kw_only=True)
class BySparseBayes(Classical):
    """Sparse Bayesian learning, from a flat start or from `profile`."""

    profile: SiteProfile | None = None
    infers_unheard = True

    def denoised(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None) -> Belief:
        if not problem.pilot_noise:
            return Belief.certain(h)
        infer = SparseBayes(steps_at(self.level, STEPS_ON_ALL_ROWS), self.profile)
        rows, beliefs = np.arange(h.shape[-2]), []
        for n, one in enumerate(h.reshape(len(h), -1, *h.shape[-2:])):
            heard = Heard(problem, problem.array_for(len(rows)), rows, one)
            beliefs.append(heard.belief(infer(heard, None if prior is None else prior[n], None)))
        return Belief.stacked(beliefs).map(lambda part: part.reshape(h.shape))

    def posterior(self, heard: Heard, prior: np.ndarray | None, before: Posterior | None) -> Posterior:
        self.check_fitted()
        return SparseBayes(steps_at(self.level), self.profile)(heard, prior, before)


class BySiteProfile(BySparseBayes):
    """The same from the site's mean power in each direction."""

    learns_site = True

    @property
    def needs_fit(self) -> bool:
        return self.profile is None

    def fitted(self, channels: np.ndarray) -> Self:
        return replace(self, profile=SiteProfile(channels))


@dataclass(frozen=True, kw_only=True)
class ByMixture(Classical):
    """A Gaussian mixture of `components` times `level` components, fitted to the site."""

    components: int
    mixture: Any = None
    infers_unheard = True
    learns_site = True

    @property
    def needs_fit(self) -> bool:
        return self.mixture is None

    def fitted(self, channels: np.ndarray) -> Self:
        return replace(self, mixture=Mixture(channels, max(round(self.components * self.level), 1)))

    def check_beams(self, beams: int) -> None:
        _check_beams(self.mixture.beams, beams)

    def changes_nothing(self, problem: Problem) -> bool:
        return False

    def denoised(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None) -> Belief:
        return self.mixture(h, problem)

    def posterior(self, heard: Heard, prior: np.ndarray | None, before: Posterior | None) -> Posterior:
        self.check_fitted()
        return MixturePosterior(self.mixture, heard)


@dataclass(frozen=True, kw_only=True)
class FromAnyRows(Classical):
    """An estimator that takes all rows or few alike. Sparse Bayesian learning steers its probing."""

    profile: SiteProfile | None = None
    learns_site = True

    def belief(self, values: np.ndarray, rows: np.ndarray, problem: Problem, beams: int) -> Belief:
        """About one channel of so many beams. values: what the rows heard, (subcarriers, rows, users)."""
        raise NotImplementedError

    def check_beams(self, beams: int) -> None:
        if self.profile is not None:
            _check_beams(self.profile.beams, beams)

    def __call__(self, heard: Sounding, prior: np.ndarray | None = None) -> Estimate:
        if not heard.last_slots:
            return super().__call__(heard, prior)
        each = [self.belief(one.values, one.rows, one.problem, one.array.size) for one, _ in heard.last_slots]
        return with_angular_error(Belief.stacked(each), heard.problem)

    def denoised(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None) -> Belief:
        if not problem.pilot_noise:
            return Belief.certain(h)
        beams = h.shape[-2]
        each = [
            self.belief(one, np.arange(beams), problem, beams) for one in h.reshape(len(h), -1, *h.shape[-2:])
        ]
        return Belief.stacked(each).map(lambda part: part.reshape(h.shape))

    def posterior(self, heard: Heard, prior: np.ndarray | None, before: Posterior | None) -> Posterior:
        self.check_fitted()
        return SparseBayes(STEERING_STEPS, self.profile)(heard, prior, before)


class ByPropagation(FromAnyRows):
    """Expectation propagation. A fit, which it does not need, tells it the site's power by direction."""

    def fitted(self, channels: np.ndarray) -> Self:
        return replace(self, profile=SiteProfile(channels))

    def belief(self, values: np.ndarray, rows: np.ndarray, problem: Problem, beams: int) -> Belief:
        array, steps = problem.array_for(beams), steps_at(self.level, ep.STEPS)
        return ep.expectation_propagation(values, rows, array, problem.pilot_noise, steps, self.profile)


@dataclass(frozen=True, kw_only=True)
class ByShiftedSpectra(FromAnyRows):
    """The site's mixture of angular spectra, each of which may stand at any direction."""

    mixture: Any = None

    @property
    def needs_fit(self) -> bool:
        return self.mixture is None

    def fitted(self, channels: np.ndarray) -> Self:
        mixture = ShiftMixture(channels, max(round(SHAPES * self.level), 1))
        return replace(self, mixture=mixture, profile=SiteProfile(channels))

    def belief(self, values: np.ndarray, rows: np.ndarray, problem: Problem, beams: int) -> Belief:
        return self.mixture(values, rows, problem.array_for(beams), problem.pilot_noise)


def _check_beams(fitted: int, beams: int) -> None:
    if fitted != beams:
        raise InputError(f"the estimator was fitted to {fitted} beams, not {beams}")
