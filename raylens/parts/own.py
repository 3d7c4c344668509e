"""A user's own estimator and precoder as parts. They always run in torch."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.link.rates import user_rates
from raylens.parts.part import LearnedPart, Loss, Weights, check_at_most, check_same_shapes
from raylens.parts.precoding import RowPrecoding
from raylens.schemes.estimation import Estimator
from raylens.schemes.estimators import with_lost_users

if TYPE_CHECKING:
    from torch import nn


class OwnEstimate(Estimator, LearnedPart):
    """The module that `estimator.kind` names. An exact channel is passed on as it is."""

    stage = "estimate"

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return ":" in settings.estimator.kind and settings.in_hindsight

    @classmethod
    def untrained(cls, settings: Settings) -> "nn.Module":
        from raylens.networks.own import OwnEstimator

        return OwnEstimator(settings.estimator.kind, settings.estimator.arguments)

    @classmethod
    def losses(cls, settings: Settings, channels: Channels) -> Sequence[Loss]:
        from raylens.parts.losses.likelihood import GaussianLikelihood

        return [GaussianLikelihood(settings, channels)]

    @classmethod
    def inherited(cls, source: LearnedPart, settings: Settings) -> Weights:
        same = source.settings.estimator.kind == settings.estimator.kind
        return _built_alike(source, settings, "estimator") if same else {}

    def from_rows(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None) -> Belief:
        import torch

        from raylens.networks.weights import tensor_of

        if problem.exact:
            return Belief(h)
        with torch.no_grad():
            found = self.network(tensor_of(h), tensor_of(np.full(len(h), problem.pilot_noise)))
        mean, variance = (np.ascontiguousarray(part.resolve_conj().resolve_neg().numpy()) for part in found)
        return with_lost_users(Belief(mean, None, variance).filled(), h, problem)


class TorchPrecoding(RowPrecoding, LearnedPart):
    """The module that `precoder.kind` names, or the paper's behind a user's or a classical estimator.

    It makes every design: on each subcarrier of the belief's mean alone, whatever the objective.
    """

    stage, reaches_utility = "precode", False

    def __init__(self, settings: Settings, weights: Weights) -> None:
        super().__init__(settings, weights)
        self.takes_padding = not settings.in_hindsight

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        kind = settings.precoder.kind
        has_estimates = settings.estimator.kind != "belief" and settings.in_hindsight
        return ":" in kind or (kind == "inverse_free" and has_estimates)

    @classmethod
    def untrained(cls, settings: Settings) -> "nn.Module":
        from raylens.networks.own import InverseFreeOnEstimates, OwnPrecoder

        options = settings.precoder
        if ":" in options.kind:
            return OwnPrecoder(options.kind, options.arguments)
        return InverseFreeOnEstimates(
            settings.most_chains, settings.most_users, options.layers, options.start
        )

    @classmethod
    def losses(cls, settings: Settings, channels: Channels) -> Sequence[Loss]:
        from raylens.parts.losses.objective import TrueObjective

        return [TrueObjective(settings, channels)]

    @classmethod
    def inherited(cls, source: LearnedPart, settings: Settings) -> Weights:
        kind = settings.precoder.kind
        same = ":" in kind and source.settings.precoder.kind == kind
        return _built_alike(source, settings, "precoder") if same else {}

    def check_size(self, users: int, rf_chains: int) -> None:
        if self.settings.precoder.kind == "inverse_free":
            check_at_most("users", users, self.settings.most_users)
            check_at_most("RF chains", rf_chains, self.settings.most_chains)

    def __call__(self, selected: Belief, problem: Problem) -> np.ndarray:
        samples, subcarriers, rf_chains, users = selected.shape
        weights = problem.weights
        if weights is not None:
            weights = np.broadcast_to(weights, (samples, users)).repeat(subcarriers, axis=0)
        rows = selected.mean.reshape(-1, rf_chains, users)
        return self.precode(rows, problem.noise, weights).reshape(selected.shape)

    def precode(
        self, selected: np.ndarray, noise: float | np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """The noise and the weights broadcast to the samples and the users."""
        import torch

        from raylens.networks.weights import tensor_of

        noise = np.broadcast_to(noise, len(selected))
        weights = np.broadcast_to(1.0 if weights is None else weights, selected[:, 0].shape)
        given = selected, noise, weights / weights.mean(axis=1, keepdims=True)
        with torch.no_grad():
            return self.network(*map(tensor_of, given)).numpy()

    def sum_rates(self, selected: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The user's module never sees the zeros that pad smaller episodes."""
        sizes = np.stack([_extent(selected), _extent(selected.swapaxes(1, 2))], axis=1)
        sum_rates = np.empty(len(selected))
        for rows, users in np.unique(sizes, axis=0):
            some = (sizes == (rows, users)).all(axis=1)
            h, scale = selected[some, :rows, :users], noise[some, None, None] ** -0.5
            sum_rates[some] = user_rates(h * scale, self.precode(h, noise[some]), 1.0).sum(axis=-1)
        return sum_rates


def _built_alike(source: LearnedPart, settings: Settings, section: str) -> Weights:
    """The weights of a module of the same class. Raises InputError if it had other arguments."""
    key = f"{section}.arguments"
    check_same_shapes(*({key: getattr(one, section).arguments} for one in (source.settings, settings)))
    return source.weights


def _extent(matrices: np.ndarray) -> np.ndarray:
    """For each matrix, the number of rows up to the last one that is not zero."""
    return matrices.shape[1] - np.argmax(matrices[:, ::-1].any(axis=2), axis=1)
