"""One set of beams for several subcarriers: a tracker for each, and their gains added up.

Channels here are (subcarriers, beams, users) and divided by σ. Rates are in nats, as means over subcarriers.
"""

import numpy as np

from raylens.kernels.duality import equal_powers, tune_powers
from raylens.kernels.jit import kernel
from raylens.kernels.linalg import best_free, error_matrix, gram, take_rows
from raylens.kernels.robust_selection import EXCHANGE_ROUNDS, Elimination
from raylens.kernels.tracker import Tracker, start, start_from, update

POWER_STEPS = 8


@kernel
def _trackers(h: np.ndarray) -> Tracker:
    """Room for one for each subcarrier, along a first axis."""
    count, beams, users = h.shape
    shape = (count, users, 2, beams)
    return Tracker(np.empty(shape), np.empty(shape), np.empty((count, beams)), np.empty((count, users)))


@kernel
def _on(trackers: Tracker, subcarrier: int) -> Tracker:
    rows, filters, gains, errors = trackers
    return Tracker(rows[subcarrier], filters[subcarrier], gains[subcarrier], errors[subcarrier])


@kernel
def _toggle(trackers: Tracker, chosen: np.ndarray, beam: int) -> None:
    for subcarrier in range(len(trackers.gains)):
        update(_on(trackers, subcarrier), beam, -1.0 if chosen[beam] else 1.0)
    chosen[beam] = not chosen[beam]


@kernel
def greedy_band(h: np.ndarray, rf_chains: int) -> np.ndarray:
    """Add the beam that raises the sum of the subcarriers' log-determinants most. Returns (rf_chains,)."""
    count, beams, users = h.shape
    trackers, order = _trackers(h), np.empty(rf_chains, np.int64)
    chosen, free, scores = np.zeros(beams, np.bool_), np.ones(beams, np.bool_), np.empty(beams)
    for subcarrier in range(count):
        start(_on(trackers, subcarrier), h[subcarrier], 1.0 / users)
    for step in range(rf_chains):
        for m in range(beams):
            scores[m] = 0.0
            for subcarrier in range(count):
                scores[m] += np.log1p(trackers.gains[subcarrier, m])
        order[step] = best_free(scores, free)
        free[order[step]] = False
        _toggle(trackers, chosen, order[step])
    return order


@kernel
def _changes(trackers: Tracker, chosen: np.ndarray) -> np.ndarray:
    """In the MMSE sum-rate at equal powers, if each beam alone were added or dropped."""
    _, filters, gains, errors = trackers
    (count, beams), changes = gains.shape, np.zeros(len(chosen))
    scales, ratios = np.empty(beams), np.empty(beams)
    for n in range(count):
        for m in range(beams):
            sign = -1.0 if chosen[m] else 1.0
            scales[m], ratios[m] = sign / max(1.0 + sign * gains[n, m], 1e-14), 1.0
        for k in range(errors.shape[1]):
            real, imag, inverse = filters[n, k, 0], filters[n, k, 1], 1.0 / errors[n, k]
            for m in range(beams):
                ratios[m] *= max(1.0 - (real[m] * real[m] + imag[m] * imag[m]) * scales[m] * inverse, 1e-15)
        for m in range(beams):
            changes[m] -= np.log(min(max(ratios[m], 1e-300), 1e300)) / count
    return changes


@kernel
def band_rate(h: np.ndarray, beams: np.ndarray) -> float:
    """The sum-rate on these beams, with each subcarrier's powers water-filled."""
    rate = 0.0
    for subcarrier in range(len(h)):
        g = gram(take_rows(h[subcarrier], beams, 1.0))
        rate += tune_powers(g, equal_powers(g), POWER_STEPS)[2]
    return rate / len(h)


@kernel
def _flagged(chosen: np.ndarray, rf_chains: int) -> np.ndarray:
    beams, filled = np.zeros(rf_chains, np.int64), 0
    for m in range(len(chosen)):
        if chosen[m] and filled < rf_chains:
            beams[filled] = m
            filled += 1
    return beams


@kernel
def plan_band(h: np.ndarray, rf_chains: int, others: np.ndarray) -> Elimination:
    """Backward elimination by the band's MMSE sum-rate, then those exchanges that raise `band_rate`.

    Where one of the other selections, (any number, rf_chains), is better, the exchanges start from that.
    """
    count, beams, users = h.shape
    trackers, powers = _trackers(h), np.full(users, 1.0 / users)
    for n in range(count):
        one = start_from(h[n], powers, error_matrix(gram(h[n]), powers))
        for m in range(beams):
            trackers.gains[n, m] = one.gains[m]
            for k in range(users):
                trackers.errors[n, k] = one.errors[k]
                for part in range(2):
                    trackers.rows[n, k, part, m] = one.rows[k, part, m]
                    trackers.filters[n, k, part, m] = one.filters[k, part, m]
    chosen, drop_loss = np.ones(beams, np.bool_), np.empty(beams)
    for spare in range(beams - rf_chains, -1, -1):
        changes = _changes(trackers, chosen)
        for m in range(beams):
            drop_loss[m] = -changes[m] if chosen[m] else drop_loss[m]
        if spare:
            _toggle(trackers, chosen, best_free(changes, chosen))
    remains, settled, free = chosen.copy(), np.zeros(beams, np.bool_), np.empty(beams, np.bool_)
    most = band_rate(h, _flagged(chosen, rf_chains))
    for other in others:
        rate = band_rate(h, other)
        if rate > most:
            most, free[:] = rate, True
            for beam in other:
                free[beam] = False
                if not chosen[beam]:
                    _toggle(trackers, chosen, beam)
            for m in range(beams):
                if chosen[m] and free[m]:
                    _toggle(trackers, chosen, m)
    for turn in range(EXCHANGE_ROUNDS * beams):
        beam = turn % beams
        if chosen[beam] and not settled[beam]:
            _toggle(trackers, chosen, beam)
            for m in range(beams):
                free[m] = not chosen[m]
            best = best_free(_changes(trackers, chosen), free)
            chosen[best] = True
            rate = band_rate(h, _flagged(chosen, rf_chains)) if best != beam else most
            chosen[best] = False
            if rate > most:
                most, settled[:] = rate, False
            else:
                best = beam
            _toggle(trackers, chosen, best)
            settled[best] = True
    worth = _changes(trackers, chosen)
    for m in range(beams):
        worth[m] = -worth[m] if chosen[m] else worth[m]
    return Elimination(remains, drop_loss, chosen, worth)
