"""The stages `estimate` and `precode` of a trial with a user's own modules. They always run in torch."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from raylens.config.settings import Settings
from raylens.kernels.precoding.robust import robust_steps
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.link.rates import user_rates
from raylens.networks.compiled_belief import WEIGHT_NAMES, CompiledBelief
from raylens.networks.direction_powers import LearnedBayes
from raylens.schemes.estimators import with_lost_users
from raylens.schemes.precoders import wmmse


class OwnStages:
    """`OwnNetworks` with given weights, on arrays. It is the trial's `ReadyPrecoder`.

    Attributes:
        belief: The built-in estimator, where the trial has that.
        directions: Its part for rows that were not heard, likewise.
    """

    def __init__(self, settings: Settings, weights: Mapping[str, np.ndarray]) -> None:
        from raylens.networks.own import OwnNetworks
        from raylens.networks.weights import built_from

        self._networks = built_from(lambda: OwnNetworks(settings), weights)
        self.belief, self.directions = None, LearnedBayes.among(weights)
        if self._networks.belief is not None:
            of_belief = {name: weights[f"belief.{name}"] for name in WEIGHT_NAMES}
            self.belief = CompiledBelief(of_belief, settings.precoder.layers, settings.has_structure)

    def estimate(self, h: np.ndarray, problem: Problem) -> Belief:
        """The user's estimator as the stage. An exact channel is passed on as it is."""
        import torch

        from raylens.networks.weights import tensor_of

        if problem.exact or self._networks.estimator is None:
            return Belief(h)
        with torch.no_grad():
            found = self._networks.estimator(tensor_of(h), tensor_of(np.full(len(h), problem.pilot_noise)))
        mean, variance = (np.ascontiguousarray(part.resolve_conj().resolve_neg().numpy()) for part in found)
        return with_lost_users(Belief(mean, None, variance).filled(), h, problem)

    def precode(
        self, selected: np.ndarray, noise: float | np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """selected: (samples, rf_chains, users). noise and weights broadcast to its samples and users."""
        import torch

        from raylens.networks.weights import tensor_of

        noise = np.broadcast_to(noise, len(selected))
        if self._networks.precoder is None:
            return wmmse(selected / np.sqrt(noise)[:, None, None], 1.0)
        weights = np.broadcast_to(1.0 if weights is None else weights, selected[:, 0].shape)
        given = selected, noise, weights / weights.mean(axis=1, keepdims=True)
        with torch.no_grad():
            return self._networks.precoder(*map(tensor_of, given)).numpy()

    def sum_rates(self, selected: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The user's module never sees the zeros that pad smaller episodes."""
        sizes = np.stack([_extent(selected), _extent(selected.swapaxes(1, 2))], axis=1)
        sum_rates = np.empty(len(selected))
        for rows, users in np.unique(sizes, axis=0):
            some = (sizes == (rows, users)).all(axis=1)
            h, scale = selected[some, :rows, :users], noise[some, None, None] ** -0.5
            sum_rates[some] = user_rates(h * scale, self.precode(h, noise[some]), 1.0).sum(axis=-1)
        return sum_rates

    def precode_rows(self, selected: Belief, problem: Problem) -> np.ndarray:
        """The stage `precode`: each subcarrier of the belief's mean alone, whatever the objective."""
        samples, subcarriers, rf_chains, users = selected.shape
        weights = problem.weights
        if weights is not None:
            weights = np.broadcast_to(weights, (samples, users)).repeat(subcarriers, axis=0)
        rows = selected.mean.reshape(-1, rf_chains, users)
        return self.precode(rows, problem.noise, weights).reshape(selected.shape)


@dataclass(frozen=True)
class RobustSteps:
    """What the default precoder does with a belief, here with that of a user's estimator."""

    steps: int

    def precode_belief(self, selected: Belief, noise: float) -> np.ndarray:
        return robust_steps(*selected.over_noise(noise), self.steps)


def _extent(matrices: np.ndarray) -> np.ndarray:
    """For each matrix, the number of rows up to the last one that is not zero."""
    return matrices.shape[1] - np.argmax(matrices[:, ::-1].any(axis=2), axis=1)
