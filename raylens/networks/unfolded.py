"""The default precoder: a few WMMSE steps on the dual uplink, each with a learned per-user correction.

This is the differentiable twin of `raylens.kernels.precoding.unfolded`, which runs it everywhere but in
training. tests/model/test_twins.py ties the two.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from raylens.kernels.precoding.duality import OFF, USELESS
from raylens.kernels.precoding.unfolded import USER_FEATURES

HIDDEN = 16


class UnfoldedPrecoder(nn.Module):
    """From equal powers (the directions of RZF), each layer moves the uplink's log-powers by

        2 log(SINR_k / (SINR_k + μ q_k − ∂R/∂log q_k)) + MLP(features of user k).

    The first term is one exact WMMSE step. It shrinks as 1/SINR, which is why WMMSE crawls at high SNR.
    The second starts at zero and learns better steps. Each layer also switches off the one user whose
    absence would raise the sum-rate most, if there is one. That is not learned: at high SNR a valley lies
    between serving two colliding users and serving one, and gradients do not see across it.
    It fits any size.
    """

    def __init__(self, layers: int) -> None:
        super().__init__()
        self.hidden = nn.Parameter(torch.randn(layers, HIDDEN, USER_FEATURES) / USER_FEATURES**0.5)
        self.bias = nn.Parameter(torch.zeros(layers, HIDDEN))
        self.output = nn.Parameter(torch.zeros(layers, HIDDEN + USER_FEATURES))

    def sum_rate(self, selected: Tensor, noise: Tensor) -> Tensor:
        """selected: complex (batch, rf_chains, users); zero columns are ignored. noise: (batch,)."""
        gram = selected.mH @ selected / noise[:, None, None]
        heard = gram.diagonal(dim1=1, dim2=2).real > 0
        powers = self.powers(heard.to(noise.dtype), lambda powers: _moments(_error_matrix(gram, powers)))
        return -torch.log2(_error_matrix(gram, powers).diagonal(dim1=1, dim2=2).real).sum(dim=-1)

    def powers(self, start: Tensor, moments: Callable[[Tensor], tuple[Tensor, Tensor]]) -> Tensor:
        """The uplink's after the last layer, (batch, users).

        Args:
            start: 1 for each user who is heard, and else 0.
            moments: From powers to the diagonal of their error matrix, and the energies of its entries.
        """
        heard, powers = start > 0, _rescale(start)
        for hidden, bias, output in zip(self.hidden, self.bias, self.output, strict=True):
            step, features = _wmmse_step(*moments(powers), powers, heard)
            features = features.float()
            correction = torch.cat([torch.relu(features @ hidden.T + bias), features], dim=-1) @ output
            powers = _rescale(powers * step * torch.exp((2 * correction).clamp(-20, 20)))
        return powers


def _rescale(powers: Tensor) -> Tensor:
    return (powers / (powers.sum(dim=-1, keepdim=True) + 1e-300)).clamp(min=OFF)


def _error_matrix(gram: Tensor, powers: Tensor) -> Tensor:
    roots = powers.sqrt()
    identity = torch.eye(powers.shape[1], device=gram.device)
    return torch.linalg.inv_ex(gram * (roots[:, :, None] * roots[:, None, :]) + identity).inverse


def _moments(errors: Tensor) -> tuple[Tensor, Tensor]:
    return errors.diagonal(dim1=1, dim2=2).real, errors.real**2 + errors.imag**2


def _wmmse_step(own: Tensor, energies: Tensor, powers: Tensor, heard: Tensor) -> tuple[Tensor, Tensor]:
    """The factor on each power (batch, users), and the features in the order that the kernel names them."""
    shares = energies / own[:, None, :]
    slopes = (1 - shares.sum(dim=-1)).clamp(min=0)
    price = slopes.sum(dim=-1, keepdim=True)
    shares = shares * (1 - torch.eye(own.shape[1], device=own.device))
    kept = (1 - shares / own[:, :, None]).clamp(min=1e-12).log().sum(dim=-1)
    gains = own.log() - kept + (price - slopes) * powers
    closest, rivals = shares.max(dim=-1)
    sinr, spent = (1 / own - 1).clamp(min=0), price * powers
    count = heard.sum(dim=-1, keepdim=True).clamp(min=1)
    lead = torch.where(closest > 0, gains - gains.gather(1, rivals), 0.0)
    most, worst = gains.masked_fill(~heard, -1e3).max(dim=-1, keepdim=True)
    served = heard & ~torch.zeros_like(heard).scatter(1, worst, most > USELESS)
    features = [
        ((slopes + 1e-12) / (spent + 1e-12)).log().clamp(-3, 3),
        (powers * count).log().clamp(min=-8) / 4,
        own,
        -own.log() / 4,
        gains.clamp(-2, 2),
        lead.clamp(-2, 2),
        (gains - most).clamp(min=-2),
        closest / own,
        (price / count).expand_as(own),
        (8 * gains).clamp(0, 1),
        (8 * gains).clamp(0, 1) * (lead > 0),
    ]
    step = (sinr + 1e-12) / ((sinr - slopes).clamp(min=0) + spent + 1e-12)
    return served * step**2, torch.stack(features, dim=-1)
