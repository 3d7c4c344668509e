"""The precoder of a trial, by its settings: ready to run from weights, or trainable.

Only the trainable ones and the paper's need torch, which is why it is imported late.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

import numpy as np

from raylens.config.settings import Settings
from raylens.kernels.precoding.unfolded import PrecoderWeights, unfolded_precoder, unfolded_sum_rates
from raylens.link.rates import user_rates
from raylens.networks.compiled_belief import CompiledBelief
from raylens.networks.own_stages import OwnStages
from raylens.schemes.precoders import wmmse

if TYPE_CHECKING:
    from torch import nn

Weights = Mapping[str, np.ndarray]

# Plain WMMSE as a reward runs at almost every env step, so it stops here. Designs run it to convergence.
REWARD_ITERATIONS = 20


class ReadyPrecoder(Protocol):
    """selected: (samples, rf_chains, users)."""

    def precode(self, selected: np.ndarray, noise: float) -> np.ndarray:
        """Precoders of that shape, at unit norm."""

    def sum_rates(self, selected: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The sum-rates (samples,), each at its own noise power. Zero rows and columns are padding."""


class PlainWmmse:
    def precode(self, selected: np.ndarray, noise: float) -> np.ndarray:
        return wmmse(selected, noise)

    def sum_rates(self, selected: np.ndarray, noise: np.ndarray) -> np.ndarray:
        scaled = selected / np.sqrt(noise)[:, None, None]
        return user_rates(scaled, wmmse(scaled, 1.0, REWARD_ITERATIONS, 1e-5), 1.0).sum(axis=-1)


class CompiledUnfolded:
    def __init__(self, weights: Weights) -> None:
        self.weights = PrecoderWeights(
            *(np.array(weights[name], np.float32) for name in PrecoderWeights._fields)
        )

    def precode(self, selected: np.ndarray, noise: float) -> np.ndarray:
        selected, every = np.ascontiguousarray(selected, np.complex128), np.arange(selected.shape[1])
        precoder = np.empty_like(selected)
        for n in range(len(selected)):
            precoder[n] = unfolded_precoder(selected[n], every, float(noise), self.weights)
        return precoder

    def sum_rates(self, selected: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return unfolded_sum_rates(selected, noise, self.weights)


class CompiledBoth(CompiledUnfolded, CompiledBelief):
    """The unfolded precoder for rows that are exact, and a belief for those that are not."""

    def __init__(self, weights: Weights, layers: int, structure: bool) -> None:
        CompiledUnfolded.__init__(self, weights)
        CompiledBelief.__init__(self, weights, layers, structure)


class TorchPrecoder:
    def __init__(self, settings: Settings, weights: Weights) -> None:
        from raylens.networks.weights import built_from

        self._network = built_from(lambda: trainable_precoder(settings), weights)

    def precode(self, selected: np.ndarray, noise: float | np.ndarray) -> np.ndarray:
        import torch

        noises = torch.as_tensor(noise, dtype=torch.float64).expand(len(selected))
        with torch.no_grad():
            precoder = self._network(torch.from_numpy(selected), noises).numpy().astype(np.complex128)
        return precoder / np.linalg.norm(precoder, axis=(1, 2), keepdims=True)

    def sum_rates(self, selected: np.ndarray, noise: np.ndarray) -> np.ndarray:
        scaled = selected / np.sqrt(noise)[:, None, None]
        return user_rates(scaled, self.precode(selected, noise), 1.0).sum(axis=-1)


def ready_precoder(settings: Settings, weights: Weights) -> ReadyPrecoder:
    if not settings.trains_precoder:
        return PlainWmmse()
    if settings.has_own_stages:
        return OwnStages(settings, weights)
    if settings.has_belief:
        kind = CompiledBoth if settings.trains_exact_precoder else CompiledBelief
        return kind(weights, settings.precoder.layers, settings.has_structure)
    return (
        CompiledUnfolded(weights)
        if settings.precoder.kind == "unfolded"
        else TorchPrecoder(settings, weights)
    )


def trainable_precoder(settings: Settings) -> "nn.Module":
    """The module that `raylens.training.precoder_actor` trains. Plain WMMSE has none."""
    from raylens.networks.belief import BeliefPrecoder, BothPrecoders
    from raylens.networks.inverse_free import InverseFreePrecoder
    from raylens.networks.own import OwnNetworks
    from raylens.networks.sounding import DirectionNetwork
    from raylens.networks.unfolded import UnfoldedPrecoder

    if settings.has_own_stages:
        return OwnNetworks(settings)
    if settings.has_belief:
        kind = BothPrecoders if settings.trains_exact_precoder else BeliefPrecoder
        network = kind(settings.precoder.layers, settings.has_structure)
        if settings.learns_directions:
            network.directions = DirectionNetwork()
        return network
    if settings.precoder.kind == "unfolded":
        return UnfoldedPrecoder(settings.precoder.layers)
    return InverseFreePrecoder(
        settings.most_chains, settings.most_users, settings.precoder.layers, settings.precoder.start
    )
