"""The precoder for imperfect knowledge: a learned belief about the channel, then unfolded robust WMMSE.

This is the differentiable twin of `raylens.kernels.belief` and `raylens.kernels.robust`, which run
it everywhere but in training. tests/model/test_twins.py ties them together.
"""

import numpy as np
import torch
from torch import Tensor, nn

from raylens.kernels.belief import LARGEST_GATE
from raylens.kernels.evidence import ENTRY_FEATURES, PARTS, SLOPE, Evidence
from raylens.kernels.robust import TINY, WEAK_STEP, robust_steps

WIDTH = 48


class BeliefPrecoder(nn.Module):
    """One MLP, shared by all entries of the channel, turns an entry's features into gates g, g′ and g″:

        mean = estimate + Σ_j g_j part_j,  direction = Σ_j g′_j part_j,  variance = Σ_i exp(g″_i) scale_i.

    Each layer then takes one step of robust WMMSE. Untrained, it trusts the classical estimate.
    It fits any size.
    """

    def __init__(self, layers: int) -> None:
        super().__init__()
        self.layers = layers
        self.first, self.second = nn.Linear(ENTRY_FEATURES, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.gates = nn.Linear(WIDTH, 2 * PARTS + 2)
        with torch.no_grad():
            self.gates.weight.zero_()
            self.gates.bias.zero_()
            self.gates.bias[PARTS + SLOPE] = 0.05  # the rate is even in the direction, so 0 has no gradient
            self.gates.bias[2 * PARTS :] = -5.0

    def believe(self, evidence: Evidence) -> tuple[Tensor, Tensor, Tensor]:
        """The mean, the direction and the variance, each (batch, rf_chains, users)."""
        estimate, parts, scales, features = map(torch.as_tensor, evidence)
        gates = self.gates(torch.relu_(self.second(torch.relu_(self.first(features.float())))))
        mean, direction, variance = gates.split([PARTS, PARTS, 2], dim=-1)
        real, imag = parts.real.contiguous(), parts.imag.contiguous()
        mean, direction = (torch.complex((g * real).sum(-1), (g * imag).sum(-1)) for g in (mean, direction))
        return estimate + mean, direction, (variance.clamp(max=LARGEST_GATE).exp() * scales).sum(-1)

    def forward(self, evidence: Evidence, noise: Tensor) -> Tensor:
        """Precoders of Frobenius norm 1, (batch, rf_chains, users). noise: (batch,)."""
        noise = noise[:, None, None]
        mean, direction, variance = self.believe(evidence)
        mean, direction, variance = mean * noise.rsqrt(), direction * noise.rsqrt(), variance / noise
        # A step is close to Newton's, so the gradient through the last trains as well as that through all.
        beliefs = zip(*(part.detach().numpy() for part in (mean, direction, variance)), strict=True)
        precoder = torch.from_numpy(np.stack([robust_steps(m, d, v, self.layers - 1) for m, d, v in beliefs]))
        return _step(torch.cat([mean + direction, mean - direction], dim=2), variance, precoder)


def _power(values: Tensor) -> Tensor:
    return (values * values.conj()).real


def _step(h: Tensor, variance: Tensor, precoder: Tensor) -> Tensor:
    """One step of `raylens.kernels.robust`. Quantities of the two hypotheses are (batch, 2, users)."""
    users = precoder.shape[2]
    gains, entries = (h.mH @ precoder).unflatten(1, (2, users)), _power(precoder)
    spread = (variance * (entries.sum(2, True) - entries)).sum(1)
    own = gains.diagonal(dim1=2, dim2=3)
    signal = _power(own)
    rest = (_power(gains).sum(3) - signal).clamp(min=0) + 1 + spread[:, None]
    sinr = signal / rest
    duals = sinr / (rest + signal)
    total = duals.sum((1, 2), True) + TINY
    duals, targets = duals / total, own / ((rest + signal) * total)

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
