"""The beamspace covariance of independent paths, entry by entry from a few tables.

Along a row of M beams, a path at x shows as a_m = sin π(m − x) / (M sin(π(m − x)/M)). For m ≠ n,

    a_m a_n = (g_m − g_n) κ_(n−m),  g_m = sin² π(m − x) cot(π(m − x)/M) / M²,  κ_d = (−1)^d / sin(πd/M).

So the sums of a_m² and of g_m over all paths give every entry. A planar array has that on both axes, which
makes four tables. `raylens.link.directions` fills them.
"""

import numpy as np

from raylens.kernels.jit import kernel


@kernel
def covariance_between(
    tables: np.ndarray, first: np.ndarray, second: np.ndarray, up: np.ndarray, across: np.ndarray
) -> np.ndarray:
    """The covariance of two lists of beams, (users, first, second).

    tables: (users, polarisations, 2, rows, 2, columns), with a² at index 0 and g at 1. A list is
    (3, beams): polarisations, rows and columns. `up` and `across` hold κ by d, with 1 at d = 0.
    """
    if len(up) == 1 and len(across) > 1:
        return _on_one_row(tables, first, second, across)
    out = np.zeros((len(tables), first.shape[1], second.shape[1]))
    for k in range(len(tables)):
        for i in range(first.shape[1]):
            own, r, c = tables[k, first[0, i]], first[1, i], first[2, i]
            for j in range(second.shape[1]):
                if second[0, j] != first[0, i]:
                    continue
                other_r, other_c = second[1, j], second[2, j]
                high, wide = int(r != other_r), int(c != other_c)
                value = own[high, r, wide, c] - wide * own[high, r, wide, other_c]
                if high:
                    value -= own[1, other_r, wide, c] - wide * own[1, other_r, wide, other_c]
                out[k, i, j] = value * up[other_r - r] * across[other_c - c]
    return out


@kernel
def _on_one_row(tables: np.ndarray, first: np.ndarray, second: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The fast path, whose innermost loop looks nothing up."""
    users, count = len(tables), second.shape[1]
    out, others, couplings = (
        np.empty((users, first.shape[1], count)),
        np.empty((users, count)),
        np.empty(count),
    )
    for k in range(users):
        for j in range(count):
            others[k, j] = tables[k, second[0, j], 0, 0, 1, second[2, j]]
    for i in range(first.shape[1]):
        side, column, itself = first[0, i], first[2, i], -1
        for j in range(count):
            couplings[j] = across[second[2, j] - column] if second[0, j] == side else 0.0
            if second[0, j] == side and second[2, j] == column:
                itself = j
        for k in range(users):
            own = tables[k, side, 0, 0, 1, column]
            for j in range(count):
                out[k, i, j] = (own - others[k, j]) * couplings[j]
            if itself >= 0:
                out[k, i, itself] = tables[k, side, 0, 0, 0, column]
    return out


@kernel
def add_to_tables(
    matrices: np.ndarray, beams: np.ndarray, up: np.ndarray, across: np.ndarray, tables: np.ndarray
) -> None:
    """The adjoint of `covariance_between`, for symmetric matrices, (users, beams, beams), on one list."""
    for k in range(len(tables)):
        for i in range(beams.shape[1]):
            own, r, c = tables[k, beams[0, i]], beams[1, i], beams[2, i]
            for j in range(beams.shape[1]):
                if beams[0, j] != beams[0, i]:
                    continue
                other_r, other_c = beams[1, j], beams[2, j]
                high, wide = int(r != other_r), int(c != other_c)
                value = matrices[k, i, j] * up[other_r - r] * across[other_c - c]
                # By symmetry, the entry (j, i) adds as much to the same places.
                own[high, r, wide, c] += 2 * value if high or wide else value
                if high and wide:
                    own[1, r, 1, other_c] -= 2 * value
