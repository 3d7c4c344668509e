"""What the agent sees of a belief's errors and of an objective, after `raylens.kernels.selection.features`.

Each of the two blocks starts with the five features of an elimination. They stay fixed for the episode.
"""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import power
from raylens.kernels.precoding.allocation import MAX_MIN, PROPORTIONAL_FAIR
from raylens.kernels.selection.elimination import Elimination, Goal
from raylens.kernels.selection.features import LIMIT

_ELIMINATION_NAMES = (
    "1: the beam remains in the backward elimination",
    "loss when it was dropped, in nats over 4",
    "1: the beam is chosen after exchanges",
    "what its absence from those would lose, or its presence gain, in nats over 4",
    "the same through tanh, which tells small values apart",
)
ERROR_NAMES = (
    *_ELIMINATION_NAMES,  # by the sum-rate at equal powers
    "interference from the variances, over noise",
    "interference from the other users' error directions, over noise",
    "the error direction's share of the main user's energy in the beam",
    "the variance's share of it",
)
PLAN_NAMES = (
    *_ELIMINATION_NAMES,  # by the objective
    "its main user's weight, over the largest",
    "1: the objective is max-min",
    "1: the objective is proportional fairness",
)
ERROR_FEATURES, PLAN_FEATURES = len(ERROR_NAMES), len(PLAN_NAMES)
CHOSEN = 2  # the third feature of either block


@kernel
def _block(found: Elimination, width: int) -> np.ndarray:
    features = np.zeros((len(found.chosen), width), np.float32)
    for m in range(len(features)):
        features[m, 0], features[m, 1] = found.remains[m], _limited(found.drop_loss[m] / 4)
        features[m, CHOSEN], features[m, 3] = found.chosen[m], _limited(found.worth[m] / 4)
        features[m, 4] = _limited(np.tanh(2 * found.worth[m]))
    return features


@kernel
def _limited(value: float) -> float:
    return 0.0 if np.isnan(value) else min(max(value, -LIMIT), LIMIT)


@kernel
def _energies(h: np.ndarray) -> np.ndarray:
    """The mean of |h|² over the first axis."""
    energies = np.zeros(h.shape[1:])
    for n in range(len(h)):
        for m in range(h.shape[1]):
            for k in range(h.shape[2]):
                energies[m, k] += power(h[n, m, k]) / len(h)
    return energies


@kernel
def error_features(
    found: Elimination, mean: np.ndarray, direction: np.ndarray, variance: np.ndarray, noise: float
) -> np.ndarray:
    """The belief is (subcarriers, beams, users). Returns float32 (beams, ERROR_FEATURES)."""
    (subcarriers, beams, users), features = mean.shape, _block(found, ERROR_FEATURES)
    means, directions = _energies(mean), _energies(direction)
    for m in range(beams):
        main, all_variances, own_variance, all_directions = 0, 0.0, 0.0, 0.0
        for k in range(users):
            main = k if means[m, k] > means[m, main] else main
            all_directions += directions[m, k]
        for n in range(subcarriers):
            own_variance += variance[n, m, main] / subcarriers
            for k in range(users):
                all_variances += variance[n, m, k] / subcarriers
        own = means[m, main] + directions[m, main] + own_variance + 1e-300
        features[m, 5] = _limited(np.log1p(max(all_variances - own_variance, 0.0) / (users * noise)) / 4)
        features[m, 6] = _limited(
            np.log1p(max(all_directions - directions[m, main], 0.0) / (users * noise)) / 4
        )
        features[m, 7], features[m, 8] = directions[m, main] / own, own_variance / own
    return features


@kernel
def plan_features(found: Elimination, rows: np.ndarray, goal: Goal) -> np.ndarray:
    """rows: (beams, users). Returns float32 (beams, PLAN_FEATURES)."""
    features = _block(found, PLAN_FEATURES)
    for m in range(len(rows)):
        main = 0
        for k in range(rows.shape[1]):
            main = k if power(rows[m, k]) > power(rows[m, main]) else main
        features[m, 5] = goal.weights[main]
        features[m, 6], features[m, 7] = goal.kind == MAX_MIN, goal.kind == PROPORTIONAL_FAIR
    return features
