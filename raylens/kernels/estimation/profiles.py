"""How a user's power, and the error of an estimate, spread over (delay, beam)."""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import power


@kernel
def fit_profiles(taps: np.ndarray, pilot_noise: float, terms: int, rounds: int) -> np.ndarray:
    """P = Σ_i a_i b_iᵀ of most likelihood, where each entry is CN(0, P + σ_p²), by multiplicative updates.

    taps: (delays, beams, users). Returns P over σ_p², of that shape. Each term starts from the strongest
    entries that the earlier ones leave.
    """
    delays, beams, users = taps.shape
    profiles, energy, model = np.empty(taps.shape), np.empty((delays, beams)), np.empty((delays, beams))
    over_delays, over_beams = np.empty((terms, delays)), np.empty((terms, beams))
    above, below = np.empty((terms, beams)), np.empty((terms, beams))
    pull, push = np.empty(beams), np.empty(beams)
    for k in range(users):
        for t in range(delays):
            for m in range(beams):
                energy[t, m] = power(taps[t, m, k]) / pilot_noise
                model[t, m] = energy[t, m] - 1.0
        for i in range(terms):
            _start_term(model, over_delays[i], over_beams[i])
        for _ in range(rounds):
            for i in range(terms):
                for m in range(beams):
                    above[i, m], below[i, m] = 1e-300, 1e-300
            for t in range(delays):
                _write_slopes(energy[t], over_delays, t, over_beams, pull, push)
                for i in range(terms):
                    up, down = 1e-300, 1e-300
                    for m in range(beams):
                        up, down = up + over_beams[i, m] * pull[m], down + over_beams[i, m] * push[m]
                    over_delays[i, t] = max(over_delays[i, t] * up / down, 1e-12)
                _write_slopes(energy[t], over_delays, t, over_beams, pull, push)
                for i in range(terms):
                    for m in range(beams):
                        above[i, m] += over_delays[i, t] * pull[m]
                        below[i, m] += over_delays[i, t] * push[m]
            for i in range(terms):
                for m in range(beams):
                    over_beams[i, m] = max(over_beams[i, m] * above[i, m] / below[i, m], 1e-12)
        for t in range(delays):
            for m in range(beams):
                total = 0.0
                for i in range(terms):
                    total += over_delays[i, t] * over_beams[i, m]
                profiles[t, m, k] = total
    return profiles


@kernel
def _start_term(left: np.ndarray, over_delays: np.ndarray, over_beams: np.ndarray) -> None:
    """The row and the column through the largest entry of `left`, from which they are then taken away."""
    (delays, beams), row, column = left.shape, 0, 0
    for t in range(delays):
        for m in range(beams):
            if left[t, m] > left[row, column]:
                row, column = t, m
    peak = max(left[row, column], 1.0)
    for t in range(delays):
        over_delays[t] = max(left[t, column], 0.3) / peak
    for m in range(beams):
        over_beams[m] = max(left[row, m], 0.3)
    for t in range(delays):
        for m in range(beams):
            left[t, m] -= over_delays[t] * over_beams[m]


@kernel
def _write_slopes(
    energy: np.ndarray,
    over_delays: np.ndarray,
    t: int,
    over_beams: np.ndarray,
    pull: np.ndarray,
    push: np.ndarray,
) -> None:
    """The log-likelihood's slope in P at one delay is pull − push."""
    for m in range(len(energy)):
        push[m] = 1.0
    for i in range(len(over_beams)):
        for m in range(len(energy)):
            push[m] += over_delays[i, t] * over_beams[i, m]
    for m in range(len(energy)):
        push[m] = 1.0 / push[m]
        pull[m] = energy[m] * push[m] * push[m]


@kernel
def sparse_variance(mean: np.ndarray, columns: int, pilot_noise: float) -> np.ndarray:
    """A sparse estimate, (delays, beams, users), errs most near its energy, and a little everywhere."""
    (delays, beams, users), reach = mean.shape, 8
    variance, energy, floor = np.zeros(mean.shape), np.empty((beams, users)), 2 / (beams * delays**0.5)
    for t in range(delays):
        for m in range(beams):
            for k in range(users):
                energy[m, k] = power(mean[t, m, k])
        for m in range(beams):
            column = m % columns
            for offset in range(-reach, reach + 1):
                near, weight = column + offset, 0.05 / (1 + offset * offset / 4)
                near = m - column + (near if 0 <= near < columns else near % columns)
                for k in range(users):
                    variance[t, m, k] += weight * energy[near, k]
            for k in range(users):
                nearby = variance[t, m, k]
                variance[t, m, k] = pilot_noise * (nearby / (nearby + pilot_noise + 1e-300) + floor)
    return variance
