"""The start of an episode: the tracker and the fixed features, for the users who are likely to be served."""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import gram, take_rows
from raylens.kernels.precoding.duality import equal_powers, tune_powers
from raylens.kernels.selection.features import KEPT_REMAINS, MAIN, describe, eliminate
from raylens.kernels.selection.tracker import Tracker, start

POWER_STEPS = 5  # each can switch one user off
NEAR_EQUAL = 0.5  # if every user keeps this much of an equal share, equal powers will do
LEAST_SHARE = 0.02  # a user who is switched off still shows in the features, in case it can be won back


@kernel
def open_episode(
    tracker: Tracker,
    h: np.ndarray,
    count: int,
    leverage: np.ndarray,
    full_errors: np.ndarray,
    rf_chains: int,
    noise: float,
    water_filled: bool,
    profile: np.ndarray,
    owners: np.ndarray,
) -> None:
    """Fill the tracker, the profile and the owners. h: (beams, users), padded beyond its first `count` rows.

    Equal powers spend beams on users whom the precoder will switch off. So with `water_filled`, they are
    tuned on the beams that the elimination keeps, and everything is done again at those powers.
    """
    beams, users = h.shape
    user_power = 1.0 / (users * noise)
    for again in range(2):
        start(tracker, h, user_power)
        describe(tracker.rows, leverage, full_errors, profile, owners)
        eliminate(h[:count], user_power, rf_chains, profile, owners[MAIN])
        if again or not water_filled:
            break
        kept, filled = np.zeros(rf_chains, np.int64), 0
        for m in range(count):
            if profile[KEPT_REMAINS, m] and filled < rf_chains:
                kept[filled] = m
                filled += 1
        g = gram(take_rows(h, kept, noise**-0.5))
        powers, least = tune_powers(g, equal_powers(g), POWER_STEPS)[0], 1.0
        for k in range(users):
            least = min(least, powers[k] * users)
        if not least < NEAR_EQUAL:
            break
        h = h.copy()
        for k in range(users):
            scale = np.sqrt(max(powers[k] * users, LEAST_SHARE))
            for m in range(beams):
                h[m, k] *= scale
