"""The learned belief as a part. It runs compiled, and `raylens.networks.belief` explains it."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.link.belief import Belief
from raylens.link.lens import AntennaArray
from raylens.link.observations import Moments
from raylens.link.problem import Problem
from raylens.networks.compiled_belief import CompiledBelief
from raylens.networks.evidence import Evidence, Guide, as_taps
from raylens.parts.part import LearnedPart, Loss, Weights
from raylens.schemes.by_delay import MOST_ENTRIES, by_delay
from raylens.schemes.estimation import Estimator
from raylens.schemes.estimators import with_angular_error
from raylens.schemes.probing.gaussian import Conditioned
from raylens.schemes.probing.heard import Heard, Posterior
from raylens.schemes.probing.sbl import FLAT

if TYPE_CHECKING:
    from torch import nn

MOST_SUBCARRIERS = 64  # a wider band is taken in parts, as the network has never seen so many empty delays


def meets_few_pilots(settings: Settings) -> bool:
    return any(settings.mix.pilot_slots or [settings.scenario.pilot_slots])


def array_seen(settings: Settings, problem: Problem, beams: int) -> AntennaArray:
    """The array as the network takes it where all rows are heard."""
    return problem.array_for(beams) if settings.precoder.structure else AntennaArray(1, beams)


class LearnedBelief(Estimator, LearnedPart):
    """It removes the pilots' noise. An angular error is added as for a classical estimator.

    Given few rows or a prior, it starts from sparse Bayesian learning, which then is the whole belief of a
    model that has never met few pilots.
    """

    stage, threaded, is_own_code = "estimate", True, False
    infers_unheard = True

    def __init__(self, settings: Settings, weights: Weights) -> None:
        super().__init__(settings, weights)
        self._compiled, self._takes_guides = CompiledBelief(weights), meets_few_pilots(settings)

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        """On tracks, the learned tracker forms the belief."""
        meets_noise = settings.designs_on_beliefs and settings.has_pilot_noise
        return settings.estimator.kind == "belief" and meets_noise and not settings.scenario.moves

    @classmethod
    def untrained(cls, settings: Settings) -> "nn.Module":
        from raylens.networks.belief import BeliefNetwork

        return BeliefNetwork()

    @classmethod
    def losses(cls, settings: Settings, channels: Channels) -> Sequence[Loss]:
        from raylens.parts.losses.belief import EstimationError

        return [EstimationError(settings, channels)]

    def check_weights(self) -> None:
        """Its compiled form has checked them."""

    def from_rows(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None) -> Belief:
        if not problem.pilot_noise:
            return with_angular_error(Belief(h), problem)
        rows = np.arange(h.shape[2])
        if prior is None:
            array = array_seen(self.settings, problem, len(rows))
            each = [self.believe(one, rows, array, problem.pilot_noise, None) for one in h]
        else:
            heard = [Heard(problem, problem.array_for(len(rows)), rows, one) for one in h]
            each = [one.belief(self.posterior(one, own, None)) for one, own in zip(heard, prior, strict=True)]
        return with_angular_error(Belief.stacked(each), problem)

    def posterior(self, heard: Heard, prior: np.ndarray | None, before: Posterior | None) -> Posterior:
        classical = FLAT(heard, prior, before.classical if isinstance(before, GuidedPosterior) else before)
        return (
            GuidedPosterior(self, heard, classical) if self._takes_guides and len(heard.rows) else classical
        )

    def believe(
        self, values: np.ndarray, rows: np.ndarray, array: AntennaArray, noise: float, guide: Guide | None
    ) -> Belief:
        """About one channel, (subcarriers, beams, users). values: what the rows heard."""
        subcarriers, count, users = values.shape
        if subcarriers > MOST_SUBCARRIERS:
            parts = np.array_split(values, -(-subcarriers // MOST_SUBCARRIERS))
            return _joined([self.believe(part, rows, array, noise, guide) for part in parts], axis=0)
        group = max(MOST_ENTRIES // (subcarriers * count), 1)  # `by_delay` takes so many users at once
        beliefs = []
        for first in range(0, users, group):
            some = slice(first, first + group)
            own = guide and Guide(None, *(part[some] for part in guide[1:]))
            estimate = functools.partial(self._moments, rows, array, own)
            beliefs.append(by_delay(estimate, values[..., some], rows, noise))
        return _joined(beliefs, axis=2)

    def _moments(
        self, rows: np.ndarray, array: AntennaArray, guide: Guide | None, taps: np.ndarray, noise: float
    ) -> Moments:
        mean, variance = self._compiled(Evidence.of(taps, rows, array, guide))
        return Moments(as_taps(mean), variance.astype(float))


def _joined(beliefs: list[Belief], axis: int) -> Belief:
    if len(beliefs) == 1:
        return beliefs[0]
    return Belief(*(np.concatenate(parts, axis) for parts in zip(*beliefs, strict=True)))


class GuidedPosterior:
    """The network's mean and variance, with the correlations of the classical posterior that guides it."""

    def __init__(self, part: LearnedBelief, heard: Heard, classical: Conditioned) -> None:
        self._part, self._heard, self.classical = part, heard, classical

    @functools.cached_property
    def _belief(self) -> Belief:
        heard = self._heard
        return self._part.believe(
            heard.values, heard.rows, heard.array, heard.noise, Guide.of(heard, self.classical)
        )

    @functools.cached_property
    def mean(self) -> np.ndarray:
        return self._heard.as_snapshots(self._belief.mean)

    @functools.cached_property
    def variance(self) -> np.ndarray:
        heard = self._heard
        return self._belief.variance.mean(axis=0).T * (len(heard.values) / heard.delays[:, 0])

    def covariance(self, rows: np.ndarray) -> np.ndarray:
        scale = np.sqrt(
            self.variance[:, rows] / (self.classical.variance[:, rows] + 1e-6 * self._heard.noise)
        )
        return scale[:, :, None] * self.classical.covariance(rows) * scale[:, None]
