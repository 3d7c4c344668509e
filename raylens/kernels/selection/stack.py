"""A tracker for each subcarrier, and what adding or dropping a beam would do to the objective.

A selection is judged on the dual uplink with MMSE receivers, at fixed powers, because rank-one updates can
follow that. A user's error direction sends as one more user. It does not disturb its own user, so a Schur
complement takes that one out. The variances count as further noise on each beam.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import error_matrix, gram, power, take_rows
from raylens.kernels.logarithm import log64
from raylens.kernels.precoding.allocation import MAX_MIN, PROPORTIONAL_FAIR, SUM_RATE
from raylens.kernels.selection.tracker import Tracker, restart, start, update


class Stack(NamedTuple):
    """The fields of `Tracker` with the subcarriers as a first axis, and one more."""

    rows: np.ndarray
    filters: np.ndarray
    gains: np.ndarray
    errors: np.ndarray
    links: np.ndarray  # the entries of E between each user and its direction, (subcarriers, users or 0)


@kernel
def uplink_columns(mean: np.ndarray, direction: np.ndarray, variance: np.ndarray, noise: float) -> np.ndarray:
    """[mean, direction], each row scaled so that the noise and the other users' variances add up to 1.

    All three are (subcarriers, beams, users). A direction that is absent has no columns.
    """
    subcarriers, beams, users = mean.shape
    columns = np.empty((subcarriers, beams, users + direction.shape[2]), np.complex128)
    for n in range(subcarriers):
        for m in range(beams):
            main, total = 0, 0.0
            for k in range(users):
                main = k if power(mean[n, m, k]) > power(mean[n, m, main]) else main
                total += variance[n, m, k]
            scale = 1.0 / np.sqrt(noise + max(total - variance[n, m, main], 0.0) / users)
            for k in range(users):
                columns[n, m, k] = mean[n, m, k] * scale
            for k in range(direction.shape[2]):
                columns[n, m, users + k] = direction[n, m, k] * scale
    return columns


@kernel
def flagged(chosen: np.ndarray) -> np.ndarray:
    """The indices of the flags that are set."""
    beams, count = np.empty(len(chosen), np.int64), 0
    for m in range(len(chosen)):
        beams[count] = m
        count += chosen[m]
    return beams[:count]


@kernel
def track(columns: np.ndarray, scaling: np.ndarray, chosen: np.ndarray) -> Stack:
    """The stack of the flagged beams. scaling: the powers over an equal share, (subcarriers, users)."""
    subcarriers, beams, senders = columns.shape
    users, shape = scaling.shape[1], (subcarriers, senders, 2, beams)
    rows, filters, gains = np.empty(shape), np.empty(shape), np.empty((subcarriers, beams))
    errors, links = np.empty((subcarriers, senders)), np.zeros((subcarriers, senders - users), np.complex128)
    taken, powers = flagged(chosen), np.empty(senders)
    for n in range(subcarriers):
        tracker = Tracker(rows[n], filters[n], gains[n], errors[n])
        for j in range(senders):
            powers[j] = scaling[n, j % users] / users
        if len(taken) == 0:
            start(tracker, columns[n], 1.0 / users)
            continue
        matrix = error_matrix(gram(take_rows(columns[n], taken, 1.0)), powers)
        restart(tracker, columns[n], powers, matrix)
        for k in range(senders - users):
            links[n, k] = matrix[k, users + k]
    return Stack(rows, filters, gains, errors, links)


@kernel
def toggle(stack: Stack, chosen: np.ndarray, beam: int) -> None:
    """Add the beam, or drop it if it is chosen."""
    rows, filters, gains, errors, links = stack
    users, sign = links.shape[1], -1.0 if chosen[beam] else 1.0
    for n in range(len(gains)):
        scale = sign / max(1.0 + sign * gains[n, beam], 1e-14)
        for k in range(users):
            own = complex(filters[n, k, 0, beam], filters[n, k, 1, beam])
            other = complex(filters[n, users + k, 0, beam], -filters[n, users + k, 1, beam])
            links[n, k] -= own * other * scale
        update(Tracker(rows[n], filters[n], gains[n], errors[n]), beam, sign)
    chosen[beam] = not chosen[beam]


@kernel
def _write_errors(stack: Stack, n: int, scales: np.ndarray, errors: np.ndarray) -> None:
    """Each user's mean-square error on subcarrier n with each beam toggled; in the last column, none."""
    filters, diagonal, links = stack.filters, stack.errors, stack.links
    users, beams = len(errors), len(scales)
    for k in range(users):
        own = diagonal[n, k]
        if links.shape[1] == 0:
            errors[k, beams] = max(own, 1e-15)
            for m in range(beams):
                a, b = filters[n, k, 0, m], filters[n, k, 1, m]
                errors[k, m] = max(own - (a * a + b * b) * scales[m], 1e-15)
            continue
        j, link = users + k, links[n, k]
        other = diagonal[n, j]
        errors[k, beams] = max(own - power(link) / other, 1e-15)
        for m in range(beams):
            a, b, c, d = filters[n, k, 0, m], filters[n, k, 1, m], filters[n, j, 0, m], filters[n, j, 1, m]
            real, imag = link.real - (a * c + b * d) * scales[m], link.imag - (b * c - a * d) * scales[m]
            rest = max(other - (c * c + d * d) * scales[m], 1e-15)
            errors[k, m] = max(own - (a * a + b * b) * scales[m] - (real * real + imag * imag) / rest, 1e-15)


@kernel
def _write_utilities(errors: np.ndarray, kind: int, weights: np.ndarray, utilities: np.ndarray) -> None:
    """The objective for each column of errors, up to a constant. A loss of 3 dB counts alike under each."""
    (users, count), equal = errors.shape, kind == SUM_RATE
    for k in range(users):
        equal &= weights[k] == 1.0
    for m in range(count):
        utilities[m] = 1.0 if equal else 0.0
    for k in range(users):
        weight, inverse = weights[k], 1.0 / errors[k, count - 1]
        if equal:  # one logarithm of a product then does for all users
            for m in range(count):
                utilities[m] *= errors[k, m] * inverse
        elif kind == SUM_RATE:
            for m in range(count):
                utilities[m] -= weight * log64(errors[k, m])
        elif kind == PROPORTIONAL_FAIR:
            for m in range(count):
                utilities[m] += 4.0 * log64(max(-log64(errors[k, m]), 1e-15))
        else:
            for m in range(count):
                utilities[m] += weight * errors[k, m] / max(1.0 - errors[k, m], 1e-15)
    if equal or kind == MAX_MIN:
        factor = -1.0 if equal else -1.0 * users
        for m in range(count):
            utilities[m] = factor * log64(min(max(utilities[m], 1e-300), 1e300))


@kernel
def changes(stack: Stack, chosen: np.ndarray, kind: int, weights: np.ndarray) -> np.ndarray:
    """The change in the objective if each beam alone were added or dropped: a mean over the band, in nats.

    Under max-min the powers would at once make up for a change in one user's SINR. So the measure is
    −K log Σ λ_k / SINR_k, and the weights, (subcarriers, users), are the Lagrange multipliers λ.
    """
    subcarriers, beams = stack.gains.shape
    scales, errors = np.empty(beams), np.empty((weights.shape[1], beams + 1))
    utilities, result = np.empty(beams + 1), np.zeros(beams)
    for n in range(subcarriers):
        for m in range(beams):
            sign = -1.0 if chosen[m] else 1.0
            scales[m] = sign / max(1.0 + sign * stack.gains[n, m], 1e-14)
        _write_errors(stack, n, scales, errors)
        _write_utilities(errors, kind, weights[n], utilities)
        for m in range(beams):
            result[m] += (utilities[m] - utilities[beams]) / subcarriers
    return result
