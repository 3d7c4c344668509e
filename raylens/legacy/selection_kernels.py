"""The kernels that each had an elimination of their own, over the one selection kernel.

Their `columns` are [mean, direction] on one subcarrier, (beams, 2 · users), and not yet divided by σ.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.linalg import gram
from raylens.kernels.precoding.allocation import SUM_RATE
from raylens.kernels.precoding.duality import POWER_STEPS, water_filled_rate
from raylens.kernels.selection import stack
from raylens.kernels.selection.elimination import (
    EXCHANGE_ROUNDS,
    Elimination,
    Goal,
    add_greedily,
    allocate,
    eliminate,
    score_exchanges,
)
from raylens.kernels.selection.further_features import (
    CHOSEN,
    ERROR_FEATURES,
    ERROR_NAMES,
    PLAN_FEATURES,
    PLAN_NAMES,
    error_features,
    plan_features,
)
from raylens.kernels.selection.tracker import Tracker

__all__ = ["EXCHANGE_ROUNDS", "PLAN_NAMES", "POWER_STEPS", "Elimination"]

OUTLOOK_NAMES, OUTLOOK = ERROR_NAMES, ERROR_FEATURES
PLAN, PLANNED = PLAN_FEATURES, CHOSEN - PLAN_FEATURES


class Tuned(NamedTuple):
    emphasis: np.ndarray
    weights: np.ndarray
    value: float


def _plain(users: int) -> Goal:
    return Goal(SUM_RATE, np.ones(users), False)


def _scaled(columns: np.ndarray, noise: float) -> np.ndarray:
    return np.ascontiguousarray(columns)[None] * noise**-0.5


def whitened(mean: np.ndarray, direction: np.ndarray, variance: np.ndarray, noise: float) -> np.ndarray:
    return stack.uplink_columns(mean[None], direction[None], variance[None] / noise, 1.0)[0]


def follow(columns: np.ndarray, chosen: np.ndarray, noise: float) -> tuple[Tracker, np.ndarray]:
    *tracker, links = stack.track(_scaled(columns, noise), np.ones((1, columns.shape[1] // 2)), chosen)
    return Tracker(*(part[0] for part in tracker)), links[0]


def toggle(tracker: Tracker, links: np.ndarray, chosen: np.ndarray, beam: int) -> None:
    stack.toggle(stack.Stack(*(part[None] for part in (*tracker, links))), chosen, beam)


def eliminate_robustly(columns: np.ndarray, rf_chains: int, noise: float) -> Elimination:
    goal, others = _plain(columns.shape[1] // 2), np.empty((0, rf_chains), np.int64)
    return eliminate(_scaled(columns, noise), rf_chains, goal, False, others)[0]


def score_robust_exchanges(columns: np.ndarray, chosen: np.ndarray, noise: float) -> np.ndarray:
    return score_exchanges(_scaled(columns, noise), chosen, _plain(columns.shape[1] // 2))


def describe_outlook(
    mean: np.ndarray,
    direction: np.ndarray,
    variance: np.ndarray,
    columns: np.ndarray,
    rf_chains: int,
    noise: float,
) -> np.ndarray:
    found = eliminate_robustly(columns, rf_chains, noise)
    return error_features(found, mean[None], direction[None], variance[None], noise)


def tune(columns: np.ndarray, chosen: np.ndarray, objective: int, weights: np.ndarray, noise: float) -> Tuned:
    found = allocate(_scaled(columns, noise), chosen, Goal(objective, weights, True), True)
    return Tuned(found.scaling[0], found.weights[0], found.value)


def plan_beams(
    columns: np.ndarray, rf_chains: int, objective: int, weights: np.ndarray, noise: float
) -> tuple[Elimination, np.ndarray]:
    certain, others = not columns[:, len(weights) :].any(), np.empty((0, rf_chains), np.int64)
    found, scaling = eliminate(
        _scaled(columns, noise), rf_chains, Goal(objective, weights, True), certain, others
    )
    return found, scaling[0]


def score_exchanges_for(
    columns: np.ndarray, beams: np.ndarray, objective: int, weights: np.ndarray, noise: float
) -> np.ndarray:
    return score_exchanges(_scaled(columns, noise), beams, Goal(objective, weights, True))


def describe_plan(plan: Elimination, mean: np.ndarray, objective: int, weights: np.ndarray) -> np.ndarray:
    return plan_features(plan, mean, Goal(objective, weights, True))


def greedy_band(h: np.ndarray, rf_chains: int) -> np.ndarray:
    return add_greedily(np.ascontiguousarray(h), rf_chains)


def band_rate(h: np.ndarray, beams: np.ndarray) -> float:
    return float(np.mean([water_filled_rate(gram(one[beams])) for one in h]))


def plan_band(h: np.ndarray, rf_chains: int, others: np.ndarray) -> Elimination:
    return eliminate(np.ascontiguousarray(h), rf_chains, _plain(h.shape[2]), True, others)[0]
