"""The cut from all beams to the few that are worth considering."""

from typing import NamedTuple

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import error_matrix, gram, largest
from raylens.kernels.selection.tracker import start_from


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
    users = h.shape[1]
    powers = np.full(users, 1.0 / (users * noise))
    _, _, leverage, errors = start_from(h, powers, error_matrix(gram(h), powers))
    return Shortlist(largest(leverage, count), leverage, errors)
