"""Iterative WMMSE in its users × users form, where P = H C and the multiplier needs no bisection."""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import error_matrix, gram, normalise, power


@kernel
def wmmse_precoder(selected: np.ndarray, noise: float, iterations: int, tolerance: float) -> np.ndarray:
    """Iterate from RZF with unit-norm columns, until a step adds less than `tolerance` of the sum-rate.

    With D = diag(w |u|²) and μ = σ² tr D, a step is C = (D G + μ I)⁻¹ diag(w ū), rescaled to full power.
    selected: (rf_chains, users). Returns (rf_chains, users).
    """
    users = selected.shape[1]
    g = gram(selected)
    duals, weights = np.full(users, 1.0 / (users * noise)), np.ones(users)
    mix = error_matrix(g, duals)
    gains = np.dot(g, mix)
    for k in range(users):
        norm = 0.0
        for i in range(users):
            norm += (mix[i, k].conjugate() * gains[i, k]).real
        scale = 1.0 / np.sqrt(norm) if norm > 0.0 else 0.0
        for i in range(users):
            mix[i, k] *= scale
    before = 0.0
    for _ in range(iterations):
        gains = np.dot(g, mix)
        spent = 0.0
        for i in range(users):
            for k in range(users):
                spent += (mix[i, k].conjugate() * gains[i, k]).real
        if not spent > 0.0:
            break
        rate, total = 0.0, 0.0
        for k in range(users):
            signal, rest = power(gains[k, k]), noise * spent
            for i in range(users):
                rest += power(gains[k, i]) if i != k else 0.0
            weights[k] = 1.0 + signal / rest
            # A user who is as good as switched off would otherwise decay into slow subnormal numbers.
            duals[k] = signal / (rest * (signal + rest)) if signal > 1e-40 * rest else 0.0
            rate += np.log(weights[k])
            total += duals[k]
        if abs(rate - before) <= tolerance * rate or total == 0.0:
            break
        before = rate
        for k in range(users):
            duals[k] /= noise * total
            weights[k] = np.sqrt(weights[k])
        mix = error_matrix(g, duals)
        for i in range(users):
            root = np.sqrt(duals[i])
            for k in range(users):
                mix[i, k] *= root * weights[k]
    precoder = np.dot(selected, mix)
    normalise(precoder)
    return precoder
