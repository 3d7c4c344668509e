"""Directions from which paths may come, and how the beams of a lens see them."""

import functools

import numpy as np

from raylens.kernels.probing.covariance import add_to_tables, covariance_between
from raylens.link.lens import AntennaArray


def leakage(offsets: np.ndarray, beams: int) -> np.ndarray:
    """sin πx / (M sin(πx/M)): what a beam hears of a path that is x beams away, in a row of M."""
    turns = np.rint(offsets / beams)
    near = offsets - turns * beams
    return np.where(turns * (beams - 1) % 2, -1, 1) * np.sinc(near) / np.sinc(near / beams)


def places_of(rows: np.ndarray, array: AntennaArray) -> np.ndarray:
    """Each beam's polarisation, row and column, (3, beams)."""
    return np.array(np.unravel_index(rows, (array.polarisations, array.rows, array.columns)))


def atoms_at(array: AntennaArray, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """What these beams hear of paths, (..., rows, paths). positions: as `places_of`, but (..., paths, 3)."""
    offsets = places_of(rows, array).T[:, None] - positions[..., None, :, :]
    across = (offsets[..., 0] == 0) * leakage(offsets[..., 2], array.columns)
    return across * leakage(offsets[..., 1], array.rows) if array.rows > 1 else across


class _Axis:
    """The beams along one axis, with a direction on each of them and one between each two."""

    def __init__(self, beams: int) -> None:
        self.beams = beams
        self.positions = np.arange(2 * beams if beams > 1 else 1) / 2
        x, steps = self.positions[1:], np.r_[1:beams, 1 - beams : 0]
        g = np.r_[0, x % 1 * 2 / np.tan(np.pi * x / beams) / beams**2]  # sin² πx is 0 or 1 here
        self._spectra = np.fft.rfft([leakage(self.positions, beams) ** 2, g])
        self.couplings = np.r_[1, (1 - steps % 2 * 2) / np.sin(np.pi * steps / beams)]

    def to_tables(self, powers: np.ndarray) -> np.ndarray:
        """(..., directions) to (..., 2, beams). Both tables are circular convolutions."""
        if self.beams == 1:
            return powers[..., None, :]
        return np.fft.irfft(np.fft.rfft(powers)[..., None, :] * self._spectra)[..., ::2]

    def from_tables(self, tables: np.ndarray) -> np.ndarray:
        """The adjoint."""
        if self.beams == 1:
            return tables[..., 0, :]
        spread = np.zeros((*tables.shape[:-1], 2 * self.beams))
        spread[..., ::2] = tables
        return np.fft.irfft((np.fft.rfft(spread) * self._spectra.conj()).sum(axis=-2))


class DirectionGrid:
    """Twice as many directions as beams along each axis. Powers on it are (users, *shape).

    Attributes:
        shape: Polarisations, vertical directions and horizontal directions.
        angles: The vertical and the horizontal ones, in cycles per element from −½ to ½.
    """

    def __init__(self, array: AntennaArray) -> None:
        self.array, self._up, self._across = array, _Axis(array.rows), _Axis(array.columns)
        self.shape = (array.polarisations, len(self._up.positions), len(self._across.positions))
        self.size = int(np.prod(self.shape))
        self.angles = [(axis.positions + 0.5) / axis.beams - 0.5 for axis in (self._up, self._across)]

    @functools.cached_property
    def positions(self) -> np.ndarray:
        """Of all directions, as `atoms_at` takes them."""
        return np.indices(self.shape).reshape(3, -1).T * [1, 0.5, 0.5]

    def atoms(self, rows: np.ndarray) -> np.ndarray:
        """What these beams hear of a path from each direction, (rows, directions)."""
        polarisation, row, column = places_of(rows, self.array)
        sides = polarisation[:, None] == np.arange(self.array.polarisations)
        up, across = (
            leakage(np.arange(2 - 2 * axis.beams - 1, 2 * axis.beams) / 2, axis.beams)[
                2 * (index[:, None] + axis.beams) - 1 - np.arange(len(axis.positions))
            ]
            for index, axis in ((row, self._up), (column, self._across))
        )
        atoms = sides[:, :, None, None] * up[:, None, :, None] * across[:, None, None]
        return atoms.reshape(len(rows), self.size)

    def tables(self, powers: np.ndarray) -> np.ndarray:
        """The covariance of paths with these powers, as `covariance_between` takes it."""
        across = self._across.to_tables(powers)
        both = self._up.to_tables(np.moveaxis(across, 2, -1))
        return np.ascontiguousarray(np.moveaxis(both, (4, 5), (2, 3)))

    def between(self, tables: np.ndarray, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """A block of that covariance, (users, rows, others)."""
        places = places_of(rows, self.array), places_of(others, self.array)
        return covariance_between(tables, *places, self._up.couplings, self._across.couplings)

    def quadratic_forms(self, matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """aᵀ X a for each direction's atom a, from symmetric matrices X on these rows: (users, *shape)."""
        array = self.array
        kinds = [min(count, 2) for count in (array.rows, array.columns)]
        tables = np.zeros((len(matrices), array.polarisations, kinds[0], array.rows, kinds[1], array.columns))
        add_to_tables(matrices, places_of(rows, array), self._up.couplings, self._across.couplings, tables)
        up = self._up.from_tables(np.moveaxis(tables, (2, 3), (4, 5)))
        return self._across.from_tables(np.moveaxis(up, -1, 2))


@functools.lru_cache(maxsize=64)
def grid_of(array: AntennaArray) -> DirectionGrid:
    return DirectionGrid(array)
