"""The classical selectors that add or drop one beam at a time."""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import best_free, error_matrix, gram, power
from raylens.kernels.selection.tracker import Tracker, add_greedily, new_tracker, start, start_from, update

# Of the mean user's energy. It keeps a singular Gram matrix invertible, and is the smallest whose
# second-order effects, which decide while the matrix is singular, stay well above rounding error.
RIDGE = 1e-6


@kernel
def greedy_beams(h: np.ndarray, rf_chains: int, noise: float) -> np.ndarray:
    """Add by largest g (G + Kσ²I)⁻¹ gᴴ. h: (beams, users). Returns (rf_chains,)."""
    beams, users = h.shape
    tracker, chosen = new_tracker(beams, users), np.empty(rf_chains, np.int64)
    start(tracker, h, 1.0 / (users * noise))
    add_greedily(tracker, np.ones(beams, np.bool_), chosen)
    return chosen


@kernel
def _inverse_ridge(h: np.ndarray) -> float:
    energy = 0.0
    for z in h.reshape(-1):
        energy += power(z)
    return h.shape[1] / (RIDGE * energy) if energy > 0.0 else 1.0


@kernel
def _trace_drops(tracker: Tracker, sign: float) -> np.ndarray:
    """The fall in tr G⁻¹ if each beam were added (sign 1) or removed (sign −1)."""
    _, filters, gains, errors = tracker
    drops = np.zeros(len(gains))
    for k in range(len(errors)):
        for m in range(len(gains)):
            drops[m] += filters[k, 0, m] * filters[k, 0, m] + filters[k, 1, m] * filters[k, 1, m]
    for m in range(len(gains)):
        drops[m] *= sign / max(1.0 + sign * gains[m], 1e-14)
    return drops


@kernel
def interference_aware_beams(h: np.ndarray, rf_chains: int) -> np.ndarray:
    """Users keep a strongest beam that is nobody else's; then add by largest ‖gG⁻¹‖² / (1 + gG⁻¹gᴴ)."""
    beams, users = h.shape
    strongest, claims = np.zeros(users, np.int64), np.zeros(beams, np.int64)
    for k in range(users):
        for m in range(beams):
            if power(h[m, k]) > power(h[strongest[k], k]):
                strongest[k] = m
        claims[strongest[k]] += power(h[strongest[k], k]) > 0.0
    tracker, chosen = new_tracker(beams, users), np.empty(rf_chains, np.int64)
    start(tracker, h, _inverse_ridge(h))
    free = np.ones(beams, np.bool_)
    own = 0
    for m in range(beams):
        if claims[m] == 1:
            chosen[own] = m
            own += 1
    for step in range(rf_chains):
        if step >= own:
            chosen[step] = best_free(_trace_drops(tracker, 1.0), free)
        free[chosen[step]] = False
        update(tracker, chosen[step], 1.0)
    return chosen


@kernel
def max_sinr_beams(h: np.ndarray, rf_chains: int) -> np.ndarray:
    """From all beams, drop by smallest ‖gG⁻¹‖² / (1 − gG⁻¹gᴴ)."""
    beams, users = h.shape
    powers = np.full(users, _inverse_ridge(h))
    tracker = start_from(h, powers, error_matrix(gram(h), powers))
    kept = np.ones(beams, np.bool_)
    for _ in range(beams - rf_chains):
        beam = best_free(_trace_drops(tracker, -1.0), kept)
        kept[beam] = False
        update(tracker, beam, -1.0)
    return np.flatnonzero(kept)
