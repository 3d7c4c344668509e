"""The loss of a precoder that takes a rough channel as it is seen, and is judged by the true one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from raylens.networks.rates import sum_rates
from raylens.parts.episode import Example, FinishedEpisode
from raylens.parts.losses.batches import cost, latest_count
from raylens.parts.part import Loss


class OnExamples(Loss):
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


class SumRateFromSeenRows(OnExamples):
    """Minus the true sum-rate of a network that precodes on the seen rows of one subcarrier."""

    def __call__(self, network: Any, rng: np.random.Generator, size: int) -> torch.Tensor:
        examples, shape = self.draw(rng, size), (self.settings.most_chains, self.settings.most_users)
        seen = padded([example.seen[:1, example.beams] for example in examples], *shape)[:, 0]
        true, noise = padded([example.true for example in examples], *shape)[:, 0], noises(examples)
        return -sum_rates(true, network(seen, noise), noise)


def padded(arrays: Sequence[np.ndarray], rows: int = 0, users: int = 0) -> torch.Tensor:
    """Arrays of (delays or subcarriers, rows, users, ...) as one, with zeros after the shorter ones."""
    shape = np.max([array.shape for array in arrays], axis=0)
    shape[1:3] = np.maximum(shape[1:3], (rows, users))
    batch = np.zeros((len(arrays), *shape), arrays[0].dtype)
    for place, array in zip(batch, arrays, strict=True):
        place[tuple(map(slice, array.shape))] = array
    return torch.from_numpy(batch)


def noises(examples: Sequence[Example]) -> torch.Tensor:
    return torch.tensor([example.problem.noise for example in examples], dtype=torch.float64)
