"""Choosing beams for a belief, by a stand-in for the robust sum-rate that rank-one updates can follow.

The stand-in is the MMSE sum-rate of an uplink at equal powers, in which each user's error direction sends as
one more user. A user's own direction does not disturb it, so that one is taken out by a Schur complement.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import best_free, error_matrix, gram, power
from raylens.kernels.tracker import Tracker, start_from, update

EXCHANGE_ROUNDS = 2


class Elimination(NamedTuple):
    """Both arrays of flags mark `rf_chains` beams. All four are (beams,), and rates are in nats."""

    remains: np.ndarray  # after dropping the least useful beam again and again
    drop_loss: np.ndarray  # when the beam was dropped, or if it were dropped next
    chosen: np.ndarray  # after offering each remaining beam's place to the best other beam
    worth: np.ndarray  # what a chosen beam's absence would lose, or another's presence gain


@kernel
def whitened(mean: np.ndarray, direction: np.ndarray, variance: np.ndarray, noise: float) -> np.ndarray:
    """[mean, direction], each row scaled so that noise and the other users' variances add up to σ².

    All three are (beams, users). Returns (beams, 2 · users).
    """
    beams, users = mean.shape
    columns = np.empty((beams, 2 * users), np.complex128)
    for m in range(beams):
        main, total = 0, 0.0
        for k in range(users):
            main = k if power(mean[m, k]) > power(mean[m, main]) else main
            total += variance[m, k]
        scale = 1.0 / np.sqrt(1.0 + max(total - variance[m, main], 0.0) / (users * noise))
        for k in range(users):
            columns[m, k], columns[m, users + k] = mean[m, k] * scale, direction[m, k] * scale
    return columns


@kernel
def follow(columns: np.ndarray, chosen: np.ndarray, noise: float) -> tuple[Tracker, np.ndarray]:
    """The tracker of the flagged beams, and the entries of E that link each user with its direction."""
    users = columns.shape[1] // 2
    powers, flagged = np.full(2 * users, 1.0 / (users * noise)), columns.copy()
    for m in range(len(chosen)):
        for j in range(2 * users):
            flagged[m, j] *= chosen[m]
    errors, links = error_matrix(gram(flagged), powers), np.empty(users, np.complex128)
    for k in range(users):
        links[k] = errors[k, users + k]
    return start_from(columns, powers, errors), links


@kernel
def toggle(tracker: Tracker, links: np.ndarray, chosen: np.ndarray, beam: int) -> None:
    """Add the beam, or drop it if it is chosen."""
    filters, users, sign = tracker.filters, len(links), -1.0 if chosen[beam] else 1.0
    scale = sign / max(1.0 + sign * tracker.gains[beam], 1e-14)
    for k in range(users):
        own = complex(filters[k, 0, beam], filters[k, 1, beam])
        links[k] -= own * complex(filters[users + k, 0, beam], -filters[users + k, 1, beam]) * scale
    update(tracker, beam, sign)
    chosen[beam] = not chosen[beam]


@kernel
def _ratios(tracker: Tracker, links: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """e to the change in the stand-in, if each beam alone were added or dropped."""
    _, filters, gains, errors = tracker
    beams, users = len(gains), len(links)
    scales, ratios = np.empty(beams), np.ones(beams)
    for m in range(beams):
        sign = -1.0 if chosen[m] else 1.0
        scales[m] = sign / max(1.0 + sign * gains[m], 1e-14)
    for k in range(users):
        own, other, link = errors[k], errors[users + k], links[k]
        now = max(own - power(link) / other, 1e-15)
        a, b, c, d = filters[k, 0], filters[k, 1], filters[users + k, 0], filters[users + k, 1]
        for m in range(beams):
            real = link.real - (a[m] * c[m] + b[m] * d[m]) * scales[m]
            imag = link.imag - (b[m] * c[m] - a[m] * d[m]) * scales[m]
            first = own - (a[m] * a[m] + b[m] * b[m]) * scales[m]
            second = other - (c[m] * c[m] + d[m] * d[m]) * scales[m]
            ratios[m] *= now * second / max(first * second - real * real - imag * imag, 1e-30)
    return ratios


@kernel
def _log(ratio: float) -> float:
    return np.log(min(ratio, 1e27)) if ratio > 1e-27 else -62.0


@kernel
def eliminate_robustly(columns: np.ndarray, rf_chains: int, noise: float) -> Elimination:
    """Backward elimination, then exchanges. columns: from `whitened`."""
    beams = len(columns)
    chosen, drop_loss, worth = np.ones(beams, np.bool_), np.empty(beams), np.empty(beams)
    tracker, links = follow(columns, chosen, noise)
    for dropped in range(beams - rf_chains + 1):
        ratios = _ratios(tracker, links, chosen)
        if dropped < beams - rf_chains:
            beam = best_free(ratios, chosen)
            drop_loss[beam] = -_log(ratios[beam])
            toggle(tracker, links, chosen, beam)
    remains = chosen.copy()
    for m in range(beams):
        drop_loss[m] = -_log(ratios[m]) if remains[m] else drop_loss[m]
    free, settled = np.empty(beams, np.bool_), np.zeros(beams, np.bool_)  # offered since the last exchange
    for _ in range(EXCHANGE_ROUNDS):
        before = chosen.copy()
        for beam in range(beams):
            if before[beam] and not settled[beam]:
                toggle(tracker, links, chosen, beam)
                for m in range(beams):
                    free[m] = not chosen[m]
                best = best_free(_ratios(tracker, links, chosen), free)
                toggle(tracker, links, chosen, best)
                if best != beam:
                    settled[:] = False
                settled[best] = True
    ratios = _ratios(tracker, links, chosen)
    for m in range(beams):
        worth[m] = -_log(ratios[m]) if chosen[m] else _log(ratios[m])
    return Elimination(remains, drop_loss, chosen, worth)


@kernel
def score_robust_exchanges(columns: np.ndarray, chosen: np.ndarray, noise: float) -> np.ndarray:
    """The change in the stand-in after each exchange, (rf_chains, beams); −inf for beams in use."""
    flags, scores = np.zeros(len(columns), np.bool_), np.empty((len(chosen), len(columns)))
    for beam in chosen:
        flags[beam] = True
    tracker, links = follow(columns, flags, noise)
    for slot in range(len(chosen)):
        toggle(tracker, links, flags, chosen[slot])
        ratios = _ratios(tracker, links, flags)
        toggle(tracker, links, flags, chosen[slot])
        for m in range(len(flags)):
            scores[slot, m] = -np.inf if flags[m] else _log(ratios[m]) - _log(ratios[chosen[slot]])
    return scores
