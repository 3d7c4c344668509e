"""Robust WMMSE on a belief: the differentiable twin of `raylens.kernels.precoding.robust`."""

import numpy as np
import torch
from torch import Tensor

from raylens.kernels.precoding.robust import TINY, WEAK_STEP, weighted_steps


def robust_precoder(
    mean: Tensor, direction: Tensor, variance: Tensor, noise: Tensor, weights: Tensor, steps: int
) -> Tensor:
    """Precoders of Frobenius norm 1 on a belief of (batch, rf_chains, users). weights: (batch, users)."""
    noise = noise[:, None, None]
    mean, direction, variance = mean * noise.rsqrt(), direction * noise.rsqrt(), variance / noise
    # A step is close to Newton's, so the gradient through the last trains as well as that through all.
    arrays = [part.detach().contiguous().numpy() for part in (mean, direction, variance, weights)]
    earlier = [weighted_steps(m, d, v, w, steps - 1) for m, d, v, w in zip(*arrays, strict=True)]
    hypotheses = torch.cat([mean + direction, mean - direction], dim=2)
    return _step(hypotheses, variance, torch.from_numpy(np.stack(earlier)), weights)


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
