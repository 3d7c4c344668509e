"""What the agent sees of a belief, after the features of `raylens.kernels.features`. Rates are in nats."""

import numpy as np

from raylens.kernels.features import LIMIT
from raylens.kernels.jit import kernel
from raylens.kernels.linalg import power
from raylens.kernels.robust_selection import eliminate_robustly

OUTLOOK_NAMES = (
    "1: the beam remains in a backward elimination that heeds the error directions",
    "loss in that rate when it was dropped, over 4",
    "1: the beam is chosen after exchanges",
    "what its absence from those would lose, or its presence gain, over 4",
    "the same through tanh, which tells small values apart",
    "interference from the variances, over noise",
    "interference from the other users' error directions, over noise",
    "the error direction's share of the main user's energy in the beam",
    "the variance's share of it",
)
OUTLOOK = len(OUTLOOK_NAMES)


@kernel
def describe_outlook(
    mean: np.ndarray,
    direction: np.ndarray,
    variance: np.ndarray,
    columns: np.ndarray,
    rf_chains: int,
    noise: float,
) -> np.ndarray:
    """The belief is (beams, users), and `columns` its whitened form. Returns float32 (beams, OUTLOOK)."""
    (beams, users), found = mean.shape, eliminate_robustly(columns, rf_chains, noise)
    outlook = np.empty((beams, OUTLOOK), np.float32)
    for m in range(beams):
        main, variances, directions = 0, 0.0, 0.0
        for k in range(users):
            main = k if power(mean[m, k]) > power(mean[m, main]) else main
            variances, directions = variances + variance[m, k], directions + power(direction[m, k])
        own_direction, own_variance = power(direction[m, main]), variance[m, main]
        own = power(mean[m, main]) + own_direction + own_variance + 1e-300
        features = (  # in the order of their names
            1.0 * found.remains[m],
            found.drop_loss[m] / 4,
            1.0 * found.chosen[m],
            found.worth[m] / 4,
            np.tanh(2 * found.worth[m]),
            np.log1p(max(variances - own_variance, 0.0) / (users * noise)) / 4,
            np.log1p(max(directions - own_direction, 0.0) / (users * noise)) / 4,
            own_direction / own,
            own_variance / own,
        )
        for f in range(OUTLOOK):
            outlook[m, f] = min(max(features[f], -LIMIT), LIMIT)
    return outlook
