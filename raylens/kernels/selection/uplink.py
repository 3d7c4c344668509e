"""Exchanges of beams in the dual uplink of a belief, where each user has a receiver of its own.

User k sends with the power q_k, and its second moment is R_k = m_k m_kᴴ + d_k d_kᴴ + diag v_k, from its mean,
error direction and variances. Its own error does not disturb it, so on the chosen beams

    SINR_k = q_k m_kᴴ B_k⁻¹ m_k,  where B_k = I + Σ_{i≠k} q_i R_i.

The kernel of `elimination` shares one matrix among the users, and so can only approximate that. Channels here
are divided by σ.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import power
from raylens.kernels.logarithm import log64

LEAST_POWER = 1e-6  # from which a user can still come back
POWER_STEPS = 2  # for each set of receivers
LANES = 8


class _Senders(NamedTuple):
    """One subcarrier's belief, with the chosen beams first. The middle axis is real and imaginary."""

    mean: np.ndarray  # (users, 2, beams)
    direction: np.ndarray  # (users or 0, 2, beams)
    variance: np.ndarray  # (users, beams)


@kernel
def _in_order(values: np.ndarray, order: np.ndarray, width: int) -> np.ndarray:
    """Complex (beams, users) as (users, 2, width), with zeros after the beams in `order`."""
    parts = np.zeros((values.shape[1], 2, width))
    for k in range(values.shape[1]):
        for m in range(len(order)):
            parts[k, 0, m], parts[k, 1, m] = values[order[m], k].real, values[order[m], k].imag
    return parts


@kernel
def _add_outer(matrix: np.ndarray, vectors: np.ndarray, k: int, scale: float) -> None:
    for i in range(len(matrix)):
        a, b = scale * vectors[k, 0, i], scale * vectors[k, 1, i]
        for m in range(matrix.shape[2]):
            matrix[i, 0, m] += a * vectors[k, 0, m] + b * vectors[k, 1, m]
            matrix[i, 1, m] += b * vectors[k, 0, m] - a * vectors[k, 1, m]


@kernel
def _add_sender(matrix: np.ndarray, diagonal: np.ndarray, senders: _Senders, k: int, q: float) -> None:
    """Add q R_k to the chosen rows of a matrix, (rf_chains, 2, beams), and to its whole diagonal."""
    mean, direction, variance = senders
    _add_outer(matrix, mean, k, q)
    for m in range(len(diagonal)):
        diagonal[m] += q * (mean[k, 0, m] ** 2 + mean[k, 1, m] ** 2 + variance[k, m])
    if len(direction):
        _add_outer(matrix, direction, k, q)
        for m in range(len(diagonal)):
            diagonal[m] += q * (direction[k, 0, m] ** 2 + direction[k, 1, m] ** 2)


@kernel
def _invert(matrix: np.ndarray, diagonal: np.ndarray, mean: np.ndarray) -> float:
    """Gauss-Jordan on the chosen rows S of B, in place. Returns mᴴ B⁻¹ m on them.

    The matrix becomes [B_SS⁻¹, B_SS⁻¹ B_So]. On the other beams o, `diagonal` and `mean`, (2, beams), become
    what the chosen beams leave unexplained of them. On the chosen ones, `mean` becomes the receiver.
    """
    chains, _, width = matrix.shape
    real, imag, gain = np.empty(width), np.empty(width), 0.0
    for i in range(chains):
        matrix[i, 0, i], matrix[i, 1, i] = diagonal[i], 0.0
    for j in range(chains):
        scale = 1.0 / max(matrix[j, 0, j], 1.0)  # no pivot is below the noise but for rounding
        own = complex(mean[0, j], mean[1, j]) * scale
        gain += power(own) / scale
        for m in range(width):
            a, b = matrix[j, 0, m], matrix[j, 1, m]
            real[m], imag[m] = a * scale, b * scale
            diagonal[m] -= (a * a + b * b) * scale
        real[j], imag[j] = scale, 0.0
        for m in range(chains, width):
            mean[0, m] -= matrix[j, 0, m] * own.real + matrix[j, 1, m] * own.imag
            mean[1, m] -= matrix[j, 0, m] * own.imag - matrix[j, 1, m] * own.real
        for i in range(chains):
            a, b = matrix[i, 0, j], matrix[i, 1, j]
            for m in range(width):
                matrix[i, 0, m] -= a * real[m] - b * imag[m]
                matrix[i, 1, m] -= a * imag[m] + b * real[m]
            matrix[i, 0, j], matrix[i, 1, j] = -a * scale, -b * scale
            mean[0, i] -= a * own.real - b * own.imag
            mean[1, i] -= a * own.imag + b * own.real
        for m in range(width):
            matrix[j, 0, m], matrix[j, 1, m] = real[m], imag[m]
        mean[0, j], mean[1, j] = own.real, own.imag
    return gain


@kernel
def _add_scores(
    scores: np.ndarray,
    solved: np.ndarray,
    rest: np.ndarray,
    mean: np.ndarray,
    gain: float,
    q: float,
    w: float,
) -> None:
    """Add w times the change in one user's rate when each beam takes each place, after `_invert`."""
    chains, width = scores.shape
    scale = q / (1.0 + q * gain)
    for i in range(chains):
        own, u_real, u_imag = solved[i, 0, i], mean[0, i], mean[1, i]
        for m in range(width):
            inverse = 1.0 / max(rest[m], 1.0)
            a, b, c, d = solved[i, 0, m], solved[i, 1, m], mean[0, m] * inverse, mean[1, m] * inverse
            won = c * mean[0, m] + d * mean[1, m]
            lost = (u_real - a * c + b * d) ** 2 + (u_imag - a * d - b * c) ** 2
            change = max(won - lost / (own + (a * a + b * b) * inverse), -gain)
            scores[i, m] += w * log64(max(1.0 + scale * change, 1e-300))


@kernel
def _gains(senders: _Senders, receiver: np.ndarray, chains: int, k: int, gains: np.ndarray) -> None:
    """Fill column k with each user's mean gain in user k's receiver, scaled to unit norm."""
    mean, direction, variance = senders
    energy = 1e-300
    for m in range(chains):
        energy += receiver[0, m] ** 2 + receiver[1, m] ** 2
    for j in range(len(mean)):
        gain = _overlap(mean, j, receiver, chains)
        if j != k:
            gain += _overlap(direction, j, receiver, chains) if len(direction) else 0.0
            for m in range(chains):
                gain += variance[j, m] * (receiver[0, m] ** 2 + receiver[1, m] ** 2)
        gains[j, k] = gain / energy


@kernel
def _overlap(vectors: np.ndarray, j: int, receiver: np.ndarray, chains: int) -> float:
    real, imag = 0.0, 0.0
    for m in range(chains):
        real += receiver[0, m] * vectors[j, 0, m] + receiver[1, m] * vectors[j, 1, m]
        imag += receiver[0, m] * vectors[j, 1, m] - receiver[1, m] * vectors[j, 0, m]
    return real * real + imag * imag


@kernel
def _step_powers(gains: np.ndarray, weights: np.ndarray, powers: np.ndarray) -> None:
    """Steps of the fixed point at which a weighted sum-rate is stationary."""
    users = len(powers)
    shares, duals = np.empty(users), np.empty(users)
    for _ in range(POWER_STEPS):
        price, total = 1e-300, 1e-300
        for k in range(users):
            rest, signal = 1.0, powers[k] * gains[k, k]
            for j in range(users):
                rest += powers[j] * gains[j, k] if j != k else 0.0
            shares[k] = weights[k] * signal / (rest + signal)
            duals[k] = shares[k] / rest
            price += duals[k]
        for k in range(users):
            harm = price
            for j in range(users):
                harm += gains[k, j] * duals[j] if j != k else 0.0
            powers[k] = shares[k] / harm
            total += powers[k]
        for k in range(users):
            powers[k] = max(powers[k] / total, LEAST_POWER)


@kernel
def uplink_round(
    mean: np.ndarray,
    direction: np.ndarray,
    variance: np.ndarray,
    order: np.ndarray,
    chains: int,
    weights: np.ndarray,
    powers: np.ndarray,
) -> np.ndarray:
    """Score every exchange at the given powers, (subcarriers, users), and then improve those in place.

    The belief is (subcarriers, beams, users), and an absent direction has no users. `order` lists the chosen
    beams and then the spare ones.

    Returns:
        The change in the weighted sum-rate if each spare beam took each place, (rf_chains, spare beams). It
        is a sum over the band, in nats.
    """
    subcarriers, _, users = mean.shape
    width = (len(order) + LANES - 1) // LANES * LANES
    scores = np.zeros((chains, width))
    gains, variances = np.empty((users, users)), np.zeros((users, width))
    for n in range(subcarriers):
        for k in range(users):
            for m in range(len(order)):
                variances[k, m] = variance[n, order[m], k]
        senders = _Senders(_in_order(mean[n], order, width), _in_order(direction[n], order, width), variances)
        total, diagonal = np.zeros((chains, 2, width)), np.empty(width)
        for m in range(width):
            diagonal[m] = 1.0
        for k in range(users):
            _add_sender(total, diagonal, senders, k, powers[n, k])
        for k in range(users):
            others, rest, own = total.copy(), diagonal.copy(), senders.mean[k].copy()
            _add_sender(others, rest, senders, k, -powers[n, k])
            gain = _invert(others, rest, own)
            if len(order) > chains:
                _add_scores(scores, others, rest, own, gain, powers[n, k], weights[k])
            _gains(senders, own, chains, k, gains)
        _step_powers(gains, weights, powers[n])
    return scores[:, chains : len(order)]
