"""One greedy episode of the set Q-network, compiled.

Its twin in torch, `raylens.networks.q_networks`, trains the weights. tests/model/test_twins.py ties the two.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.dense import LANES, dense, linear
from raylens.kernels.jit import kernel
from raylens.kernels.linalg import all_free, best_free, take_rows
from raylens.kernels.selection.candidates import shortlist
from raylens.kernels.selection.features import (
    CUTOFF,
    FEATURES,
    LOGDET_GAIN,
    MEAN_FULL_RATE,
    PROFILE,
    write_fixed_features,
    write_step_features,
)
from raylens.kernels.selection.opening import open_episode
from raylens.kernels.selection.tracker import new_tracker, update


class PolicyWeights(NamedTuple):
    """All float32."""

    first: np.ndarray  # (width, features)
    first_bias: np.ndarray
    second: np.ndarray  # on a candidate's own units, (width, width)
    mixing: np.ndarray  # on the mean of all free candidates' units, (width, width)
    second_bias: np.ndarray
    head: np.ndarray  # (width,)


@kernel
def _apply(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(out)):
        total = np.float32(0.0)
        for i in range(len(vector)):
            total += matrix[j, i] * vector[i]
        out[j] = total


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
    free, chosen = all_free(beams), np.empty(rf_chains, np.int64)
    columns = -(-beams // LANES) * LANES
    features, counted = (
        np.zeros((first.shape[1], columns), np.float32),
        np.zeros(columns, np.float32),
    )
    write_fixed_features(profile, features)
    if outlook is not None:
        for m in range(len(outlook)):
            for f in range(outlook.shape[1]):
                features[FEATURES + f, m] = outlook[m, f]
    # The first layer works on the fixed features once, and at each step only on those that change.
    fixed, changing = (
        np.empty((width, columns), np.float32),
        np.empty((width, CUTOFF + 1 - LOGDET_GAIN), np.float32),
    )
    linear(first, first_bias, features, fixed)
    for j in range(width):
        for f in range(changing.shape[1]):
            changing[j, f] = first[j, LOGDET_GAIN + f]
    hidden, deeper = np.empty((width, columns), np.float32), np.empty((width, columns), np.float32)
    means, bias = np.empty(width, np.float32), np.empty(width, np.float32)
    heads, no_bias = head.reshape(1, width), np.zeros(1, np.float32)
    advantages = np.empty((1, columns), np.float32)
    for step in range(rf_chains):
        write_step_features(tracker, owners, free, rf_chains - step, features)
        for m in range(beams):
            counted[m] = free[m] / (beams - step)
            features[MEAN_FULL_RATE, m] = 0.0  # it lies among them, but is fixed
        dense(changing, fixed, features[LOGDET_GAIN : CUTOFF + 1], hidden)
        _apply(hidden, counted, means)
        _apply(mixing, means, bias)
        for j in range(width):
            bias[j] += second_bias[j]
        dense(second, bias, hidden, deeper)
        linear(heads, no_bias, deeper, advantages)
        beam = best_free(advantages[0], free)
        chosen[step], free[beam] = beam, False
        if step + 1 < rf_chains:
            update(tracker, beam, 1.0)
    return chosen


@kernel
def cut_and_choose(
    h: np.ndarray, count: int, rf_chains: int, noise: float, weights: PolicyWeights, water_filled: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The cut by leverage and then the episode, on exact rows, (beams, users), without further features.

    Returns the chosen beams and the candidates.
    """
    candidates, leverage, full_errors = shortlist(h, noise, count)
    own = np.empty(count)
    for m in range(count):
        own[m] = leverage[candidates[m]]
    rows = take_rows(h, candidates, 1.0)
    chosen = choose_beams(rows, own, full_errors, rf_chains, noise, weights, water_filled, None)
    for step in range(rf_chains):
        chosen[step] = candidates[chosen[step]]
    return chosen, candidates
