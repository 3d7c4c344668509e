"""The end of a design in one call, as going back to Python between its steps costs a tenth of the time."""

import numpy as np

from raylens.kernels.duality import downlink_precoder
from raylens.kernels.jit import kernel
from raylens.kernels.linalg import gram, power, take_rows
from raylens.kernels.unfolded import PrecoderWeights, unfolded_powers


@kernel
def unfolded_precoder(h: np.ndarray, beams: np.ndarray, noise: float, weights: PrecoderWeights) -> np.ndarray:
    """The default precoder on some rows of h, (beams, users). Returns (rf_chains, users)."""
    scaled = take_rows(h, beams, noise**-0.5)
    powers, errors = unfolded_powers(gram(scaled), weights)
    return downlink_precoder(scaled, powers, errors)


@kernel
def write_rates(
    h: np.ndarray, beams: np.ndarray, precoder: np.ndarray, noise: float, rates: np.ndarray
) -> None:
    """`raylens.link.rates.user_rates` on a batch's chosen rows, into `rates`, (samples, users)."""
    for n in range(len(h)):
        gains = np.dot(take_rows(h[n], beams[n], 1.0).conj().T, precoder[n])
        for k in range(len(gains)):
            rest = noise
            for i in range(len(gains)):
                rest += power(gains[k, i]) if i != k else 0.0
            rates[n, k] = np.log2(1.0 + power(gains[k, k]) / rest)
