"""The loss of the network that corrects NOMP. The true channel enters only after the precoder is made."""

import itertools
import math
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.link.problem import Problem
from raylens.migrate.path_belief.features import Entries
from raylens.migrate.path_belief.measurement import Measurement
from raylens.migrate.path_belief.robust import robust_precoder
from raylens.networks.rates import user_rates
from raylens.parts.episode import Example
from raylens.parts.losses.examples import OnExamples, noises, padded


class RatesFromBeliefs(OnExamples):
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
            self._entries[example] = (
                Entries(**example.entries) if example.entries else measurement.entries(example.beams)
            )
        return self._entries[example]


def scored_subcarriers(example: Example) -> int:
    """A band's precoders share one belief, so a few of them give most of the gradient."""
    count = len(example.subcarriers)
    return min(count, 2 * math.isqrt(count))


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
    true = padded([one.true[own] for one, own in zip(examples, picks, strict=True)]).flatten(0, 1)
    weights = padded([one.multipliers[None, None] for one in examples])[:, 0, 0].repeat_interleave(count, 0)
    noise = noises(examples).repeat_interleave(count)
    belief = network.on_subcarriers(tuple(map(padded, zip(*entries, strict=True))), subcarriers)
    mean, direction, variance = (part.flatten(0, 1) for part in belief)
    precoder = robust_precoder(mean, direction, variance, noise, weights, steps)
    return (user_rates(true, precoder, noise) * weights).sum(dim=1).unflatten(0, (-1, count)).mean(dim=1)
