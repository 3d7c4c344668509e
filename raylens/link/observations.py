"""Independent Gaussian paths from a grid of directions, conditioned exactly on noisy beams.

The beams hear y = A x + n, where the gain x_g of each direction is CN(c_g, p_g) and the noise has the power
1. So y has the covariance K = I + A diag(p) Aᴴ. Heard vectors are (vectors, beams), and the centres c and
powers p are (vectors, polarisations, vertical directions, horizontal directions).
"""

import functools
from typing import NamedTuple, Protocol

import numpy as np

from raylens.kernels.probing.whitening import whiteners
from raylens.link.directions import grid_of, leakage
from raylens.link.lens import AntennaArray
from raylens.link.toeplitz import Toeplitz, at_antennas, at_beams, matched, superposed

MOST_WORK = 2**24  # delays · beams³, up to which the rows of a planar array are conditioned together


class Moments(NamedTuple):
    """The posterior on every beam. For heard vectors, both are (vectors, beams)."""

    mean: np.ndarray
    variance: np.ndarray


class Observation(Protocol):
    """Some heard vectors."""

    rows_per_beam: int  # its grid's vertical directions for each row of beams

    def on_own_grid(self, powers: np.ndarray) -> np.ndarray:
        """From powers on the array's `DirectionGrid`."""

    def matched(self) -> np.ndarray:
        """aᴴ y, for each direction's atom a."""

    def statistics(self, centres: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """aᴴ K⁻¹ (y − A c) and aᴴ K⁻¹ a."""

    def moments(self, centres: np.ndarray, powers: np.ndarray) -> Moments: ...


class WholeRows:
    """All beams, with each row of them on its own. That makes K Toeplitz, which takes O(columns²).

    The grid has two horizontal directions for each beam, and one vertical direction for each row.
    """

    rows_per_beam = 1

    def __init__(self, vectors: np.ndarray, array: AntennaArray) -> None:
        self._heard = at_antennas(vectors.reshape(-1, array.polarisations, array.rows, array.columns))
        self._rows, self._columns = array.rows, array.columns

    def on_own_grid(self, powers: np.ndarray) -> np.ndarray:
        return _atoms(self._rows).real ** 2 @ powers if self._rows > 1 else powers

    def matched(self) -> np.ndarray:
        return matched(self._heard, 2 * self._columns)

    def _solved(self, centres: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inverse = Toeplitz(powers, self._columns)
        solved = inverse.solve(self._heard - superposed(centres, self._columns))
        return solved, inverse.precision(2 * self._columns)

    def statistics(self, centres: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        solved, precision = self._solved(centres, powers)
        return matched(solved, 2 * self._columns), precision

    def moments(self, centres: np.ndarray, powers: np.ndarray) -> Moments:
        solved, precision = self._solved(centres, powers)
        mean, variance = at_beams(self._heard - solved), np.clip(1 - precision[..., ::2], 0, 1)
        return Moments(mean.reshape(len(mean), -1), variance.reshape(len(mean), -1))


class AnyBeams:
    """The beams `rows` of any array, on its `DirectionGrid`. That takes the cube of their number."""

    def __init__(self, vectors: np.ndarray, array: AntennaArray, rows: np.ndarray) -> None:
        self._heard, self._rows, self._beams, self._grid = vectors, rows, array.size, grid_of(array)
        self._up, self._across = _atoms(array.rows), _atoms(array.columns)
        self.rows_per_beam = min(array.rows, 2)

    def on_own_grid(self, powers: np.ndarray) -> np.ndarray:
        return powers

    def _superposed(self, gains: np.ndarray) -> np.ndarray:
        across = gains.reshape(-1, gains.shape[-1]) @ self._across.T
        both = self._up @ across.reshape(-1, self._up.shape[1], len(self._across))
        return both.reshape(-1, self._beams)

    def _matched(self, values: np.ndarray) -> np.ndarray:
        beams = np.zeros((len(values), self._beams), complex)
        beams[:, self._rows] = values
        up = self._up.T @ beams.reshape(-1, len(self._up), len(self._across))
        return (up.reshape(-1, len(self._across)) @ self._across).reshape(-1, *self._grid.shape)

    def matched(self) -> np.ndarray:
        return self._matched(self._heard)

    def _solved(self, centres: np.ndarray, tables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whitener = whiteners(self._grid.between(tables, self._rows, self._rows), 1.0)
        residual = np.ascontiguousarray(self._heard - self._superposed(centres)[:, self._rows])
        solved = whitener.mT @ (whitener @ residual[..., None].view(float))
        return self._matched(solved.view(complex)[..., 0]), whitener

    def statistics(self, centres: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        match, whitener = self._solved(centres, self._grid.tables(powers))
        return match, self._grid.quadratic_forms(whitener.mT @ whitener, self._rows)

    def moments(self, centres: np.ndarray, powers: np.ndarray) -> Moments:
        tables = self._grid.tables(powers)
        match, whitener = self._solved(centres, tables)
        explained = whitener @ self._grid.between(tables, self._rows, np.arange(self._beams))
        before = tables[:, :, 0, :, 0].reshape(len(tables), -1)
        variance = np.maximum(before - np.einsum("knm,knm->km", explained, explained), 0)
        mean = self._superposed(centres + powers * match)
        # On a heard beam K⁻¹ gives the variance without a difference of large numbers.
        variance[:, self._rows] = np.clip(1 - np.einsum("knm,knm->km", whitener, whitener), 0, 1)
        return Moments(mean, variance)


def laid_flat(array: AntennaArray) -> AntennaArray:
    """A single column of antennas as a row, which has the same beams. Other arrays stay as they are."""
    if array.columns > 1:
        return array
    return AntennaArray(1, array.rows, array.polarisations) if array.rows > 1 else AntennaArray(1, array.size)


def observed(taps: np.ndarray, rows: np.ndarray, array: AntennaArray) -> Observation:
    """Each user's delays as vectors. taps: (users, delays, heard), on these rows in ascending order."""
    vectors = taps.reshape(-1, len(rows))
    if len(rows) < array.size or (array.rows > 1 and taps.shape[1] * array.size**3 <= MOST_WORK):
        return AnyBeams(vectors, array, rows)
    return WholeRows(vectors, array)


@functools.lru_cache(maxsize=16)
def _atoms(beams: int) -> np.ndarray:
    """What the beams along one axis hear from each of its directions, (beams, directions)."""
    positions = np.arange(2 * beams if beams > 1 else 1) / 2
    return leakage(np.arange(beams)[:, None] - positions, beams).astype(complex)
