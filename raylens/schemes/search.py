"""Selectors that search by the true sum-rate, or another objective, under the precoder that will follow."""

import itertools
import math

import numpy as np

from raylens.errors import InputError
from raylens.kernels.duality import equal_powers, margins
from raylens.kernels.exchanges import score_exchanges
from raylens.kernels.linalg import error_matrix, gram
from raylens.kernels.refine import dual_powers
from raylens.kernels.selectors import greedy_beams
from raylens.schemes.precoders import Precoder, values_under, wmmse

MOST_SUBSETS = 200_000  # about a minute per channel under WMMSE
FEW_EXCHANGES = 100  # up to this many, `swap` runs WMMSE to convergence on every one
SCREENED = 10  # beyond that, this many from each of four estimates get a short run ...
FINALISTS = 4  # ... and this many of those a full one


def _values(h: np.ndarray, subsets: np.ndarray, noise: float, precoder: Precoder) -> np.ndarray:
    """h: (beams, users). subsets: (count, rf_chains). Returns (count,)."""
    parts = (h[subsets[start : start + 512]] for start in range(0, len(subsets), 512))
    return np.concatenate([values_under(precoder, part, noise) for part in parts])


def check_exhaustive(beams: int, rf_chains: int) -> None:
    """Refuse a case that would not finish."""
    if math.comb(beams, rf_chains) > MOST_SUBSETS:
        raise InputError(
            f"exhaustive search for {rf_chains} of {beams} beams has more than {MOST_SUBSETS:,} subsets "
            "per channel: use fewer beams or RF chains, or the selector swap"
        )


def exhaustive(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """The best of all subsets."""
    check_exhaustive(h.shape[1], rf_chains)
    subsets = np.array(list(itertools.combinations(range(h.shape[1]), rf_chains)))
    return np.stack([subsets[_values(one, subsets, noise, precoder).argmax()] for one in h])


def swap(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """From `greedy`, take the best single exchange by true sum-rate until none helps."""
    return np.stack([_climb(one, greedy_beams(one, rf_chains, noise), noise, precoder) for one in h])


def _climb(h: np.ndarray, chosen: np.ndarray, noise: float, precoder: Precoder) -> np.ndarray:
    beams, rf_chains = len(h), len(chosen)
    rate = _values(h, chosen[None], noise, precoder)[0]
    while beams > rf_chains:
        if precoder is wmmse and rf_chains * (beams - rf_chains) > FEW_EXCHANGES:
            subsets = _promising(h, chosen, noise)
        else:
            free = np.setdiff1d(np.arange(beams), chosen)
            subsets = _exchanged(chosen, (np.arange(rf_chains)[:, None] * beams + free).ravel(), beams)
        rates = _values(h, subsets, noise, precoder)
        if not rates.max() > rate * (1 + 1e-9):
            break
        chosen, rate = subsets[rates.argmax()], rates.max()
    return chosen


def _exchanged(chosen: np.ndarray, moves: np.ndarray, beams: int) -> np.ndarray:
    """The selection after each move, a move being slot · beams + incoming beam."""
    subsets = np.tile(chosen, (len(moves), 1))
    subsets[np.arange(len(moves)), moves // beams] = moves % beams
    return subsets


def _promising(h: np.ndarray, chosen: np.ndarray, noise: float) -> np.ndarray:
    """The exchanges worth a full run of WMMSE.

    Every exchange is estimated four ways: at WMMSE's current powers and at equal ones, with and without
    the option of switching a user off.
    """
    scaled = h / np.sqrt(noise)
    g = gram(scaled[chosen])
    moves = []
    for powers in (dual_powers(scaled[chosen], wmmse(h[chosen][None], noise)[0]), equal_powers(g)):
        errors = error_matrix(g, powers)
        for price in (margins(errors, powers).price, -np.inf):
            scores = score_exchanges(scaled, chosen, powers, errors, price).scores.ravel()
            moves.append(np.argpartition(-scores, SCREENED)[:SCREENED])
    subsets = _exchanged(chosen, np.unique(moves), len(h))
    rough = _values(h, subsets, noise, lambda selected, noise: wmmse(selected, noise, 30, 1e-5))
    return subsets[np.argsort(-rough)[:FINALISTS]]
