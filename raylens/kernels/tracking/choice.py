"""Beams from the energy that each user is expected to have on them."""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.logarithm import log64


@kernel
def helpful_beams(
    energy: np.ndarray,
    weights: np.ndarray,
    bonus: np.ndarray,
    noise: float,
    count: int,
    each_first: bool,
    first: np.ndarray,
) -> np.ndarray:
    """One beam at a time: that of the highest bonus + max_k w_k log(1 + energy / what user k holds).

    Args:
        energy: (beams, users).
        weights: (users,).
        bonus: (beams,).
        noise: What a user holds before it has a beam.
        count: The beams to choose.
        each_first: Give no user a second beam before all have one.
        first: Beams that have been chosen already, and begin the result.
    """
    beams, users = energy.shape
    held, gains = np.full(users, noise), np.empty((users, beams))
    for k in range(users):
        for m in range(beams):
            gains[k, m] = weights[k] * log64(1.0 + energy[m, k] / noise)
    offset, waits, best = bonus.copy(), np.zeros(users, np.bool_), np.empty(beams)
    chosen = np.empty(count, np.int64)
    for n in range(count):
        if n == users:
            waits[:] = False
        best[:] = 0.0
        for k in range(users):
            if not waits[k]:
                for m in range(beams):
                    best[m] = max(best[m], gains[k, m])
        beam, user = 0, -1
        for m in range(beams):
            if best[m] + offset[m] > best[beam] + offset[beam]:
                beam = m
        if n < len(first):
            beam = first[n]
        for k in range(users):
            if not waits[k] and (user < 0 or gains[k, beam] > gains[user, beam]):
                user = k
        chosen[n], offset[beam], waits[user] = beam, -np.inf, each_first and n < users
        held[user] += energy[beam, user]
        for m in range(beams):
            gains[user, m] = weights[user] * log64(1.0 + energy[m, user] / held[user])
    return chosen
