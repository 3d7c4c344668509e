"""WMMSE for a channel that is known only as a belief, h_k = mean_k ± direction_k + CN(0, diag variance_k).

A user's rate depends on its own channel alone, so two hypotheses for each user are enough. The objective is
the mean rate over both signs, with the variances as further interference. Channels here are divided by σ.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import error_matrix, normalise, power

TINY = 1e-30
WEAK_STEP = 0.5  # lengthens a weak user's step, to 1.5 times the plain one, so that it is switched off sooner


class _Reception(NamedTuple):
    """Under each hypothesis, (2 · users,)."""

    own: np.ndarray  # the user's own gain
    rest: np.ndarray  # its interference plus noise


@kernel
def _inverse(h: np.ndarray, duals: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """(I + Σ_j d_j h_j h_jᴴ + diag)⁻¹."""
    rows, columns = h.shape
    weighted = np.empty((columns, rows), np.complex128)
    for n in range(rows):
        for j in range(columns):
            weighted[j, n] = h[n, j].conjugate() * duals[j]
    matrix = np.dot(h, weighted)
    for n in range(rows):
        matrix[n, n] += diagonal[n]
    return error_matrix(matrix, np.ones(rows))


@kernel
def _hypotheses(mean: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """[mean + direction, mean − direction], (rf_chains, 2 · users)."""
    rows, users = mean.shape
    h = np.empty((rows, 2 * users), np.complex128)
    for n in range(rows):
        for k in range(users):
            h[n, k], h[n, users + k] = mean[n, k] + direction[n, k], mean[n, k] - direction[n, k]
    return h


@kernel
def _heard(h: np.ndarray) -> int:
    """The number of hypotheses that are not padding, and at least 2."""
    heard = 0
    for j in range(h.shape[1]):
        energy = 0.0
        for n in range(len(h)):
            energy += power(h[n, j])
        heard += energy > 0.0
    return max(heard, 2)


@kernel
def _start(h: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """RZF against both hypotheses, with unit-norm columns."""
    rows, users = mean.shape
    precoder = np.dot(_inverse(h, np.full(2 * users, 1.0 / _heard(h)), np.zeros(rows)), mean)
    for k in range(users):
        energy = TINY
        for n in range(rows):
            energy += power(precoder[n, k])
        for n in range(rows):
            precoder[n, k] /= np.sqrt(energy)
    normalise(precoder)
    return precoder


@kernel
def _receive(h: np.ndarray, variance: np.ndarray, precoder: np.ndarray) -> _Reception:
    rows, users = precoder.shape
    conjugate, spread = np.empty((users, rows), np.complex128), np.zeros(users)
    for n in range(rows):
        total = 0.0
        for k in range(users):
            conjugate[k, n] = precoder[n, k].conjugate()
            total += power(precoder[n, k])
        for k in range(users):
            spread[k] += variance[n, k] * max(total - power(precoder[n, k]), 0.0)
    gains = np.dot(conjugate, h)
    own, rest = np.empty(2 * users, np.complex128), np.empty(2 * users)
    for j in range(2 * users):
        k = j % users
        own[j], rest[j] = gains[k, j].conjugate(), 1.0 + spread[k]
        for i in range(users):
            rest[j] += power(gains[i, j]) if i != k else 0.0
    return _Reception(own, rest)


@kernel
def _rate(reception: _Reception) -> float:
    """The objective at equal weights, in nats."""
    rate = 0.0
    for j in range(len(reception.own)):
        rate += 0.5 * np.log1p(power(reception.own[j]) / reception.rest[j])
    return rate


@kernel
def _step(
    h: np.ndarray, variance: np.ndarray, precoder: np.ndarray, reception: _Reception, weights: np.ndarray
) -> None:
    """Update the precoder, which gives this reception, in place.

    Each column solves its own stationarity condition with the others fixed. WMMSE has the same fixed points,
    but keeps a user's own terms in the matrix, which makes it crawl at high SINR.
    """
    rows, users = precoder.shape
    own, rest = reception
    duals, targets, sinr = np.empty(2 * users), np.empty(2 * users, np.complex128), np.empty(2 * users)
    total = TINY
    for j in range(2 * users):
        sinr[j] = power(own[j]) / rest[j]
        scale = weights[j % users] / (rest[j] + power(own[j]))
        duals[j], targets[j] = sinr[j] * scale, own[j] * scale
        total += duals[j]
    for j in range(2 * users):
        duals[j] /= total
        targets[j] /= total
    diagonal, kept = np.zeros(rows), np.empty((rows, users), np.complex128)
    for n in range(rows):
        for k in range(users):
            weight = (duals[k] + duals[users + k]) * variance[n, k]
            diagonal[n] += weight
            kept[n, k] = weight * precoder[n, k]  # a user's own error is no interference
    inverse = _inverse(h, duals, diagonal)
    x, y = np.dot(inverse, h), np.dot(inverse, kept)
    for k in range(users):
        j = users + k
        first, second, cross, on_first, on_second = 0.0, 0.0, 0j, 0j, 0j
        for n in range(rows):
            plus, minus = h[n, k].conjugate(), h[n, j].conjugate()
            first, second = first + (plus * x[n, k]).real, second + (minus * x[n, j]).real
            cross, on_first, on_second = (
                cross + plus * x[n, j],
                on_first + plus * y[n, k],
                on_second + minus * y[n, k],
            )
        # Woodbury's identity takes the user's two hypotheses out of the inverse again.
        first, second = 1.0 - duals[k] * first, 1.0 - duals[j] * second
        on_first, on_second = targets[k] + duals[k] * on_first, targets[j] + duals[j] * on_second
        scale = 1.0 / max(first * second - duals[k] * duals[j] * power(cross), 1e-14)
        a = (second * on_first + duals[k] * cross * on_second) * scale
        b = (first * on_second + duals[j] * cross.conjugate() * on_first) * scale
        before, after = TINY, TINY
        for n in range(rows):
            before += power(precoder[n, k])
            precoder[n, k] = y[n, k] + a * x[n, k] + b * x[n, j]
            after += power(precoder[n, k])
        # At high SINR the new amplitude goes as the inverse of the old, so half the step lands on the answer.
        factor = (after / before) ** (WEAK_STEP / (1.0 + 0.5 * (sinr[k] + sinr[j])) - 0.25)
        for n in range(rows):
            precoder[n, k] *= factor if after > 2 * TINY else 0.0
    normalise(precoder)


@kernel
def robust_steps(mean: np.ndarray, direction: np.ndarray, variance: np.ndarray, steps: int) -> np.ndarray:
    """The precoder after some steps. All are (rf_chains, users); rows and columns of zeros are padding."""
    return weighted_steps(mean, direction, variance, np.ones(mean.shape[1]), steps)


@kernel
def weighted_steps(
    mean: np.ndarray, direction: np.ndarray, variance: np.ndarray, weights: np.ndarray, steps: int
) -> np.ndarray:
    """`robust_steps` on a weighted sum of the users' rates."""
    h = _hypotheses(mean, direction)
    precoder = _start(h, mean)
    for _ in range(steps):
        _step(h, variance, precoder, _receive(h, variance, precoder), weights)
    return precoder


@kernel
def robust_wmmse(
    mean: np.ndarray, direction: np.ndarray, variance: np.ndarray, iterations: int, tolerance: float
) -> tuple[np.ndarray, float]:
    """Steps, until one changes the objective by less than `tolerance` of it.

    Returns the best precoder on the way, and its objective in nats.
    """
    h = _hypotheses(mean, direction)
    precoder = _start(h, mean)
    best, most, last, weights = precoder.copy(), -1.0, -1.0, np.ones(mean.shape[1])
    for _ in range(iterations):
        reception = _receive(h, variance, precoder)
        rate = _rate(reception)
        if rate > most:
            best, most = precoder.copy(), rate
        if not abs(rate - last) > tolerance * rate:
            break
        _step(h, variance, precoder, reception, weights)
        last = rate
    return best, most


@kernel
def mean_robust_rate(mean: np.ndarray, direction: np.ndarray, variance: np.ndarray, noise: float) -> float:
    """The objective after a short run, as a mean over the first axis. This belief is not divided by σ."""
    rate, scale = 0.0, 1.0 / np.sqrt(noise)
    for n in range(len(mean)):
        rate += robust_wmmse(mean[n] * scale, direction[n] * scale, variance[n] / noise, 10, 1e-4)[1] / len(
            mean
        )
    return rate
