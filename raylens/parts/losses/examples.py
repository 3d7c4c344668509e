"""The losses that judge a design by the true channel, which enters only after the precoder is made."""

import itertools
import math
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.kernels.estimation.features import Entries
from raylens.link.problem import Problem
from raylens.networks.measurement import Measurement
from raylens.networks.rates import sum_rates, user_rates
from raylens.networks.robust import robust_precoder
from raylens.parts.episode import Example, FinishedEpisode
from raylens.parts.losses.batches import cost, latest_count
from raylens.parts.part import Loss


class _OnExamples(Loss):
    """Keeps the latest episodes that had an error."""

    buffer = "examples"
    _examples: Sequence[Example] = ()

    @property
    def steps(self) -> int:
        return super().steps if self._examples else 0

    def wants(self, example: Example) -> bool:
        return True

    def keep(self, episodes: Sequence[FinishedEpisode]) -> None:
        examples = [
            *self._examples,
            *(one.example for one in episodes if one.example and self.wants(one.example)),
        ]
        count = latest_count([len(one.seen) for one in examples], self.settings.precoder.buffer_size)
        self._examples = examples[-count:]

    def draw(self, rng: np.random.Generator, size: int) -> list[Example]:
        picks = [self._examples[n] for n in rng.integers(len(self._examples), size=size)]
        spent = np.cumsum([0] + [cost(len(one.seen)) for one in picks[:-1]])
        return picks[: np.count_nonzero(spent < size)]

    def get_state(self) -> dict[str, Any]:
        return {str(n): example.get_state() for n, example in enumerate(self._examples)}

    def set_state(self, state: Mapping[str, Any]) -> None:
        self._examples = [Example.from_state(one) for one in state.values()]


class SumRateFromSeenRows(_OnExamples):
    """Minus the true sum-rate of a network that precodes on the seen rows of one subcarrier."""

    def __call__(self, network: Any, rng: np.random.Generator, size: int) -> torch.Tensor:
        examples, shape = self.draw(rng, size), (self.settings.most_chains, self.settings.most_users)
        seen = _padded([example.seen[:1, example.beams] for example in examples], *shape)[:, 0]
        true, noise = _padded([example.true for example in examples], *shape)[:, 0], _noise(examples)
        return -sum_rates(true, network(seen, noise), noise)


class RatesFromBeliefs(_OnExamples):
    """Minus the true rates under robust WMMSE on the belief, weighted by the objective's slope in each."""

    def __init__(
        self, settings: Settings, channels: Channels, measure: Callable[[np.ndarray, Problem], Measurement]
    ) -> None:
        super().__init__(settings, channels)
        self._measure = measure
        self._entries: weakref.WeakKeyDictionary[Example, Entries] = weakref.WeakKeyDictionary()

    @property
    def steps(self) -> int:
        return super().steps * self.settings.precoder.belief_effort

    def wants(self, example: Example) -> bool:
        """After few pilot slots, the belief is the other network's."""
        return example.problem.hears_all(example.seen.shape[1])

    def __call__(self, network: Any, rng: np.random.Generator, size: int) -> torch.Tensor:
        examples, values = sorted(self.draw(rng, size), key=lambda one: len(one.seen)), []
        for _, group in itertools.groupby(examples, key=lambda one: len(one.seen)):
            some = list(group)
            entries = [self._described(one) for one in some]
            values.append(_values_of_one_width(network, self.settings.precoder.layers, some, entries, rng))
        return -torch.cat(values)

    def _described(self, example: Example) -> Entries:
        """The entries of an example follow from it, so they are kept in memory but in no checkpoint."""
        if example not in self._entries:
            measurement = self._measure(example.seen, example.problem)
            self._entries[example] = example.entries or measurement.entries(example.beams)
        return self._entries[example]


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


def _values_of_one_width(
    network: Any,
    steps: int,
    examples: Sequence[Example],
    entries: Sequence[Entries],
    rng: np.random.Generator,
) -> torch.Tensor:
    count = min(map(scored_subcarriers, examples))
    picks = [rng.permutation(len(one.subcarriers))[:count] if count > 1 else [0] for one in examples]
    subcarriers = np.array([one.subcarriers[own] for one, own in zip(examples, picks, strict=True)])
    true = _padded([one.true[own] for one, own in zip(examples, picks, strict=True)]).flatten(0, 1)
    weights = _padded([one.multipliers[None, None] for one in examples])[:, 0, 0].repeat_interleave(count, 0)
    noise = _noise(examples).repeat_interleave(count)
    belief = network.on_subcarriers(tuple(map(_padded, zip(*entries, strict=True))), subcarriers)
    mean, direction, variance = (part.flatten(0, 1) for part in belief)
    precoder = robust_precoder(mean, direction, variance, noise, weights, steps)
    return (user_rates(true, precoder, noise) * weights).sum(dim=1).unflatten(0, (-1, count)).mean(dim=1)
