"""The trackers `swept` and `neighbours`, which forecast nothing and spend pilot slots on looking instead."""

from dataclasses import dataclass

import numpy as np

from raylens.link.belief import Belief
from raylens.link.lens import AntennaArray
from raylens.schemes.probing.heard import Heard
from raylens.schemes.tracking.tracker import NO_ROWS, Tracker, Tracking

LEAST_GAIN = 0.1  # of the Wiener filter on a heard entry
SMOOTHING = 0.3  # the share of its earlier energy that a beam keeps when it is heard, against fading


@dataclass(frozen=True, kw_only=True)
class Swept(Tracking):
    """Hears every beam once in `level` frames."""

    def new_tracker(self) -> Tracker:
        return _Sweeping(self.level)


@dataclass(frozen=True, kw_only=True)
class Neighbours(Tracking):
    """Hears the beams beside the serving ones once in `level` frames."""

    def new_tracker(self) -> Tracker:
        return _Searching(self.level)


class _LastHeard(Tracker):
    """Takes each beam to have the energy with which it was last heard."""

    _array: AntennaArray
    _energy: np.ndarray
    _before: np.ndarray | None = None  # the energy at the start of the frame

    def __init__(self, period: float) -> None:
        self._period = max(round(period), 1)

    @property
    def energy(self) -> np.ndarray:
        return self._energy

    def next_frame(self) -> None:
        self._before = self._energy.copy()

    def hear(self, heard: Heard) -> None:
        noise, measured = heard.problem.pilot_noise, heard.energy
        energy = np.maximum(measured - noise, 0)
        if self._before is None:
            self._array, self._energy = heard.array, np.empty_like(energy)
        else:
            energy += SMOOTHING * (self._before[heard.rows] - energy)
        self._energy[heard.rows] = energy
        gain = np.maximum(energy / (energy + noise + 1e-300), LEAST_GAIN)
        self.belief = Belief(
            gain * heard.values, None, (gain * noise)[None].repeat(len(heard.values), axis=0)
        )


class _Sweeping(_LastHeard):
    def looks(self, frame: int, beams: np.ndarray) -> np.ndarray:
        return NO_ROWS if frame % self._period else np.arange(self._array.size)


class _Searching(_LastHeard):
    def looks(self, frame: int, beams: np.ndarray) -> np.ndarray:
        if frame % self._period:
            return NO_ROWS
        shape = self._array.polarisations, self._array.rows, self._array.columns
        serving = np.isin(np.arange(self._array.size), beams).reshape(shape)
        beside = [np.roll(serving, step, axis) for step in (-1, 1) for axis in (1, 2)]
        return np.flatnonzero(np.any(beside, axis=0) & ~serving)
