"""One greedy episode of the set Q-network, compiled.

Its twin in torch, `raylens.networks.q_networks`, trains the weights. tests/model/test_twins.py ties the two.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.dense import LANES, dense
from raylens.kernels.features import FEATURES, PROFILE, write_features
from raylens.kernels.jit import kernel
from raylens.kernels.linalg import best_free
from raylens.kernels.opening import open_episode
from raylens.kernels.tracker import new_tracker, update


class PolicyWeights(NamedTuple):
    """All float32."""

    first: np.ndarray  # (width, features)
    first_bias: np.ndarray
    second: np.ndarray  # on a candidate's own units, (width, width)
    mixing: np.ndarray  # on the mean of all free candidates' units, (width, width)
    second_bias: np.ndarray
    head: np.ndarray  # (width,)


@kernel
def choose_beams(
    h: np.ndarray,
    leverage: np.ndarray,
    full_errors: np.ndarray,
    rf_chains: int,
    noise: float,
    weights: PolicyWeights,
    water_filled: bool = False,
    outlook: np.ndarray | None = None,
) -> np.ndarray:
    """Take the free candidate of highest advantage at each step.

    h: (candidates, users). outlook: further features that stay fixed, (candidates, any number).
    """
    first, first_bias, second, mixing, second_bias, head = weights
    (beams, users), width = h.shape, len(head)
    tracker = new_tracker(beams, users)
    profile, owners = np.empty((PROFILE, beams), np.float32), np.empty((2, beams), np.int64)
    open_episode(tracker, h, beams, leverage, full_errors, rf_chains, noise, water_filled, profile, owners)
    free, chosen = np.ones(beams, np.bool_), np.empty(rf_chains, np.int64)
    columns = -(-beams // LANES) * LANES
    features, counted = np.zeros((first.shape[1], columns), np.float32), np.zeros(columns, np.float32)
    hidden, deeper = np.empty((width, columns), np.float32), np.empty((width, columns), np.float32)
    totals, bias = np.empty(width, np.float32), np.empty(width, np.float32)
    advantages = np.empty(columns, np.float32)
    counted[:beams] = 1.0
    if outlook is not None:
        for m in range(beams):
            for f in range(outlook.shape[1]):
                features[FEATURES + f, m] = outlook[m, f]
    for step in range(rf_chains):
        write_features(tracker, profile, owners, free, rf_chains - step, features)
        dense(first, first_bias, features, hidden)
        np.dot(mixing, np.dot(hidden, counted, totals), bias)
        for j in range(width):
            bias[j] = second_bias[j] + bias[j] / np.float32(beams - step)
        dense(second, bias, hidden, deeper)
        beam = best_free(np.dot(head, deeper, advantages), free)
        chosen[step], free[beam], counted[beam] = beam, False, 0.0
        update(tracker, beam, 1.0)
    return chosen
