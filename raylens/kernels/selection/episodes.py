"""The tracker and the features over many episodes at once. Arrays are padded to the largest episode."""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.selection.features import FEATURES, LIMIT, write_features
from raylens.kernels.selection.tracker import Tracker, add_greedily, update


@kernel
def _one(trackers: Tracker, n: int, users: int) -> Tracker:
    rows, filters, gains, errors = trackers
    return Tracker(rows[n][:users], filters[n][:users], gains[n], errors[n][:users])


@kernel
def add_beams(trackers: Tracker, users: np.ndarray, beams: np.ndarray) -> None:
    """Add one beam to each episode; −1 adds none."""
    for n in range(len(users)):
        if beams[n] >= 0:
            update(_one(trackers, n, users[n]), beams[n], 1.0)


@kernel
def all_features(
    trackers: Tracker,
    users: np.ndarray,
    profiles: np.ndarray,
    owners: np.ndarray,
    free: np.ndarray,
    left: np.ndarray,
) -> np.ndarray:
    """Returns float32 (episodes, beams, FEATURES)."""
    episodes, beams = free.shape
    result, one = np.empty((episodes, beams, FEATURES), np.float32), np.empty((FEATURES, beams), np.float32)
    for n in range(episodes):
        write_features(_one(trackers, n, users[n]), profiles[n], owners[n], free[n], left[n], one)
        for m in range(beams):
            for f in range(FEATURES):
                result[n, m, f] = min(max(one[f, m], -LIMIT), LIMIT)
    return result


@kernel
def finish_greedily(trackers: Tracker, users: np.ndarray, free: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Which beams would stay free if `greedy` took the steps that are left. Returns (episodes, beams)."""
    remaining = free.copy()
    for n in range(len(users)):
        rows, filters, gains, errors = _one(trackers, n, users[n])
        add_greedily(
            Tracker(rows, filters.copy(), gains.copy(), errors.copy()),
            remaining[n],
            np.empty(left[n], np.int64),
        )
    return remaining
