"""Between the beams and the grid of `raylens.link.directions`, in float32 and in n log n time.

Beams are (..., rows, columns), and the grid is (..., vertical, horizontal). With G the grid's atoms, G Gᵀ is
the number of directions for each beam. So `to_beams` undoes `to_grid`.
"""

import functools

import numpy as np

from raylens.kernels.dense import LANES
from raylens.kernels.estimation.half_beams import with_half_beams, without_half_beams
from raylens.link.directions import leakage

MOST_BY_MATRIX = 512  # beams along one axis; beyond, a convolution by FFT is faster than a product


@functools.lru_cache(maxsize=32)
def axis_atoms(beams: int) -> np.ndarray:
    """What the beams along one axis hear from each of its directions, (beams, directions)."""
    directions = np.arange(2 * beams if beams > 1 else 1) / 2
    return leakage(np.arange(beams)[:, None] - directions, beams).astype(np.float32)


def to_grid(beams: np.ndarray) -> np.ndarray:
    """Gᵀ h: how well each direction matches."""
    across = _last_to_grid(beams)
    return across if beams.shape[-2] == 1 else np.ascontiguousarray(_last_to_grid(across.mT).mT)


def to_beams(grid: np.ndarray) -> np.ndarray:
    """The sum of paths from all directions, over the number of directions for each beam."""
    across = _last_to_beams(grid)
    return across if grid.shape[-2] == 1 else np.ascontiguousarray(_last_to_beams(across.mT).mT)


def _last_to_grid(values: np.ndarray) -> np.ndarray:
    *rest, beams = values.shape
    if beams == 1:
        return values.copy()
    if beams <= MOST_BY_MATRIX:
        return with_half_beams(_rows(values), _halfway(beams)[0]).reshape(*rest, -1)
    spread = np.zeros((*rest, 2 * beams), np.float32)
    spread[..., ::2] = values
    return _leaked(spread)


def _last_to_beams(values: np.ndarray) -> np.ndarray:
    *rest, directions = values.shape
    if directions == 1:
        return values.copy()
    if directions <= 2 * MOST_BY_MATRIX:
        return without_half_beams(_rows(values), _halfway(directions // 2)[1]).reshape(*rest, -1)
    return _leaked(values)[..., ::2] / 2


def _rows(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).reshape(-1, values.shape[-1])


@functools.lru_cache(maxsize=32)
def _halfway(beams: int) -> list[np.ndarray]:
    """The atoms between the beams, and their transpose."""
    between, padding = axis_atoms(beams)[:, 1::2], [(0, 0), (0, padded_length(beams) - beams)]
    return [np.ascontiguousarray(np.pad(matrix, padding)) for matrix in (between, between.T)]


def padded_length(count: int) -> int:
    """A multiple of LANES. Long rows get an odd one, so that they fall into different cache sets."""
    lanes = -(-count // LANES)
    return LANES * (lanes | 1 if lanes >= 16 else lanes)


def _leaked(values: np.ndarray) -> np.ndarray:
    """The convolution of the last axis, in steps of half a beam, with a beam's pattern."""
    count = values.shape[-1]
    spectrum = np.fft.rfft(values, 2 * count) * _pattern_spectrum(count)
    return np.ascontiguousarray(np.fft.irfft(spectrum)[..., :count])


@functools.lru_cache(maxsize=8)
def _pattern_spectrum(directions: int) -> np.ndarray:
    steps = np.fft.fftfreq(2 * directions, 1 / (2 * directions))
    return np.fft.rfft(leakage(steps / 2, directions // 2)).astype(np.complex64)
