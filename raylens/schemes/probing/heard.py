"""What has been heard of one channel, and what is then believed of all its beams."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from raylens.link.belief import Belief
from raylens.link.delays import from_taps, to_taps
from raylens.link.lens import AntennaArray
from raylens.link.problem import Problem


@dataclass(frozen=True)
class Heard:
    """The rows of one channel that have been heard so far. It knows nothing of the others.

    Attributes:
        problem: The task, with its `pilot_slots` and `rf_chains`.
        array: How the beams lie.
        rows: In the order of hearing, (heard,).
        values: With the pilots' noise, (subcarriers, heard, users).
    """

    problem: Problem
    array: AntennaArray
    rows: np.ndarray
    values: np.ndarray

    @property
    def slots(self) -> int:
        """How many have passed."""
        return len(self.rows) // self.problem.rf_chains

    @property
    def users(self) -> int:
        return self.values.shape[2]

    @property
    def energy(self) -> np.ndarray:
        """Of the heard rows with their noise, as a mean over the subcarriers: (heard, users)."""
        energy = self.values.real**2 + self.values.imag**2
        return energy[0] if len(energy) == 1 else energy.mean(axis=0)

    @property
    def unheard(self) -> np.ndarray:
        """The other rows, in ascending order."""
        return np.delete(np.arange(self.array.size), self.rows)

    @functools.cached_property
    def noise(self) -> float:
        """That of the pilots, but no more than 100 dB below the strongest entry, where rounding sets in."""
        return max(self.problem.pilot_noise, 1e-10 * float(np.abs(self.values).max(initial=0)) ** 2)

    @functools.cached_property
    def _taps(self) -> np.ndarray:
        return to_taps(self.values).T

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        """A Wiener gain for each delay, (users, 1, delays), over that of the user's strongest."""
        if len(self.values) == 1 or not len(self.rows):
            return np.ones((self.users, 1, len(self.values)))
        energy = np.mean(np.abs(self._taps) ** 2, axis=1, keepdims=True) / self.noise
        gains = np.maximum(1 - (1 + len(self.rows) ** -0.5) / np.maximum(energy, 1), 1e-3)
        return gains / gains.max(axis=2, keepdims=True)

    @property
    def delays(self) -> np.ndarray:
        """About how many delays hold more than noise, (users, 1, 1)."""
        return self._shares.sum(axis=2, keepdims=True)

    @functools.cached_property
    def snapshots(self) -> np.ndarray:
        """Y, (users, heard, delays), so that Y Yᴴ is the mean over the delays that hold more than noise.

        A user's paths have the same directions on all subcarriers, so one covariance serves its whole band.
        """
        return np.ascontiguousarray(self._taps * np.sqrt(self._shares / self.delays))

    def as_snapshots(self, h: np.ndarray) -> np.ndarray:
        """Another channel, (subcarriers, beams, users), scaled as the snapshots are."""
        return to_taps(h).T * np.sqrt(self._shares / self.delays)

    def per_subcarrier(self, variance: np.ndarray) -> np.ndarray:
        """From the variances of a snapshot, (users, ...), to those on one subcarrier."""
        return variance * (self.delays / len(self.values)).reshape(-1, *[1] * (variance.ndim - 1))

    def belief(self, posterior: "Posterior") -> Belief:
        """About the whole channel, (subcarriers, beams, users)."""
        mean = from_taps(np.ascontiguousarray((posterior.mean * np.sqrt(self._shares * self.delays)).T))
        variance = self.per_subcarrier(posterior.variance).T[None].repeat(len(mean), axis=0)
        return Belief(mean, np.zeros_like(mean), variance)


class Posterior(Protocol):
    """The users' channels on all beams, given what has been heard.

    A band is held by its delays, scaled so that a sum over them is the mean of those that hold more than
    noise. One subcarrier is one delay, and is not scaled.
    """

    @property
    def mean(self) -> np.ndarray:
        """(users, beams, delays)."""

    @property
    def variance(self) -> np.ndarray:
        """(users, beams)."""

    def covariance(self, rows: np.ndarray) -> np.ndarray:
        """(users, rows, rows)."""


# `Estimator.posterior`: from what is heard, the prior, and its own result of the slot before.
Inference = Callable[[Heard, np.ndarray | None, Posterior | None], Posterior]


class Sounding(NamedTuple):
    """What has been heard of a batch of channels: the stage `probe` gives it, and `estimate` takes it.

    Attributes:
        seen: The channels, (samples, subcarriers, beams, users), with zeros in the rows that were not heard.
        problem: The task, with the pilots' noise and the array.
        probed: As in `Design`.
        last_slots: Where only some rows were heard, those of each channel, and the posterior they led to.
    """

    seen: np.ndarray
    problem: Problem
    probed: np.ndarray | None = None
    last_slots: Sequence[tuple[Heard, Posterior]] = ()
