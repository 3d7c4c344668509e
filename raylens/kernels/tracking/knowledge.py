"""How well a forecast knows where the users will be."""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.logarithm import log64

# Found by regression on what `aged` went on to earn in the next twelve frames, under the generated motion.
FOUND_WEIGHT, LIKELIHOOD_WEIGHT = 3.0, 1.25


@kernel
def knowledge(forecast: np.ndarray, coming: np.ndarray, weights: np.ndarray, useful: float) -> float:
    """About what the forecast is worth in later frames' rates, in bit/s/Hz and up to a constant.

    With p each user's forecast as shares of the beams, it sums two terms over the users. One is the rate on a
    beam drawn from p. The other is the log-likelihood that p gives to where the energy really is, times the
    rate at stake.

    Args:
        forecast: The expected energies, (beams, users).
        coming: The true ones, as a mean over the next few frames.
        weights: (users,).
        useful: The energy at which a user's signal equals the noise.
    """
    beams, users = forecast.shape
    worth = 0.0
    for k in range(users):
        expected, real = forecast[:, k].sum() + 1e-300, coming[:, k].sum() + 1e-300
        found, likelihood = 0.0, 0.0
        for m in range(beams):
            share = forecast[m, k] / expected
            found += share * coming[m, k]
            likelihood += coming[m, k] / real * log64(share + 1e-9)
        at_stake = log64(1 + coming[:, k].max() / useful)
        rate = np.log2(1 + found / useful)
        worth += weights[k] * (FOUND_WEIGHT * rate + LIKELIHOOD_WEIGHT * at_stake * likelihood)
    return worth
