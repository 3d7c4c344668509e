"""Choosing users and beams together, one pair at a time, or the users alone."""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import error_matrix, gram, largest, power

OFFERED = 3  # each user's strongest free beams


@kernel
def _weighted_rate(
    g: np.ndarray, row: np.ndarray, users: np.ndarray, weights: np.ndarray, share: float
) -> float:
    """Of the MMSE uplink with one more beam, at powers of `share` times the weights. g: of all users."""
    count = len(users)
    part, powers, rate = np.empty((count, count), np.complex128), np.empty(count), 0.0
    for i in range(count):
        powers[i] = share * weights[users[i]]
        for k in range(count):
            part[i, k] = g[users[i], users[k]] + row[users[i]].conjugate() * row[users[k]]
    errors = error_matrix(part, powers)
    for i in range(count):
        rate -= weights[users[i]] * np.log(max(errors[i, i].real, 1e-300))
    return rate


@kernel
def greedy_pairs(h: np.ndarray, rf_chains: int, weights: np.ndarray, share: float) -> tuple:
    """Add the user and the beam that raise the weighted sum-rate most; once no user is left, just a beam.

    h: (beams, users), over σ. Returns the users, (at most rf_chains,), and the beams, (rf_chains,).
    """
    beams, users = h.shape
    ranked, energy = np.empty((users, min(rf_chains + OFFERED, beams)), np.int64), np.empty(beams)
    for k in range(users):
        for m in range(beams):
            energy[m] = power(h[m, k])
        for place, beam in enumerate(largest(energy, ranked.shape[1])):
            ranked[k, place] = beam
    served, chosen = np.zeros(min(users, rf_chains), np.int64), np.empty(rf_chains, np.int64)
    waiting, free, g = (
        np.ones(users, np.bool_),
        np.ones(beams, np.bool_),
        np.zeros((users, users), np.complex128),
    )
    for step in range(rf_chains):
        most, user, beam, adding = -np.inf, -1, -1, step < users
        for k in range(users):
            offered = 0
            for m in ranked[k]:
                if free[m] and offered < OFFERED and (waiting[k] or not adding):
                    offered += 1
                    if adding:
                        served[step] = k
                    rate = _weighted_rate(g, h[m], served[: step + 1], weights, share)
                    if rate > most or beam < 0:
                        most, user, beam = rate, k, m
        chosen[step], free[beam], waiting[user] = beam, False, False
        if adding:
            served[step] = user
        for i in range(users):
            for k in range(users):
                g[i, k] += h[beam, i].conjugate() * h[beam, k]
    return served, chosen


@kernel
def greedy_users(h: np.ndarray, count: int, weights: np.ndarray, share: float) -> np.ndarray:
    """`greedy_pairs` when all beams of h are chosen already. Returns the users, (count,)."""
    users, g = h.shape[1], gram(h)
    served, waiting, no_beam = (
        np.zeros(count, np.int64),
        np.ones(users, np.bool_),
        np.zeros(users, np.complex128),
    )
    for step in range(count):
        most, user = -np.inf, -1
        for k in range(users):
            if waiting[k]:
                served[step] = k
                rate = _weighted_rate(g, no_beam, served[: step + 1], weights, share)
                if rate > most or user < 0:
                    most, user = rate, k
        served[step], waiting[user] = user, False
    return served
