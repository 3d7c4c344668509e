"""The two ends of `solve`: how strong the channels are, and whether and how well a design works."""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import power

FEASIBLE, OUT_OF_RANGE, REPEATED, NOT_FINITE, OVER_POWER = range(5)
POWER_TOLERANCE = 1e-5  # a precoder may have been normalised in single precision


@kernel
def highest_energy(h: np.ndarray) -> float:
    """The largest squared norm of a row of real numbers, or NaN."""
    highest = 0.0
    for n in range(len(h)):
        energy = 0.0
        for i in range(h.shape[1]):
            energy += h[n, i] * h[n, i]
        highest = energy if energy > highest or np.isnan(energy) else highest
    return highest


@kernel
def find_fault(beams: np.ndarray, precoder: np.ndarray, rows: int) -> tuple[int, int]:
    """The first design that is not feasible, and why.

    beams: (samples, rf_chains), out of `rows`. precoder: (samples, subcarriers, rf_chains, users).
    """
    samples, subcarriers, chains, users = precoder.shape
    for n in range(samples):
        for i in range(chains):
            if not 0 <= beams[n, i] < rows:
                return n, OUT_OF_RANGE
            for j in range(i):
                if beams[n, j] == beams[n, i]:
                    return n, REPEATED
        for f in range(subcarriers):
            spent = 0.0
            for i in range(chains):
                for k in range(users):
                    spent += power(precoder[n, f, i, k])
            if not spent <= 1.0 + POWER_TOLERANCE:
                return n, OVER_POWER if spent < np.inf else NOT_FINITE
    return 0, FEASIBLE


@kernel
def mean_rates(h: np.ndarray, beams: np.ndarray, precoder: np.ndarray, noise: float) -> np.ndarray:
    """`raylens.link.rates.design_rates` of feasible designs. h: (samples, subcarriers, beams, users)."""
    samples, subcarriers, chains, users = precoder.shape
    rates, real, imag = np.zeros((samples, users)), np.empty(users), np.empty(users)
    parts = np.empty((chains, 2, users))
    for n in range(samples):
        for f in range(subcarriers):
            for m in range(chains):
                for i in range(users):
                    parts[m, 0, i], parts[m, 1, i] = precoder[n, f, m, i].real, precoder[n, f, m, i].imag
            for k in range(users):
                for i in range(users):
                    real[i], imag[i] = 0.0, 0.0
                for m in range(chains):
                    z = h[n, f, beams[n, m], k]
                    for i in range(users):
                        real[i] += z.real * parts[m, 0, i] + z.imag * parts[m, 1, i]
                        imag[i] += z.real * parts[m, 1, i] - z.imag * parts[m, 0, i]
                rest = noise
                for i in range(users):
                    rest += real[i] * real[i] + imag[i] * imag[i] if i != k else 0.0
                rates[n, k] += np.log2(1.0 + (real[k] * real[k] + imag[k] * imag[k]) / rest) / subcarriers
    return rates
