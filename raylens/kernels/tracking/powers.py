"""Each user's power by direction: how it moves on, and what some heard rows say of it.

Powers are (users, polarisations, vertical directions, horizontal directions), as on `DirectionGrid`.
"""

import numpy as np

from raylens.kernels.jit import kernel

PASSES = 3  # in which power spreads to its neighbours


@kernel
def move_on(
    powers: np.ndarray, shares: np.ndarray, velocities: np.ndarray, turn: float, down: float, up: float
) -> None:
    """One frame of motion along the last axis, in place.

    Args:
        powers: (lines, directions), where a line is one user's polarisation and vertical direction.
        shares: How each power divides among the velocities, (lines, velocities, directions).
        velocities: In directions a frame, from −1 to 1.
        turn: The share of the power that takes a new velocity.
        down: The share that spreads to the next lower direction in each pass.
        up: Likewise, to the next higher one.
    """
    count = powers.shape[1]
    padded, total = np.empty(count + 2), np.empty(count)
    for line in range(len(powers)):
        total[:] = 0.0
        for v in range(len(velocities)):
            moving = shares[line, v]
            for d in range(count):
                moving[d] = powers[line, d] * ((1 - turn) * moving[d] + turn / len(velocities))
            _pass_on(moving, padded, max(-velocities[v], 0.0), max(velocities[v], 0.0))
            for _ in range(PASSES):
                _pass_on(moving, padded, down, up)
            for d in range(count):
                total[d] += moving[d]
        for d in range(count):
            powers[line, d] = total[d]
            total[d] = 1.0 / max(total[d], 1e-300)
        for v in range(len(velocities)):
            for d in range(count):
                shares[line, v, d] *= total[d]


@kernel
def _pass_on(values: np.ndarray, padded: np.ndarray, down: float, up: float) -> None:
    """Each direction hands these shares to its neighbours. The directions form a circle."""
    count = len(values)
    padded[0], padded[count + 1] = values[count - 1], values[0]
    for d in range(count):
        padded[d + 1] = values[d]
    for d in range(count):
        values[d] = (1 - down - up) * padded[d + 1] + up * padded[d] + down * padded[d + 2]


@kernel
def relax(powers: np.ndarray, profile: np.ndarray, slow: float, floor: float, rate: float) -> None:
    """The long-term profile follows the powers, which return towards it. Both are (users, directions)."""
    users, count = powers.shape
    for k in range(users):
        flat = 0.0
        for d in range(count):
            profile[k, d] += slow * (powers[k, d] - profile[k, d])
            flat += profile[k, d]
        flat *= floor / count
        for d in range(count):
            powers[k, d] += rate * ((1 - floor) * profile[k, d] + flat - powers[k, d])


@kernel
def learn_from_rows(
    prior: np.ndarray, atoms: np.ndarray, values: np.ndarray, noise: float, steps: int, memory: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Steps of expectation maximisation on y = A x + n, where x has independent entries of these powers.

    With K = A diag(p) Aᵀ + σ² I, a step sets p ← p² |aᵀ K⁻¹ y|² + p − p² aᵀ K⁻¹ a for each atom a, and then
    mixes in the share `memory` of the prior.

    Args:
        prior: (users, directions).
        atoms: A, (rows, directions).
        values: y, (subcarriers, rows, users).
        noise: σ², that of the pilots.

    Returns:
        The powers, and the mean and variance of the rows without their noise, both shaped like the values.
    """
    subcarriers, rows, users = values.shape
    count = prior.shape[1]
    powers, mean, variance = prior.copy(), np.empty_like(values), np.empty(values.shape)
    whitener, whitened = np.empty((rows, rows)), np.empty((rows, count))
    precision, match, real, imag = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    y = np.empty(rows, np.complex128)
    for k in range(users):
        p = powers[k]
        for _ in range(steps):
            _whiten(atoms, p, noise, whitener, whitened)
            precision[:], match[:] = 0.0, 0.0
            for i in range(rows):
                for d in range(count):
                    precision[d] += whitened[i, d] * whitened[i, d]
            for f in range(subcarriers):
                real[:], imag[:] = 0.0, 0.0
                for i in range(rows):
                    z = 0j
                    for j in range(i + 1):
                        z += whitener[i, j] * values[f, j, k]
                    y[i] = z
                    for d in range(count):
                        real[d] += z.real * whitened[i, d]
                        imag[d] += z.imag * whitened[i, d]
                for d in range(count):
                    match[d] += real[d] * real[d] + imag[d] * imag[d]
                for j in range(rows):
                    solved, diagonal = 0j, 0.0
                    for i in range(j, rows):
                        solved += whitener[i, j] * y[i]
                        diagonal += whitener[i, j] * whitener[i, j]
                    mean[f, j, k] = values[f, j, k] - noise * solved
                    variance[f, j, k] = noise * max(1 - noise * diagonal, 0.0)
            for d in range(count):
                second = p[d] * (p[d] * match[d] / subcarriers + max(1 - p[d] * precision[d], 0.0))
                p[d] = memory * prior[k, d] + (1 - memory) * second
    return powers, mean, variance


@kernel
def _whiten(
    atoms: np.ndarray, p: np.ndarray, noise: float, whitener: np.ndarray, whitened: np.ndarray
) -> None:
    """Fills the lower triangle of W, with Wᵀ W = K⁻¹, and W A. This is Gram–Schmidt in K's inner product."""
    rows, count = atoms.shape
    for i in range(rows):
        for d in range(count):
            whitened[i, d] = atoms[i, d]
        for j in range(rows):
            whitener[i, j] = 1.0 if j == i else 0.0
        for j in range(i):
            share = _product(p, noise, whitener, whitened, i, j)
            for d in range(count):
                whitened[i, d] -= share * whitened[j, d]
            for m in range(j + 1):
                whitener[i, m] -= share * whitener[j, m]
        scale = 1 / np.sqrt(_product(p, noise, whitener, whitened, i, i))
        for d in range(count):
            whitened[i, d] *= scale
        for m in range(i + 1):
            whitener[i, m] *= scale


@kernel
def _product(
    p: np.ndarray, noise: float, whitener: np.ndarray, whitened: np.ndarray, i: int, j: int
) -> float:
    """w_iᵀ K w_j, for the rows j ≤ i of W."""
    product = 0.0
    for d in range(len(p)):
        product += p[d] * whitened[i, d] * whitened[j, d]
    for m in range(j + 1):
        product += noise * whitener[i, m] * whitener[j, m]
    return product
