"""Choosing the beams of one pilot slot by what they would tell."""

import numpy as np

from raylens.kernels.jit import kernel


@kernel
def most_uncertain(covariance: np.ndarray, weights: np.ndarray, noise: np.ndarray, count: int) -> np.ndarray:
    """Take the beam of the highest Σ_k w_k log(1 + variance_k), condition on it, and repeat.

    A variance after a measurement does not depend on what is measured, so a whole slot is chosen at once.
    covariance: complex (users, beams, beams). weights: (users,). noise: of a measurement, (users,).
    """
    users, beams = covariance.shape[:2]
    variance, factors = np.empty((users, beams)), np.empty((users, count, beams), np.complex128)
    chosen, free = np.empty(count, np.int64), np.ones(beams, np.bool_)
    for k in range(users):
        for m in range(beams):
            variance[k, m] = max(covariance[k, m, m].real, 0.0)
    for step in range(count):
        best, most = -1, 0.0
        for m in range(beams):
            score = 0.0
            for k in range(users):
                score += weights[k] * np.log1p(variance[k, m])
            if free[m] and (best < 0 or score > most):
                best, most = m, score
        chosen[step], free[best] = best, False
        for k in range(users):
            factor, scale = factors[k, step], 1.0 / np.sqrt(variance[k, best] + noise[k])
            for m in range(beams):
                factor[m] = covariance[k, best, m] * scale
            for earlier in range(step):
                share = factors[k, earlier, best].conjugate() * scale
                for m in range(beams):
                    factor[m] -= share * factors[k, earlier, m]
            for m in range(beams):
                variance[k, m] = max(variance[k, m] - factor[m].real ** 2 - factor[m].imag ** 2, 0.0)
    return chosen
