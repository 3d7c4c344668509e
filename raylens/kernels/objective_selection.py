"""Choosing beams for an objective: the elimination of `robust_selection`, at the objective's own powers.

A move is scored at fixed powers. Under max-min the powers would at once make up for a change in one user's
SINR, so the score is Σ λ_k / SINR_k with the multipliers λ of that balance.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.features import LIMIT
from raylens.kernels.jit import kernel
from raylens.kernels.linalg import best_free, power
from raylens.kernels.objectives import MAX_MIN, PROPORTIONAL_FAIR, SUM_RATE, Rows, climb, multipliers
from raylens.kernels.opening import LEAST_SHARE
from raylens.kernels.robust_selection import EXCHANGE_ROUNDS, Elimination, follow, toggle
from raylens.kernels.tracker import Tracker

PLAN_NAMES = (
    "1: the beam remains in the backward elimination for the objective",
    "loss in the objective when it was dropped, over 4",
    "1: the beam is chosen after exchanges",
    "what its absence from those would lose, or its presence gain, over 4",
    "the same through tanh, which tells small values apart",
    "its main user's weight, over the largest",
    "1: the objective is max-min",
    "1: the objective is proportional fairness",
)
PLAN = len(PLAN_NAMES)
PLANNED = 2 - PLAN  # the third of them, counted from the end of all features


class Tuned(NamedTuple):
    """The objective's own powers on some beams."""

    emphasis: np.ndarray  # each user's power over an equal share, (users,)
    weights: np.ndarray  # of the users in the score of a move, (users,)
    value: float


@kernel
def tune(columns: np.ndarray, chosen: np.ndarray, objective: int, weights: np.ndarray, noise: float) -> Tuned:
    """On the flagged rows. The first columns are the users' means."""
    users, rows = len(weights), np.zeros((len(columns), len(weights)), np.complex128)
    for m in range(len(columns)):
        for k in range(users * chosen[m]):
            rows[m, k] = columns[m, k] * noise**-0.5
    point, emphasis = (
        climb(Rows(rows, rows, np.zeros((0, 0)), True), objective, weights, 8, 1e-3),
        np.empty(users),
    )
    for k in range(users):
        least = LEAST_SHARE * weights[k] if objective == SUM_RATE else 0.0
        emphasis[k] = max(point.powers[k] * users, least, 1e-9)
    return Tuned(emphasis, multipliers(point) if objective == MAX_MIN else weights, point.value)


@kernel
def _follow_at(columns: np.ndarray, powers: np.ndarray, chosen: np.ndarray, noise: float) -> tuple:
    scaled = columns.copy()
    for j in range(columns.shape[1]):
        root = np.sqrt(powers[j % len(powers)])
        for m in range(len(columns)):
            scaled[m, j] *= root
    return follow(scaled, chosen, noise)


@kernel
def _term(error: float, objective: int, weight: float) -> float:
    """One user's part of the score, from its mean-square error."""
    error = min(max(error, 1e-15), 1.0 - 1e-15)
    if objective == MAX_MIN:
        return weight * error / (1.0 - error)
    return -weight * np.log(error) if objective == SUM_RATE else np.log(-np.log(error))


@kernel
def _changes(
    tracker: Tracker,
    links: np.ndarray,
    chosen: np.ndarray,
    among: bool,
    objective: int,
    weights: np.ndarray,
) -> np.ndarray:
    """The change in the score if each beam alone were toggled; only where `chosen` equals `among`."""
    _, filters, gains, errors = tracker
    users, sign, now, changes = len(links), -1.0 if among else 1.0, 0.0, np.full(len(gains), -np.inf)
    for k in range(users):
        now += _term(errors[k] - power(links[k]) / errors[users + k], objective, weights[k])
    for m in range(len(gains)):
        if chosen[m] == among:
            scale, then = sign / max(1.0 + sign * gains[m], 1e-14), 0.0
            for k in range(users):
                own = complex(filters[k, 0, m], filters[k, 1, m])
                other = complex(filters[users + k, 0, m], -filters[users + k, 1, m])
                rest = max(errors[users + k] - power(other) * scale, 1e-15)
                error = errors[k] - power(own) * scale - power(links[k] - own * other * scale) / rest
                then += _term(error, objective, weights[k])
            # The factors make a user's loss of 3 dB count alike under every objective.
            changes[m] = users * np.log(now / then) if objective == MAX_MIN else then - now
            changes[m] *= 4.0 if objective == PROPORTIONAL_FAIR else 1.0
    return changes


@kernel
def plan_beams(
    columns: np.ndarray, rf_chains: int, objective: int, weights: np.ndarray, noise: float
) -> tuple[Elimination, np.ndarray]:
    """Backward elimination, then exchanges. Also returns the last emphasis. columns: from `whitened`."""
    beams = len(columns)
    chosen, drop_loss, due = np.ones(beams, np.bool_), np.empty(beams), beams - rf_chains
    for spare in range(beams - rf_chains, -1, -1):
        if spare == due:  # the powers are tuned again whenever half of the spare beams have gone
            tuned, due = tune(columns, chosen, objective, weights, noise), spare // 2
            tracker, links = _follow_at(columns, tuned.emphasis, chosen, noise)
        changes = _changes(tracker, links, chosen, True, objective, tuned.weights)
        for m in range(beams):
            drop_loss[m] = -changes[m] if chosen[m] else drop_loss[m]
        if spare:
            toggle(tracker, links, chosen, best_free(changes, chosen))
    remains, settled, free = chosen.copy(), np.zeros(beams, np.bool_), np.empty(beams, np.bool_)
    certain = not columns[:, len(weights) :].any()  # or else `tune` cannot judge an exchange
    for turn in range(EXCHANGE_ROUNDS * beams):
        beam = turn % beams
        if not chosen[beam] or settled[beam]:
            continue
        toggle(tracker, links, chosen, beam)
        for m in range(beams):
            free[m] = not chosen[m]
        best = best_free(_changes(tracker, links, chosen, False, objective, tuned.weights), free)
        toggle(tracker, links, chosen, best)
        if best != beam:
            trial = tune(columns, chosen, objective, weights, noise)
            if trial.value > tuned.value or not certain:
                tuned, settled[:] = trial, False
            else:
                chosen[best], chosen[beam], best = False, True, beam
            tracker, links = _follow_at(columns, tuned.emphasis, chosen, noise)
        settled[best] = True
    worth = _changes(tracker, links, chosen, False, objective, tuned.weights)
    changes = _changes(tracker, links, chosen, True, objective, tuned.weights)
    for m in range(beams):
        worth[m] = -changes[m] if chosen[m] else worth[m]
    return Elimination(remains, drop_loss, chosen, worth), tuned.emphasis


@kernel
def score_exchanges_for(
    columns: np.ndarray, beams: np.ndarray, objective: int, weights: np.ndarray, noise: float
) -> np.ndarray:
    """The change in the score after each exchange, (rf_chains, beams); −inf for beams in use."""
    chosen, scores = np.zeros(len(columns), np.bool_), np.empty((len(beams), len(columns)))
    for beam in beams:
        chosen[beam] = True
    tuned = tune(columns, chosen, objective, weights, noise)
    tracker, links = _follow_at(columns, tuned.emphasis, chosen, noise)
    for slot in range(len(beams)):
        toggle(tracker, links, chosen, beams[slot])
        changes = _changes(tracker, links, chosen, False, objective, tuned.weights)
        toggle(tracker, links, chosen, beams[slot])
        for m in range(len(columns)):
            scores[slot, m] = -np.inf if chosen[m] else changes[m] - changes[beams[slot]]
    return scores


def describe_plan(plan: Elimination, mean: np.ndarray, objective: int, weights: np.ndarray) -> np.ndarray:
    """What the agent sees of the objective. mean: (beams, users). Returns float32 (beams, PLAN)."""
    features = np.empty((PLAN, len(mean)))
    features[:5] = plan.remains, plan.drop_loss / 4, plan.chosen, plan.worth / 4, np.tanh(2 * plan.worth)
    features[5], features[6:] = (
        weights[np.abs(mean).argmax(axis=1)],
        objective == np.array([[MAX_MIN], [PROPORTIONAL_FAIR]]),
    )
    return np.ascontiguousarray(np.nan_to_num(features.T).clip(-LIMIT, LIMIT), np.float32)
