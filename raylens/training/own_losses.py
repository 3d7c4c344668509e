"""What a user's own precoder and estimator are trained on, in torch."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from raylens.channels.sets import ChannelSet
from raylens.env.chosen_rows import ChosenRows
from raylens.networks.rates import user_rates
from raylens.schemes.batches import as_batch
from raylens.schemes.probing.stage import Probing

Item = TypeVar("Item")
LEAST_VARIANCE = 1e-6  # as a share of an entry's mean energy; it keeps the likelihood finite


def groups(items: Iterable[Item], key: Callable[[Item], Hashable]) -> Iterable[list[Item]]:
    """Items of one size at a time, which need no padding."""
    found: dict[Hashable, list[Item]] = {}
    for item in items:
        found.setdefault(key(item), []).append(item)
    return found.values()


def objective_values(precoder: nn.Module, episodes: Sequence[ChosenRows]) -> Tensor:
    """Each episode's own objective on its true rows, when the precoder is given the believed ones."""
    values = []
    for some in groups(episodes, lambda one: (one.true.shape, one.objective)):
        believed, true, noise, _, weights = (np.array(parts) for parts in zip(*some, strict=True))
        subcarriers = true.shape[1]
        noises, each = (torch.from_numpy(part.repeat(subcarriers, axis=0)) for part in (noise, weights))
        found = precoder(torch.from_numpy(believed).flatten(0, 1), noises, each)
        rates = user_rates(torch.from_numpy(true).flatten(0, 1), found, noises)
        values.append(_value(rates.unflatten(0, (-1, subcarriers)).mean(dim=1), some[0].objective, weights))
    return torch.cat(values)


def _value(rates: Tensor, objective: str, weights: np.ndarray) -> Tensor:
    """The twin of `raylens.link.objective.Objective.value`. rates, weights: (batch, users)."""
    if objective == "max_min":
        return rates.amin(dim=1)
    if objective == "proportional_fair":
        return (rates + 1e-12).log().mean(dim=1).exp()
    return (rates * torch.from_numpy(weights)).sum(dim=1)


def negative_log_likelihood(estimator: nn.Module, channels: Sequence[ChannelSet], probing: Probing) -> Tensor:
    """For each channel, the mean over its entries of |h − mean|² / variance + log(π variance)."""
    losses = []
    for some in groups(channels, lambda one: one.seen.shape):
        seen = torch.from_numpy(
            np.concatenate([probing(as_batch(one.seen), one.problem).seen for one in some])
        )
        true = torch.from_numpy(np.concatenate([as_batch(one.true) for one in some]))
        mean, variance = estimator(seen, torch.tensor([one.problem.pilot_noise for one in some]))
        error, variance = true - mean, variance + LEAST_VARIANCE / seen.shape[2]
        terms = (error.real**2 + error.imag**2) / variance + (math.pi * variance).log()
        losses.append(terms.mean(dim=(1, 2, 3)))
    return torch.cat(losses)
