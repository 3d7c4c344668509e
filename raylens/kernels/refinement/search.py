"""A fast local search over beams, user powers and which users to serve."""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import gram, largest, power, take_rows
from raylens.kernels.precoding.duality import Uplink, equal_powers, margins, rescale, tune_powers
from raylens.kernels.refinement.exchanges import score_exchanges

ROUNDS = 6  # each scores every exchange once
TRIALS = 6  # exchanges tried with fresh powers, per round
IDLE = 1e-6  # a user with less power than this counts as switched off


@kernel
def _surplus(ratio: float) -> float:
    """What a user adds under water-filling, net of the price of power, at this ratio of gain to price."""
    return np.log(ratio) - 1.0 + 1.0 / ratio if ratio > 1.0 else 0.0


@kernel
def _propose(
    h: np.ndarray, chosen: np.ndarray, powers: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best exchange for each chosen beam, and the best that would bring back each idle user.

    Returns their scores, and rows of (slot, beam, user to switch off, user to switch on), −1 for nobody.
    """
    beams, users = h.shape
    slots = len(chosen)
    price = margins(errors, powers).price
    scores, dropped, tracker = score_exchanges(h, chosen, powers, errors, price)
    _, filters, gains, diagonal = tracker
    values, moves = np.full(slots + users, -np.inf), np.full((slots + users, 4), -1)
    cheapest = np.zeros(beams, np.int64)
    for slot in range(slots):
        for m in range(beams):
            if scores[slot, m] > scores[cheapest[m], m]:
                cheapest[m] = slot
            if scores[slot, m] > values[slot]:
                values[slot], moves[slot, 0], moves[slot, 1] = scores[slot, m], slot, m
                moves[slot, 2] = dropped[slot, m]
    for k in range(users):
        if powers[k] > IDLE:
            continue
        now, scale = 1.0 - diagonal[k], 1.0 / (powers[k] * price + 1e-300)
        before = _surplus(now * scale)
        for m in range(beams):
            added = (filters[k, 0, m] ** 2 + filters[k, 1, m] ** 2) / (1.0 + gains[m])
            bonus = _surplus((now + added) * scale) - before
            slot = cheapest[m]
            if bonus > 0.0 and scores[slot, m] + bonus > values[slots + k]:
                values[slots + k] = scores[slot, m] + bonus
                move = moves[slots + k]
                move[0], move[1], move[2], move[3] = slot, m, dropped[slot, m], k
    return values, moves


@kernel
def refine(h: np.ndarray, chosen: np.ndarray, powers: np.ndarray) -> Uplink:
    """Exchange beams while the sum-rate rises; `chosen` changes in place.

    h: (beams, users), divided by σ. chosen: (rf_chains,). powers: (users,), the dual uplink's to start from.
    """
    beams, users = h.shape
    g = gram(take_rows(h, chosen, 1.0))
    powers, errors, rate = tune_powers(g, powers, users)
    failed = np.zeros((beams, beams), np.bool_)
    for _ in range(ROUNDS if beams > len(chosen) else 0):
        values, moves = _propose(h, chosen, powers, errors)
        before, tried, touched = rate, 0, np.zeros(beams, np.bool_)
        for index in largest(values, len(values)):
            slot, beam, off, on = moves[index, 0], moves[index, 1], moves[index, 2], moves[index, 3]
            # New powers can turn a small loss into a gain.
            if tried == TRIALS or not values[index] > -0.15:
                break
            out = chosen[slot]
            if touched[out] or touched[beam] or failed[out, beam]:
                continue
            tried += 1
            trial_g, trial = np.empty_like(g), powers.copy()
            for i in range(users):
                for k in range(users):
                    change = h[beam, i].conjugate() * h[beam, k] - h[out, i].conjugate() * h[out, k]
                    trial_g[i, k] = g[i, k] + change
            if on >= 0:
                trial[on] = 1.0 / users
            if off >= 0:
                trial[off] = 0.0
            rescale(trial)
            trial, trial_errors, trial_rate = tune_powers(trial_g, trial, 2)
            if trial_rate > rate * (1.0 + 1e-6):
                g, powers, errors, rate = trial_g, trial, trial_errors, trial_rate
                chosen[slot], touched[out], touched[beam] = beam, True, True
            else:
                failed[out, beam] = True
        if rate == before:
            break
    powers, errors, rate = tune_powers(g, powers, 3)
    # Users switched off on the way may fit the final beams after all.
    fresh, fresh_errors, fresh_rate = tune_powers(g, equal_powers(g), users)
    return Uplink(fresh, fresh_errors) if fresh_rate > rate else Uplink(powers, errors)


@kernel
def dual_powers(selected: np.ndarray, precoder: np.ndarray) -> np.ndarray:
    """The uplink powers that a precoder implies, q ∝ w|u|² as in WMMSE. selected is divided by σ."""
    rf_chains, users = selected.shape
    powers = np.empty(users)
    for k in range(users):
        signal, rest = 0.0, 1.0
        for i in range(users):
            gain = 0j
            for n in range(rf_chains):
                gain += selected[n, k].conjugate() * precoder[n, i]
            if i == k:
                signal = power(gain)
            else:
                rest += power(gain)
        powers[k] = signal / (rest * (signal + rest))
    rescale(powers)
    return powers
