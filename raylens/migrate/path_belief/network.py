"""The network that corrects NOMP: the differentiable twin of `compiled`."""

import numpy as np
import torch
from torch import Tensor, nn

from raylens.link.delays import from_taps
from raylens.migrate.path_belief.features import ENTRY_FEATURES, PARTS, SLOPE, Entries
from raylens.migrate.path_belief.gates import LARGEST_GATE
from raylens.migrate.path_belief.structure import ALL_FEATURES, ALL_PARTS

WIDTH = 48


class BeliefNetwork(nn.Module):
    """One MLP, shared by all entries of the channel, turns an entry's features into gates g, g′ and g″:

        mean = estimate + Σ_j g_j part_j,  direction = Σ_j g′_j part_j,  variance = Σ_i exp(g″_i) scale_i.

    Untrained, it trusts the classical estimate. It fits any size.
    """

    def __init__(self, structure: bool = False) -> None:
        """With `structure`, it also takes the inputs of `raylens.migrate.path_belief.structure`."""
        super().__init__()
        self._parts = ALL_PARTS if structure else PARTS
        features = ALL_FEATURES if structure else ENTRY_FEATURES
        self.first, self.second = nn.Linear(features, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.gates = nn.Linear(WIDTH, 2 * self._parts + 2)
        with torch.no_grad():
            self.gates.weight.zero_()
            self.gates.bias.zero_()
            self.gates.bias[self._parts + SLOPE] = (
                0.05  # the rate is even in the direction, so 0 has no gradient
            )
            self.gates.bias[2 * self._parts :] = -5.0

    def believe(self, evidence: Entries) -> tuple[Tensor, Tensor, Tensor]:
        """The mean, the direction and the variance, each in the shape of the entries."""
        estimate, parts, scales, features = map(torch.as_tensor, evidence)
        first = nn.functional.linear(
            features.float(), self.first.weight[:, : features.shape[-1]], self.first.bias
        )
        gates, variance = self.gates(torch.relu_(self.second(torch.relu_(first)))).split(
            2 * self._parts, dim=-1
        )
        gates = gates.unflatten(-1, (2, self._parts))[..., : parts.shape[-1]]
        real, imag = (
            (gates * side[..., None, :]).sum(-1)
            for side in (parts.real.contiguous(), parts.imag.contiguous())
        )
        mean, direction = torch.complex(real, imag).unbind(-1)
        return estimate + mean, direction, (variance.clamp(max=LARGEST_GATE).exp() * scales).sum(-1)

    def on_subcarriers(self, evidence: Entries, subcarriers: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
        """From entries of (batch, delays, ...) to the belief on some subcarriers, (batch, count)."""
        mean, direction, variance = self.believe(evidence)
        (batch, delays, *rest), count = mean.shape, subcarriers.shape[1]
        if delays == 1:
            return mean, direction, variance
        transform = torch.from_numpy(from_taps(np.eye(delays, dtype=complex)[:, :, None])[subcarriers, :, 0])
        mean, direction = (
            (transform @ part.flatten(2).to(torch.complex128)).unflatten(2, rest)
            for part in (mean, direction)
        )
        return mean, direction, variance.mean(1, True).expand(batch, count, *rest)
