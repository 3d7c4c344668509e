"""One axis of `raylens.link.grid_transform` as a product. Every second direction is a beam's own."""

import numpy as np

from raylens.kernels.dense import linear
from raylens.kernels.jit import kernel


@kernel
def _product(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    out = np.empty((len(values), matrix.shape[1]), np.float32)
    linear(values, np.zeros(len(values), np.float32), matrix, out)
    return out


@kernel
def with_half_beams(beams: np.ndarray, between: np.ndarray) -> np.ndarray:
    """(count, beams) to (count, 2 · beams). between: from the beams to those halfway, padded to LANES."""
    halves, grid = _product(beams, between), np.empty((len(beams), 2 * beams.shape[1]), np.float32)
    for k in range(len(beams)):
        for m in range(beams.shape[1]):
            grid[k, 2 * m], grid[k, 2 * m + 1] = beams[k, m], halves[k, m]
    return grid


@kernel
def without_half_beams(grid: np.ndarray, back: np.ndarray) -> np.ndarray:
    """Half the adjoint of `with_half_beams`. back: the transpose of its matrix, padded likewise."""
    beams = np.empty((len(grid), grid.shape[1] // 2), np.float32)
    for k in range(len(beams)):
        for m in range(beams.shape[1]):
            beams[k, m] = grid[k, 2 * m + 1]
    leaked = _product(beams, back)
    for k in range(len(beams)):
        for m in range(beams.shape[1]):
            beams[k, m] = np.float32(0.5) * (grid[k, 2 * m] + leaked[k, m])
    return beams
