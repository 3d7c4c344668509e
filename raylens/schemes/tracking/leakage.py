"""What each beam hears of each direction."""

import functools

import numpy as np

from raylens.link.directions import grid_of, leakage
from raylens.link.lens import AntennaArray


class Leakage:
    """Kept as one table along a row and one up a column.

    Attributes:
        up_energy: (rows, vertical directions).
        across_energy: (horizontal directions, columns).
    """

    def __init__(self, array: AntennaArray) -> None:
        self._array, shape = array, grid_of(array).shape
        up, self._across = (
            leakage(np.arange(beams)[:, None] - np.arange(directions) / 2, beams)
            for beams, directions in ((array.rows, shape[1]), (array.columns, shape[2]))
        )
        self.up_energy, self.across_energy = up**2, np.ascontiguousarray(self._across.T**2)

    def atoms(self, rows: np.ndarray) -> np.ndarray:
        """(rows, directions)."""
        return self._across[rows] if self._array.is_linear else grid_of(self._array).atoms(rows)

    def energy(self, powers: np.ndarray) -> np.ndarray:
        """From powers (users, directions) to (beams, users)."""
        if self._array.is_linear:
            return (powers @ self.across_energy).T
        planes = powers.reshape(len(powers), *grid_of(self._array).shape)
        return (self.up_energy @ planes @ self.across_energy).reshape(len(powers), -1).T


leakage_of = functools.lru_cache(maxsize=8)(Leakage)
