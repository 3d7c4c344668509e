"""The inverse of a Cholesky factor, for many matrices of about a hundred rows."""

import numpy as np

from raylens.kernels.dense import DOUBLE_LANES, ROWS, product_on_columns
from raylens.kernels.jit import kernel


@kernel
def whiteners(covariances: np.ndarray, noise: float) -> np.ndarray:
    """L⁻¹ for each L Lᵀ = C + noise · I. covariances: (users, beams, beams).

    Row operations turn [C + noise · I, I] into [Lᵀ, L⁻¹]. What the earlier rows take from a block of rows is
    one matrix product.
    """
    count = covariances.shape[1]
    inverses, width = np.empty(covariances.shape), 2 * count + DOUBLE_LANES
    reduced, taken = np.zeros((count, width)), np.zeros((ROWS, width))
    for k in range(len(covariances)):
        for first in range(0, count, ROWS):
            last = min(first + ROWS, count)
            product_on_columns(reduced[:first, first:last].T, reduced[:first], taken, first, count + last)
            for i in range(first, last):
                row = reduced[i, first : count + last]
                own, earlier = covariances[k, i, first:], taken[i - first, first:]
                for n in range(len(row)):
                    row[n] = -earlier[n]
                for n in range(len(own)):
                    row[n] += own[n]
                row[count + i - first] = 1.0
                _reduce(reduced, first, i, count + last, noise)
                for n in range(count):
                    inverses[k, i, n] = reduced[i, count + n]
    return inverses


@kernel
def _reduce(reduced: np.ndarray, first: int, i: int, end: int, noise: float) -> None:
    """Take the block's earlier rows from row i, and divide it by the root of its pivot."""
    row = reduced[i, first:end]
    for j in range(first, i):
        other, factor = reduced[j, first:end], reduced[j, i]
        for n in range(len(row)):
            row[n] -= factor * other[n]
    scale = 1.0 / np.sqrt(max(reduced[i, i], 0.0) + noise)  # no pivot is below the noise but for rounding
    for n in range(len(row)):
        row[n] *= scale
