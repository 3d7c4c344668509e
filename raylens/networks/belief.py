"""The precoder for imperfect knowledge: a learned belief about the channel, then unfolded robust WMMSE.

This is the differentiable twin of `raylens.kernels.estimation.belief` and
`raylens.kernels.precoding.robust`, which run it everywhere but in training. tests/model/test_twins.py ties
them together.
"""

import numpy as np
import torch
from torch import Tensor, nn

from raylens.kernels.estimation.belief import LARGEST_GATE
from raylens.kernels.estimation.features import ENTRY_FEATURES, PARTS, SLOPE, Entries
from raylens.kernels.estimation.structure import ALL_FEATURES, ALL_PARTS
from raylens.kernels.precoding.robust import TINY, WEAK_STEP, weighted_steps
from raylens.link.delays import from_taps
from raylens.networks.unfolded import UnfoldedPrecoder

WIDTH = 48


class BeliefPrecoder(nn.Module):
    """One MLP, shared by all entries of the channel, turns an entry's features into gates g, g′ and g″:

        mean = estimate + Σ_j g_j part_j,  direction = Σ_j g′_j part_j,  variance = Σ_i exp(g″_i) scale_i.

    Each layer then takes one step of robust WMMSE. Untrained, it trusts the classical estimate.
    It fits any size.
    """

    def __init__(self, layers: int, structure: bool = False) -> None:
        """With `structure`, it also takes the inputs of `raylens.kernels.estimation.structure`."""
        super().__init__()
        self.layers, self._parts = layers, ALL_PARTS if structure else PARTS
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

    def forward(self, evidence: Entries, noise: Tensor) -> Tensor:
        """Precoders of Frobenius norm 1 for one subcarrier, (batch, rf_chains, users). noise: (batch,)."""
        mean, direction, variance = self.believe(evidence)
        return self.precode(mean, direction, variance, noise, torch.ones(len(mean), mean.shape[2]).double())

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

    def precode(
        self, mean: Tensor, direction: Tensor, variance: Tensor, noise: Tensor, weights: Tensor
    ) -> Tensor:
        """Robust WMMSE on a belief of (batch, rf_chains, users), with the users' weights, (batch, users)."""
        noise = noise[:, None, None]
        mean, direction, variance = mean * noise.rsqrt(), direction * noise.rsqrt(), variance / noise
        # A step is close to Newton's, so the gradient through the last trains as well as that through all.
        given = zip(
            *(part.detach().contiguous().numpy() for part in (mean, direction, variance, weights)),
            strict=True,
        )
        precoder = torch.from_numpy(
            np.stack([weighted_steps(m, d, v, w, self.layers - 1) for m, d, v, w in given])
        )
        return _step(torch.cat([mean + direction, mean - direction], dim=2), variance, precoder, weights)


class BothPrecoders(BeliefPrecoder):
    """With the weights of `UnfoldedPrecoder` beside its own, for the episodes that have no error."""

    sum_rate = UnfoldedPrecoder.sum_rate

    def __init__(self, layers: int, structure: bool) -> None:
        super().__init__(layers, structure)
        for name, values in UnfoldedPrecoder(layers).named_parameters():
            self.register_parameter(name, values)


def _power(values: Tensor) -> Tensor:
    return (values * values.conj()).real


def _step(h: Tensor, variance: Tensor, precoder: Tensor, weights: Tensor) -> Tensor:
    """One step of `raylens.kernels.precoding.robust`. What each hypothesis has is (batch, 2, users)."""
    users = precoder.shape[2]
    gains, entries = (h.mH @ precoder).unflatten(1, (2, users)), _power(precoder)
    spread = (variance * (entries.sum(2, True) - entries)).sum(1)
    own = gains.diagonal(dim1=2, dim2=3)
    signal = _power(own)
    rest = (_power(gains).sum(3) - signal).clamp(min=0) + 1 + spread[:, None]
    sinr = signal / rest
    factors = weights[:, None] / (rest + signal)
    total = (sinr * factors).sum((1, 2), True) + TINY
    duals, targets = sinr * factors / total, own * factors / total

    weighted = duals.sum(1, True) * variance
    matrix = (h * duals.flatten(1)[:, None]) @ h.mH + torch.diag_embed(weighted.sum(2) + 1)
    solved = torch.linalg.inv_ex(matrix).inverse @ torch.cat([h, weighted * precoder], dim=2)
    (x, other_x, y), (h_plus, h_minus) = solved.split(users, dim=2), h.conj().split(users, dim=2)
    (plus, minus), (plus_target, minus_target) = duals.unbind(1), targets.unbind(1)
    first, second = 1 - plus * (h_plus * x).sum(1).real, 1 - minus * (h_minus * other_x).sum(1).real
    on_first, on_second = (
        plus_target + plus * (h_plus * y).sum(1),
        minus_target + minus * (h_minus * y).sum(1),
    )
    cross = (h_plus * other_x).sum(1)
    scale = 1 / (first * second - plus * minus * _power(cross)).clamp(min=1e-14)
    a = (second * on_first + plus * cross * on_second) * scale
    b = (first * on_second + minus * cross.conj() * on_first) * scale
    columns = y + a[:, None] * x + b[:, None] * other_x

    growth = (_power(columns).sum(1) + TINY) / (entries.sum(1) + TINY)
    precoder = columns * (growth ** (WEAK_STEP / (1 + sinr.mean(1)) - 0.25))[:, None]
    return precoder * (_power(precoder).sum((1, 2), True) + TINY).rsqrt()
