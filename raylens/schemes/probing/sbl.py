"""Sparse Bayesian learning (SBL): a Gaussian prior with a power for each direction and user, fitted to y.

A path between two beams leaks into far ones, which is how beams that were not heard are inferred.
"""

from typing import Any, NamedTuple

import numpy as np

from raylens.errors import InputError
from raylens.link.delays import to_taps
from raylens.link.directions import DirectionGrid, grid_of
from raylens.link.lens import AntennaArray
from raylens.schemes.probing.gaussian import Conditioned, real_times
from raylens.schemes.probing.heard import Heard, Posterior

STEPS = 2  # after each slot
STEPS_ON_ALL_ROWS = 3  # where one go hears them all


class DirectionPrior:
    """Independent paths from all directions of a grid. powers: (users, *grid.shape)."""

    def __init__(self, grid: DirectionGrid, powers: np.ndarray) -> None:
        self.powers, self._grid, self._tables = powers, grid, grid.tables(powers)

    @property
    def diagonal(self) -> np.ndarray:
        return np.maximum(self._tables[:, :, 0, :, 0].reshape(len(self.powers), -1), 0)

    def between(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        return self._grid.between(self._tables, rows, others)


class Statistics(NamedTuple):
    """Of each direction with the atom a, as arrays or tensors, (users, *grid.shape)."""

    powers: Any  # p
    precision: Any  # s = aᵀ K⁻¹ a
    match: Any  # q = ‖aᵀ K⁻¹ Y‖², whose expected value under the prior is s

    @property
    def surprise(self) -> Any:
        """q / s, MacKay's factor on the power. It is 1 where the heard beams show nothing of a direction."""
        floor = 1e-7 * self.precision.mean((-3, -2, -1))[..., None, None, None]
        return ((self.match + floor) / (self.precision + floor)).clip(min=1e-2)


def statistics(heard: Heard, atoms: np.ndarray, powers: np.ndarray) -> Statistics:
    """atoms: those of the heard rows, (heard, directions)."""
    grid = grid_of(heard.array)
    whitener = Conditioned(DirectionPrior(grid, powers), heard).whitener
    inverse = whitener.mT @ whitener
    solved = real_times(inverse, heard.snapshots).view(np.float64)
    if solved.shape[2] > 8:  # on a band, all delays at once
        match = grid.quadratic_forms(solved @ solved.mT, heard.rows)
    else:
        projected = solved.mT.reshape(-1, len(atoms)) @ atoms
        match = np.square(projected).reshape(len(powers), -1, *grid.shape).sum(axis=1)
    precision = grid.quadratic_forms(inverse, heard.rows)
    return Statistics(powers, np.maximum(precision, 0), np.maximum(match, 0))


def heard_energy(heard: Heard) -> float:
    """The mean power of the channel on a heard row, over all users."""
    energy = float(np.mean(np.abs(heard.snapshots) ** 2)) * heard.snapshots.shape[2]
    return max(energy - heard.noise, heard.noise)


class SparseBayes:
    """The estimator. Its powers start at the prior, at `profile` or flat, and go on from slot to slot."""

    def __init__(self, steps: int = STEPS, profile: "SiteProfile | None" = None) -> None:
        self.steps, self._profile = steps, profile

    def __call__(self, heard: Heard, prior: np.ndarray | None, before: Posterior | None) -> Conditioned:
        grid = grid_of(heard.array)
        atoms = grid.atoms(heard.rows)
        if heard.slots > 1 and before is not None:
            powers = before.prior.powers  # type: ignore[attr-defined]
        elif prior is not None:
            powers = prior
        else:
            start = self.start(grid)
            scale = heard_energy(heard) / (atoms**2 @ start.ravel()).mean() if len(atoms) else 1.0
            powers = np.repeat(scale * start[None], heard.users, axis=0)
        if len(atoms):
            powers = self.fitted(heard, atoms, powers)
        return Conditioned(DirectionPrior(grid, powers), heard)

    def start(self, grid: DirectionGrid) -> np.ndarray:
        """The powers before anything is heard, in any unit: `grid.shape`."""
        return np.ones(grid.shape) if self._profile is None else self._profile.on(grid)

    def fitted(self, heard: Heard, atoms: np.ndarray, powers: np.ndarray) -> np.ndarray:
        for _ in range(self.steps):
            powers = powers * statistics(heard, atoms, powers).surprise
        return powers


def steps_at(level: float, usual: int = STEPS) -> int:
    return max(round(level * usual), 1)


class SiteProfile:
    """The mean power from each direction, over the true channels of a site."""

    def __init__(self, channels: np.ndarray) -> None:
        """channels: (samples, beams, users), or with subcarriers."""
        vectors = (to_taps(channels) if channels.ndim == 4 else channels).swapaxes(-1, -2)
        vectors = vectors.reshape(-1, channels.shape[-2])
        self.beams, self._covariance = channels.shape[-2], (vectors.T @ vectors.conj()).real
        self._profiles: dict[AntennaArray, np.ndarray] = {}

    def on(self, grid: DirectionGrid) -> np.ndarray:
        if grid.array.size != self.beams:
            raise InputError(f"the site's profile is of {self.beams} beams, not {grid.array.size}")
        if grid.array not in self._profiles:
            covariance = np.ascontiguousarray(self._covariance[None])
            [powers] = grid.quadratic_forms(covariance, np.arange(self.beams))
            self._profiles[grid.array] = np.maximum(powers / powers.mean(), 1e-4)
        return self._profiles[grid.array]


FLAT = SparseBayes()
