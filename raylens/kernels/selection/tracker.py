"""Rank-one bookkeeping of E = (I + Σ_chosen g_mᴴ g_m)⁻¹ as beams are added and removed.

g_m is a beam's row of the channel, scaled by the root of each user's power over the noise.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.dense import real_product
from raylens.kernels.jit import kernel
from raylens.kernels.linalg import best_free, power


class Tracker(NamedTuple):
    """Real and imaginary parts are kept apart, so that loops over beams vectorise."""

    rows: np.ndarray  # g_m, (users, 2, beams)
    filters: np.ndarray  # v_m = E g_mᴴ, (users, 2, beams)
    gains: np.ndarray  # c_m = g_m E g_mᴴ, (beams,)
    errors: np.ndarray  # E's diagonal, (users,)


@kernel
def new_tracker(beams: int, users: int) -> Tracker:
    """Room for a tracker."""
    return Tracker(np.empty((users, 2, beams)), np.empty((users, 2, beams)), np.empty(beams), np.empty(users))


@kernel
def start(tracker: Tracker, h: np.ndarray, user_power: float) -> None:
    """Set a tracker to "nothing chosen". h: (beams, at least the tracker's users)."""
    rows, filters, gains, errors = tracker
    scale = np.sqrt(user_power)
    for m in range(len(gains)):
        gains[m] = 0.0
    for k in range(len(errors)):
        errors[k] = 1.0
        for m in range(len(gains)):
            z = h[m, k] * scale
            rows[k, 0, m], rows[k, 1, m] = z.real, z.imag
            filters[k, 0, m], filters[k, 1, m] = z.real, -z.imag
            gains[m] += power(z)


@kernel
def start_from(h: np.ndarray, powers: np.ndarray, errors: np.ndarray) -> Tracker:
    """The tracker of a selection whose E is known. h: (beams, users). errors: (users, users)."""
    tracker = new_tracker(h.shape[0], h.shape[1])
    restart(tracker, h, powers, errors)
    return tracker


@kernel
def restart(tracker: Tracker, h: np.ndarray, powers: np.ndarray, errors: np.ndarray) -> None:
    """`start_from`, in place."""
    beams, users = h.shape
    rows, filters, gains, diagonal = tracker
    mapping = np.empty((2 * users, 2 * users))  # g → E gᴴ, on real and imaginary parts
    for k in range(users):
        scale, diagonal[k] = np.sqrt(powers[k]), errors[k, k].real
        for m in range(beams):
            rows[k, 0, m], rows[k, 1, m] = h[m, k].real * scale, h[m, k].imag * scale
        for j in range(users):
            z = errors[k, j]
            mapping[2 * k, 2 * j], mapping[2 * k, 2 * j + 1] = z.real, z.imag
            mapping[2 * k + 1, 2 * j], mapping[2 * k + 1, 2 * j + 1] = z.imag, -z.real
    real_product(mapping, rows.reshape(2 * users, beams), filters.reshape(2 * users, beams), False)
    for m in range(beams):
        gains[m] = 0.0
    for k in range(users):
        for m in range(beams):
            gains[m] += rows[k, 0, m] * filters[k, 0, m] - rows[k, 1, m] * filters[k, 1, m]


@kernel
def update(tracker: Tracker, beam: int, sign: float) -> None:
    """Add (sign 1) or remove (sign −1) a beam: E ← E − v vᴴ / (c + sign)."""
    rows, filters, gains, errors = tracker
    beams = len(gains)
    scale = sign / max(1.0 + sign * gains[beam], 1e-14)
    real, imag = np.zeros(beams), np.zeros(beams)  # g_m v
    for k in range(len(errors)):
        a, b = filters[k, 0, beam], filters[k, 1, beam]
        for m in range(beams):
            real[m] += rows[k, 0, m] * a - rows[k, 1, m] * b
            imag[m] += rows[k, 0, m] * b + rows[k, 1, m] * a
    for k in range(len(errors)):
        a, b = filters[k, 0, beam], filters[k, 1, beam]
        errors[k] = max(errors[k] - (a * a + b * b) * scale, 1e-15)
        a, b = a * scale, b * scale
        for m in range(beams):
            filters[k, 0, m] -= a * real[m] + b * imag[m]
        for m in range(beams):
            filters[k, 1, m] -= b * real[m] - a * imag[m]
    for m in range(beams):
        gains[m] = max(gains[m] - (real[m] * real[m] + imag[m] * imag[m]) * scale, 0.0)


@kernel
def add_greedily(tracker: Tracker, free: np.ndarray, chosen: np.ndarray) -> None:
    """Fill `chosen` with the free beams that raise the log-determinant most, one at a time."""
    for step in range(len(chosen)):
        beam = best_free(tracker.gains, free)
        chosen[step], free[beam] = beam, False
        if step < len(chosen) - 1:
            update(tracker, beam, 1.0)
