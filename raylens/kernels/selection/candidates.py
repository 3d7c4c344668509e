"""The cut from all beams to the few that are worth considering."""

from typing import NamedTuple

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import error_matrix, gram, largest, product


class Shortlist(NamedTuple):
    beams: np.ndarray  # the candidates, best first, (count,)
    leverage: np.ndarray  # (beams,)
    full_errors: np.ndarray  # E's diagonal with all beams, (users,)


def usual_candidates(rf_chains: int) -> int:
    """How many beams to keep when the user does not say. With more, the rate no longer rises."""
    return 2 * rf_chains + 8


@kernel
def shortlist(h: np.ndarray, noise: float, count: int) -> Shortlist:
    """The beams of most leverage, g (HᴴH + Kσ²I)⁻¹ gᴴ.

    At low SNR that is a beam's energy. At high SNR it is its share of each user's energy, so weak users
    keep their beams, and beams that tell two close users apart rank high.
    h: (beams, users).
    """
    beams, users = h.shape
    user_power = 1.0 / (users * noise)
    matrix = error_matrix(gram(h), np.full(users, user_power))
    rows, filtered = np.ascontiguousarray(h).view(np.float64), product(h, matrix).view(np.float64)
    leverage, errors = np.empty(beams), np.empty(users)
    for m in range(beams):
        total = 0.0
        for i in range(2 * users):
            total += rows[m, i] * filtered[m, i]
        leverage[m] = total * user_power
    for k in range(users):
        errors[k] = matrix[k, k].real
    return Shortlist(largest(leverage, count), leverage, errors)
