"""The selection kernel: it adds, drops and exchanges beams, for any band, belief and objective.

`columns` comes from `raylens.kernels.selection.stack.uplink_columns`, and is (subcarriers, beams, senders).
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import best_free, gram, take_rows
from raylens.kernels.logarithm import log64
from raylens.kernels.precoding.allocation import MAX_MIN, SUM_RATE, Rows, allocate_powers, multipliers
from raylens.kernels.precoding.duality import water_filled_rate
from raylens.kernels.selection.opening import LEAST_SHARE
from raylens.kernels.selection.stack import Stack, changes, flagged, toggle, track

EXCHANGE_ROUNDS = 2


class Goal(NamedTuple):
    """An objective as the kernels take it."""

    kind: int
    weights: np.ndarray  # the largest is 1, (users,)
    water_filled: bool  # whether moves are scored at the objective's own powers, or else at equal ones


class Allocation(NamedTuple):
    """The powers at which moves are scored. The arrays are (subcarriers, users)."""

    scaling: np.ndarray  # each user's power over an equal share
    weights: np.ndarray  # of the users in the score of a move
    value: float  # what the objective's own powers reach


class Elimination(NamedTuple):
    """Both arrays of flags mark `rf_chains` beams. All four are (beams,), and rates are in nats."""

    remains: np.ndarray  # after dropping the least useful beam again and again
    drop_loss: np.ndarray  # when the beam was dropped, or if it were dropped next
    chosen: np.ndarray  # after offering each remaining beam's place to the best other beam
    worth: np.ndarray  # what a chosen beam's absence would lose, or another's presence gain


@kernel
def allocate(columns: np.ndarray, chosen: np.ndarray, goal: Goal, valued: bool) -> Allocation:
    """The allocation on the flagged beams, by the users' means. At equal powers, only `valued` costs time."""
    subcarriers, users, beams = len(columns), len(goal.weights), flagged(chosen)
    scaling, weights, value = np.ones((subcarriers, users)), np.ones((subcarriers, users)), 0.0
    for n in range(subcarriers if goal.water_filled or valued else 0):
        rows = take_rows(columns[n, :, :users], beams, 1.0)
        if not goal.water_filled:
            value += water_filled_rate(gram(rows))
            continue
        point = allocate_powers(Rows(rows, rows, np.zeros((0, 0)), True), goal.kind, goal.weights, 8, 1e-3)
        own = multipliers(point) if goal.kind == MAX_MIN else goal.weights
        for k in range(users):
            least = LEAST_SHARE * goal.weights[k] if goal.kind == SUM_RATE else 0.0
            scaling[n, k], weights[n, k] = max(point.powers[k] * users, least, 1e-9), own[k]
        value += point.value if np.isfinite(point.value) else 0.0  # nobody is heard on an empty subcarrier
    return Allocation(scaling, weights, value / subcarriers)


@kernel
def add_greedily(columns: np.ndarray, rf_chains: int) -> np.ndarray:
    """Add the beam that raises the sum of the subcarriers' log-determinants most. Returns (rf_chains,)."""
    subcarriers, beams, users = columns.shape
    chosen, order = np.zeros(beams, np.bool_), np.empty(rf_chains, np.int64)
    stack = track(columns, np.ones((subcarriers, users)), chosen)
    for step in range(rf_chains):
        scores = np.zeros(beams)
        for n in range(subcarriers):
            for m in range(beams):
                gain = stack.gains[n, m]
                scores[m] += gain if gain < 1e-8 else log64(1.0 + gain)
        order[step] = _best_among(scores, chosen, False)
        toggle(stack, chosen, order[step])
    return order


@kernel
def _best_among(scores: np.ndarray, chosen: np.ndarray, flag: bool) -> int:
    among = np.empty(len(chosen), np.bool_)
    for m in range(len(chosen)):
        among[m] = chosen[m] == flag
    return best_free(scores, among)


@kernel
def _drop(
    columns: np.ndarray, rf_chains: int, goal: Goal, chosen: np.ndarray, drop_loss: np.ndarray
) -> tuple[Stack, Allocation]:
    """From all beams, drop the least useful until `rf_chains` remain. The last two arguments are filled."""
    allocation = allocate(columns, chosen, goal, False)
    stack = track(columns, allocation.scaling, chosen)
    due = (len(chosen) - rf_chains) // 2
    for spare in range(len(chosen) - rf_chains, -1, -1):
        scores = changes(stack, chosen, goal.kind, allocation.weights)
        for m in range(len(chosen)):
            drop_loss[m] = -scores[m] if chosen[m] else drop_loss[m]
        if spare:
            toggle(stack, chosen, _best_among(scores, chosen, True))
        if goal.water_filled and spare - 1 == due:  # whenever half of the spare beams have gone
            allocation, due = allocate(columns, chosen, goal, False), due // 2
            stack = track(columns, allocation.scaling, chosen)
    return stack, allocation


@kernel
def eliminate(
    columns: np.ndarray, rf_chains: int, goal: Goal, checked: bool, others: np.ndarray
) -> tuple[Elimination, np.ndarray]:
    """Backward elimination, then exchanges. Also returns the last power scaling, (subcarriers, users).

    With `checked`, an exchange stands only if it raises `Allocation.value`, and the exchanges start from one
    of the other selections, (any number, rf_chains), if that is better.
    """
    beams = columns.shape[1]
    chosen, drop_loss = np.ones(beams, np.bool_), np.empty(beams)
    stack, allocation = _drop(columns, rf_chains, goal, chosen, drop_loss)
    remains = chosen.copy()
    if checked and not goal.water_filled:
        allocation = allocate(columns, chosen, goal, checked)
    for n in range(len(others) if checked else 0):
        flags = np.zeros(beams, np.bool_)
        for slot in range(rf_chains):
            flags[others[n, slot]] = True
        trial = allocate(columns, flags, goal, checked)
        if trial.value > allocation.value:
            chosen, allocation, stack = flags, trial, track(columns, trial.scaling, flags)
    settled = np.zeros(beams, np.bool_)  # its place has been offered since the last exchange
    for _ in range(EXCHANGE_ROUNDS):
        # At equal powers and unchecked, a beam that comes in waits for the next round. Models rely on it.
        offered = chosen if checked or goal.water_filled else chosen.copy()
        for beam in range(beams):
            if not offered[beam] or settled[beam]:
                continue
            toggle(stack, chosen, beam)
            best = _best_among(changes(stack, chosen, goal.kind, allocation.weights), chosen, False)
            if best != beam:
                chosen[best] = True
                trial = allocate(columns, chosen, goal, checked)
                chosen[best] = False
                if trial.value > allocation.value or not checked:
                    allocation, settled = trial, np.zeros(beams, np.bool_)
                else:
                    best = beam
            toggle(stack, chosen, best)
            if goal.water_filled and best != beam:
                stack = track(columns, allocation.scaling, chosen)
            settled[best] = True
    worth = changes(stack, chosen, goal.kind, allocation.weights)
    for m in range(beams):
        worth[m] = -worth[m] if chosen[m] else worth[m]
    return Elimination(remains, drop_loss, chosen, worth), allocation.scaling


@kernel
def score_exchanges(columns: np.ndarray, beams: np.ndarray, goal: Goal) -> np.ndarray:
    """The change in the objective after each exchange, (rf_chains, beams); −inf for beams in use."""
    chosen, scores = np.zeros(columns.shape[1], np.bool_), np.empty((len(beams), columns.shape[1]))
    for slot in range(len(beams)):
        chosen[beams[slot]] = True
    allocation = allocate(columns, chosen, goal, False)
    stack = track(columns, allocation.scaling, chosen)
    for slot in range(len(beams)):
        toggle(stack, chosen, beams[slot])
        gains = changes(stack, chosen, goal.kind, allocation.weights)
        toggle(stack, chosen, beams[slot])
        for m in range(len(chosen)):
            scores[slot, m] = -np.inf if chosen[m] else gains[m] - gains[beams[slot]]
    return scores
