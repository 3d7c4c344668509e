"""The sum-rate in torch. Its twin is `raylens.link.rates`, and tests/model/test_twins.py ties the two."""

import torch
from torch import Tensor


def sum_rates(selected: Tensor, precoder: Tensor, noise: Tensor) -> Tensor:
    """The sum of `user_rates`, (batch,)."""
    return user_rates(selected, precoder, noise).sum(dim=1)


def user_rates(selected: Tensor, precoder: Tensor, noise: Tensor) -> Tensor:
    """In bit/s/Hz, (batch, users). selected, precoder: (batch, rf_chains, users). noise: (batch,)."""
    gains = selected.mH @ precoder
    power = gains.real**2 + gains.imag**2
    signal = power.diagonal(dim1=1, dim2=2)
    return torch.log2(1 + signal / (power.sum(dim=2) - signal + noise[:, None]))
