"""The precoder's objective on a batch of examples, in torch."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from raylens.env.examples import Example
from raylens.kernels.estimation.features import Entries
from raylens.networks.rates import sum_rates, user_rates


def scored_subcarriers(example: Example) -> int:
    """A band's precoders share one belief, so a few of them give most of the gradient."""
    count = len(example.subcarriers)
    return min(count, 2 * math.isqrt(count))


def _padded(arrays: Sequence[np.ndarray], rows: int = 0, users: int = 0) -> torch.Tensor:
    """Arrays of (delays or subcarriers, rows, users, ...) as one, with zeros after the shorter ones."""
    shape = np.max([array.shape for array in arrays], axis=0)
    shape[1:3] = np.maximum(shape[1:3], (rows, users))
    batch = np.zeros((len(arrays), *shape), arrays[0].dtype)
    for padded, array in zip(batch, arrays, strict=True):
        padded[tuple(map(slice, array.shape))] = array
    return torch.from_numpy(batch)


def _noise(examples: Sequence[Example]) -> torch.Tensor:
    return torch.tensor([example.problem.noise for example in examples], dtype=torch.float64)


def rates_from_seen_rows(network: Any, examples: Sequence[Example], rows: int, users: int) -> torch.Tensor:
    """The true sum-rates, (examples,), of a network that precodes on the seen rows of one subcarrier."""
    seen = _padded([example.seen[:1, example.beams] for example in examples], rows, users)[:, 0]
    true, noise = _padded([example.true for example in examples], rows, users)[:, 0], _noise(examples)
    return sum_rates(true, network(seen, noise), noise)


def values_from_beliefs(
    network: Any, examples: Sequence[Example], entries: Sequence[Entries], rng: np.random.Generator
) -> torch.Tensor:
    """Each example's true rates, weighted by its objective's multipliers: (examples,).

    That has the gradient of the objective itself. The true rows enter only after the precoder is made.
    """
    order = sorted(range(len(examples)), key=lambda n: len(examples[n].seen))
    values = []
    for _, numbers in itertools.groupby(order, key=lambda n: len(examples[n].seen)):
        some, described = zip(*((examples[n], entries[n]) for n in numbers), strict=True)
        values.append(_values_of_one_width(network, some, described, rng))
    return torch.cat(values)


def _values_of_one_width(
    network: Any, examples: Sequence[Example], entries: Sequence[Entries], rng: np.random.Generator
) -> torch.Tensor:
    count = min(map(scored_subcarriers, examples))
    picks = [rng.permutation(len(one.subcarriers))[:count] if count > 1 else [0] for one in examples]
    subcarriers = np.array([one.subcarriers[own] for one, own in zip(examples, picks, strict=True)])
    true = _padded([one.true[own] for one, own in zip(examples, picks, strict=True)]).flatten(0, 1)
    weights = _padded([one.multipliers[None, None] for one in examples])[:, 0, 0].repeat_interleave(count, 0)
    noise = _noise(examples).repeat_interleave(count)
    belief = network.on_subcarriers(tuple(map(_padded, zip(*entries, strict=True))), subcarriers)
    precoder = network.precode(*(part.flatten(0, 1) for part in belief), noise, weights)
    return (user_rates(true, precoder, noise) * weights).sum(dim=1).unflatten(0, (-1, count)).mean(dim=1)
