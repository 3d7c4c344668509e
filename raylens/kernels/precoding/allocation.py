"""The best precoder for each objective, as power control on the dual uplink.

`raylens.kernels.precoding.duality` explains that uplink. Any objective needs only two things of it: each
user's SINR, and the share C_jk of user j's interference and noise that user k causes, which is
−∂log SINR_j / ∂log q_k.
Under a belief, the other users' error directions and variances interfere too, and duality still holds.
Channels here are divided by σ.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import error_matrix, gram, normalise, power
from raylens.kernels.precoding.duality import OFF, USELESS, downlink_precoder

SUM_RATE, MAX_MIN, PROPORTIONAL_FAIR = range(3)  # as in `raylens.link.problem.OBJECTIVES`
UNHEARD = 1e-9  # a certain user with less energy is left out, as its rate drowns in the rounding of E


class Rows(NamedTuple):
    """A belief about the chosen beams. The first three are (rf_chains, users)."""

    mean: np.ndarray
    direction: np.ndarray
    variance: np.ndarray
    certain: bool  # then the direction and the variance are not read


class Point(NamedTuple):
    powers: np.ndarray  # q, (users,)
    sinr: np.ndarray  # (users,)
    shares: np.ndarray  # C, (users, users), with zeros on its diagonal
    value: float  # the objective, in a form that is smooth near 0


@kernel
def _solve(matrix: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Gauss-Jordan on an M-matrix, which needs no pivoting. targets: (count, users). Both are overwritten."""
    for j in range(len(matrix)):
        matrix[j, j] = max(matrix[j, j], 1e-300)
        for i in range(len(matrix)):
            factor = matrix[i, j] / matrix[j, j] if i != j else 0.0
            for k in range(j + 1, len(matrix)):
                matrix[i, k] -= factor * matrix[j, k]
            for n in range(len(targets)):
                targets[n, i] -= factor * targets[n, j]
    for j in range(len(matrix)):
        for n in range(len(targets)):
            targets[n, j] /= matrix[j, j]
    return targets


@kernel
def _receivers(rows: Rows, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Under a belief: unit MMSE filters, (rf_chains, users), and the gain of user j in filter k."""
    mean, direction, variance, _ = rows
    chains, users = mean.shape
    spreads = np.empty((users, chains, chains), np.complex128)
    total = np.zeros((chains, chains), np.complex128)
    for k in range(users):
        for m in range(chains):
            for n in range(chains):
                spread = mean[m, k] * mean[n, k].conjugate() + direction[m, k] * direction[n, k].conjugate()
                spreads[k, m, n] = powers[k] * (spread + (variance[m, k] if m == n else 0.0))
                total[m, n] += spreads[k, m, n]
    filters, gains, ones = np.zeros((chains, users), np.complex128), np.empty((users, users)), np.ones(chains)
    for k in range(users):
        for m in range(chains):
            for n in range(chains):
                spreads[k, m, n] = total[m, n] - spreads[k, m, n]  # a user's own error is no interference
        inverse, energy = error_matrix(spreads[k], ones), 1e-300
        for m in range(chains):
            for n in range(chains):
                filters[m, k] += inverse[m, n] * mean[n, k]
            energy += power(filters[m, k])
        for m in range(chains):
            filters[m, k] *= 1.0 / np.sqrt(energy)
        for j in range(users):
            along, across, scattered = 0j, 0j, 0.0
            for m in range(chains):
                along += filters[m, k].conjugate() * mean[m, j]
                across += filters[m, k].conjugate() * direction[m, j]
                scattered += power(filters[m, k]) * variance[m, j]
            gains[j, k] = power(along) + (power(across) + scattered if j != k else 0.0)
    return filters, gains


@kernel
def point_at(rows: Rows, g: np.ndarray, objective: int, weights: np.ndarray, powers: np.ndarray) -> Point:
    """The powers are first scaled to a sum of 1, in place. Users of weight 0 do not count."""
    users, total = len(powers), 1e-300
    for k in range(users):
        total += powers[k]
    for k in range(users):
        powers[k] = max(powers[k] / total, OFF if objective == SUM_RATE else 1e-30)
    sinr, shares = np.empty(users), np.empty((users, users))
    if rows.certain:
        errors = error_matrix(g, powers)
        for j in range(users):
            own = max(errors[j, j].real, 1e-300)
            sinr[j], scale = (1.0 - own) / own, 1.0 / (own * max(1.0 - own, 1e-15))
            for k in range(users):
                shares[j, k] = min(power(errors[j, k]) * scale, 1.0) if k != j else 0.0
    else:
        gains = _receivers(rows, powers)[1]
        for j in range(users):
            rest = 1.0
            for k in range(users):
                shares[j, k] = powers[k] * gains[k, j] if k != j else 0.0
                rest += shares[j, k]
            sinr[j] = powers[j] * gains[j, j] / rest
            for k in range(users):
                shares[j, k] /= rest
    value = np.inf if objective == MAX_MIN else 0.0
    for k in range(users):
        sinr[k] = max(sinr[k], 1e-30)
        if weights[k] > 0.0 and objective == MAX_MIN:
            value = min(value, np.log(sinr[k]))
        elif weights[k] > 0.0:
            value += weights[k] * np.log1p(sinr[k]) if objective == SUM_RATE else np.log(np.log1p(sinr[k]))
    return Point(powers, sinr, shares, value)


@kernel
def _balance(now: Point, weights: np.ndarray) -> np.ndarray:
    """Newton's step on log q towards equal SINRs, at the same total power."""
    users = len(weights)
    matrix, targets = np.empty((users, users)), np.zeros((2, users))
    for j in range(users):
        for k in range(users):
            matrix[j, k] = 1.0 if j == k else -now.shares[j, k] * (weights[j] > 0.0)
        if weights[j] > 0.0:
            targets[0, j], targets[1, j] = 1.0, np.log(now.sinr[j])
    solved, step, lift, level = _solve(matrix, targets), np.empty(users), 1e-300, 0.0
    for k in range(users):
        lift, level = lift + now.powers[k] * solved[0, k], level + now.powers[k] * solved[1, k]
    for k in range(users):
        step[k] = level / lift * solved[0, k] - solved[1, k]
    return step


@kernel
def multipliers(now: Point) -> np.ndarray:
    """At equal SINRs, how much each user's counts for the common one: λ ∝ (I − Cᵀ)⁻¹ q, at any scale."""
    users = len(now.powers)
    matrix, targets = np.empty((users, users)), np.empty((1, users))
    for j in range(users):
        targets[0, j] = now.powers[j]
        for k in range(users):
            matrix[j, k] = 1.0 if j == k else -now.shares[k, j]
    return _solve(matrix, targets)[0]


@kernel
def water_filling_step(now: Point, objective: int, weights: np.ndarray) -> np.ndarray:
    """The step in q to where each user's gain is the Lagrange multiplier plus its harm to the others."""
    users = len(weights)
    slopes, harms, floors, step = np.empty(users), np.zeros(users), np.zeros(users), np.empty(users)
    low, high = 0.0, 0.0
    for j in range(users):
        slope = weights[j] if objective == SUM_RATE else weights[j] / np.log1p(now.sinr[j])
        slopes[j] = slope * now.sinr[j] / (1.0 + now.sinr[j])
        for k in range(users):
            harms[k] += slopes[j] * now.shares[j, k] / now.powers[k]
        if objective == SUM_RATE:
            slopes[j], floors[j] = slope, now.powers[j] / now.sinr[j]
        high += slopes[j]
    for _ in range(48):
        multiplier, total = 0.5 * (low + high), 0.0
        for k in range(users):
            step[k] = max(slopes[k] / (multiplier + harms[k]) - floors[k], 0.0)
            total += step[k]
        low, high = (multiplier, high) if total > 1.0 else (low, multiplier)
    for k in range(users):
        step[k] = step[k] / (total + 1e-300) - now.powers[k]
    return step


@kernel
def most_harmful(now: Point, weights: np.ndarray) -> int:
    """The user whose absence should raise the weighted sum-rate most, or −1. See `duality.margins`."""
    worst, most, users = -1, USELESS, len(weights)
    multiplier = 0.0
    for j in range(users):
        left = 1.0
        for k in range(users):
            left -= now.shares[j, k]
        multiplier += weights[j] * now.sinr[j] / (1.0 + now.sinr[j]) * left
    for k in range(users):
        gain = multiplier * now.powers[k] - weights[k] * np.log1p(now.sinr[k])
        for j in range(users):
            freed = now.shares[j, k] * now.sinr[j] / (1.0 + now.sinr[j]) * (1.0 + now.sinr[k])
            gain -= weights[j] * np.log(max(1.0 - freed, 1e-12)) if freed > 1e-3 else 0.0
        if gain > most:
            worst, most = k, gain
    return worst


@kernel
def allocate_powers(rows: Rows, objective: int, weights: np.ndarray, steps: int, tolerance: float) -> Point:
    """From powers in proportion to the weights, until a step gains less than `tolerance`. No step loses.

    Under max-min this ends at the global optimum, and under the others at a local one.
    """
    g, weights, anyone = gram(rows.mean), weights.copy(), False
    for k in range(len(weights)):
        weights[k] *= g[k, k].real > (UNHEARD if rows.certain else 0.0)
        anyone |= weights[k] > 0.0
    now = point_at(rows, g, objective, weights, weights.copy())
    for _ in range(steps * anyone):
        before, length = now.value, 1.0
        step = _balance(now, weights) if objective == MAX_MIN else water_filling_step(now, objective, weights)
        while length > 1e-3 and not now.value > before:
            powers = now.powers.copy()
            for k in range(len(powers)):
                moved = length * step[k]
                powers[k] = (
                    powers[k] * np.exp(min(moved, 50.0)) if objective == MAX_MIN else powers[k] + moved
                )
            trial, length = point_at(rows, g, objective, weights, powers), length / 3
            now = trial if trial.value > now.value else now
        worst = most_harmful(now, weights) if objective == SUM_RATE else -1
        if worst >= 0:
            powers = now.powers.copy()
            powers[worst] = 0.0
            trial = point_at(rows, g, objective, weights, powers)
            now = trial if trial.value > now.value else now
        if not now.value - before > tolerance * (now.value if objective == SUM_RATE else 1.0):
            break
    return now


@kernel
def precoder_at(rows: Rows, point: Point) -> np.ndarray:
    """The downlink precoder with the uplink's SINRs, (rf_chains, users), of Frobenius norm 1."""
    if rows.certain:
        return downlink_precoder(rows.mean, point.powers, error_matrix(gram(rows.mean), point.powers))
    precoder, gains = _receivers(rows, point.powers)
    users = len(gains)
    for j in range(users):
        for k in range(users):
            gains[j, k] = max(gains[j, j] / point.sinr[j], 1.0) if j == k else -gains[j, k]
    shares = _solve(gains, np.ones((1, users)))[0]
    for m in range(len(precoder)):
        for k in range(users):
            precoder[m, k] *= np.sqrt(max(shares[k], 0.0))
    normalise(precoder)
    return precoder
