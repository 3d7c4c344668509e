"""What a design takes the channel to be: the posterior of the channel state information."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from raylens.link.rates import take_beams


class Belief(NamedTuple):
    """Each user's channel is mean ± direction + CN(0, diag variance), with either sign equally likely.

    All three are (..., beams, users), and in the pipeline (samples, subcarriers, beams, users). The direction
    holds an error whose shape is known, as that from a wrong angle is. The variance holds all the rest.
    Either may be None, and a channel that is known exactly has neither.
    """

    mean: np.ndarray
    direction: Any = None
    variance: Any = None

    @classmethod
    def certain(cls, h: np.ndarray) -> "Belief":
        """The belief that the channel is h, with errors of zero."""
        return cls(h).filled()

    @classmethod
    def stacked(cls, beliefs: Sequence["Belief"]) -> "Belief":
        """The beliefs about single channels, as one about their batch."""
        means, *errors = zip(*beliefs, strict=True)
        return cls(np.array(means), *(None if parts[0] is None else np.array(parts) for parts in errors))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mean.shape

    @property
    def exact(self) -> bool:
        return self.direction is None and self.variance is None

    @property
    def outline(self) -> np.ndarray:
        """The channel by which beams are cut down to candidates."""
        return self.mean

    def filled(self) -> "Belief":
        """With zeros in place of None."""
        direction = np.zeros_like(self.mean) if self.direction is None else self.direction
        variance = np.zeros(self.mean.shape) if self.variance is None else self.variance
        return Belief(self.mean, direction, variance)

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> "Belief":
        """The same indexing or reshaping of each array."""
        mean, direction, variance = self
        return Belief(
            change(mean),
            None if direction is None else change(direction),
            None if variance is None else change(variance),
        )

    def take(self, beams: np.ndarray) -> "Belief":
        """The belief about some rows. beams: (rf_chains,), or (samples, rf_chains) for a batch."""
        if self.mean.ndim == 2 or beams.ndim == 1:
            return self.map(lambda part: part.take(beams, axis=-2))
        if len(beams) == 1:
            return self.map(lambda part: part.take(beams[0], axis=-2))
        if self.mean.ndim == beams.ndim + 1:
            return self.map(lambda part: take_beams(part, beams))
        samples, subcarriers = np.arange(len(beams))[:, None, None], np.arange(self.mean.shape[1])[:, None]
        return self.map(lambda part: part[samples, subcarriers, beams[:, None]])

    def of_users(self, users: np.ndarray) -> "Belief":
        """A batch's belief about some users, (samples, 1 or subcarriers, users)."""
        return self.map(lambda part: np.take_along_axis(part, users[:, :, None], axis=-1))

    def samples(self) -> list["Belief"]:
        """One belief for each entry of the first axis."""
        if self.direction is None and self.variance is None:
            return [Belief(mean) for mean in self.mean]
        return [self.map(operator.itemgetter(n)) for n in range(len(self.mean))]

    def over_noise(self, noise: float) -> "Belief":
        """In units of σ and without None, as the kernels take it."""
        mean, direction, variance = self.filled()
        return Belief(mean * noise**-0.5, direction * noise**-0.5, variance / noise)


class Estimate(Protocol):
    """What the stages after `estimate` need of a belief.

    `Belief` is one. A costly belief may instead offer a cheap `mean` for all beams, and be worked out only
    for the rows that are taken.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def mean(self) -> np.ndarray: ...

    @property
    def outline(self) -> np.ndarray: ...

    @property
    def exact(self) -> bool: ...

    def take(self, beams: np.ndarray) -> Belief: ...

    def of_users(self, users: np.ndarray) -> "Estimate": ...

    def samples(self) -> Sequence["Estimate"]: ...
