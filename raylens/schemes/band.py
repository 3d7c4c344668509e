"""Choosing one set of beams for a band. Each function takes one channel, (subcarriers, beams, users)."""

import numpy as np

from raylens.kernels.band import POWER_STEPS, band_rate, greedy_band, plan_band
from raylens.kernels.candidates import Shortlist, shortlist, usual_candidates
from raylens.kernels.duality import equal_powers, tune_powers
from raylens.kernels.exchanges import score_exchanges
from raylens.kernels.linalg import error_matrix, gram
from raylens.kernels.robust_selection import Elimination
from raylens.link.problem import Problem

SAMPLED = 32  # the most subcarriers on which beams are chosen


def sampled(h: np.ndarray) -> np.ndarray:
    """The middle subcarrier of each of `SAMPLED` equal parts of the band."""
    return h if len(h) <= SAMPLED else h[(2 * np.arange(SAMPLED) + 1) * len(h) // (2 * SAMPLED)]


def summed(h: np.ndarray) -> np.ndarray:
    """The band as one matrix: the root of each entry's mean energy, with the centre's phase."""
    return np.sqrt((h.real**2 + h.imag**2).mean(axis=0)) * np.exp(1j * np.angle(h[len(h) // 2]))


def plan_for_band(h: np.ndarray, problem: Problem, count: int) -> tuple[Shortlist, Elimination]:
    """The candidates, and `backward`'s view of them. Here `leverage` is that of the candidates alone.

    The candidates are `greedy`'s beams and then those of most mean leverage. The plan is never worse than
    `greedy`'s choice, or than the candidates of most energy.
    """
    lists = [shortlist(one, problem.noise, 1) for one in h]
    leverage, errors = (
        np.mean([one.leverage for one in lists], 0),
        np.mean([one.full_errors for one in lists], 0),
    )
    rank, chains = leverage.copy(), problem.rf_chains
    rank[greedy_for_band(h, problem)] = np.inf
    beams = np.argsort(-rank, kind="stable")[:count]
    scaled = h.take(beams, axis=1) * problem.noise**-0.5
    strongest = np.argsort(-np.linalg.norm(scaled, axis=(0, 2)), kind="stable")[:chains]
    return Shortlist(beams, leverage[beams], errors), plan_band(
        scaled, chains, np.stack([np.arange(chains), strongest])
    )


def greedy_for_band(h: np.ndarray, problem: Problem) -> np.ndarray:
    """Add the beam that raises Σ_f log det(G_f + Kσ²I) most. Returns (rf_chains,)."""
    return greedy_band(h * problem.noise**-0.5, problem.rf_chains)


def backward_for_band(h: np.ndarray, problem: Problem) -> np.ndarray:
    """From the beams of most leverage, drop the least useful until `rf_chains` remain; then exchange."""
    count = min(usual_candidates(problem.rf_chains), h.shape[1])
    listed, plan = plan_for_band(h, problem, count)
    return listed.beams[plan.chosen]


def best_for_band(h: np.ndarray, problem: Problem, choices: list[np.ndarray]) -> np.ndarray:
    scaled = h * problem.noise**-0.5
    return max(choices, key=lambda beams: band_rate(scaled, beams))


def exchange_for_band(h: np.ndarray, chosen: np.ndarray, problem: Problem, tries: int) -> np.ndarray:
    """Take the best single exchange by the band's sum-rate until none helps.

    All are estimated at equal powers and at water-filled ones, and the best `tries` of each get their own.
    """
    scaled, beams = h * problem.noise**-0.5, h.shape[1]
    most = band_rate(scaled, chosen)
    while count := min(tries, len(chosen) * (beams - len(chosen))):
        estimates = np.zeros((2, len(chosen), beams))
        for one in scaled:
            equal = equal_powers(g := gram(one[chosen]))
            for total, powers in zip(estimates, (equal, tune_powers(g, equal, POWER_STEPS)[0]), strict=True):
                total += score_exchanges(one, chosen, powers, error_matrix(g, powers), -np.inf).scores
        moves = np.unique(np.argsort(-estimates.reshape(2, -1), axis=1)[:, :count])
        subsets = np.tile(chosen, (len(moves), 1))
        subsets[np.arange(len(moves)), moves // beams] = moves % beams
        rates = [band_rate(scaled, one) if len(set(one)) == len(one) else -np.inf for one in subsets]
        if not max(rates) > most * (1 + 1e-6):
            break
        chosen, most = subsets[np.argmax(rates)], max(rates)
    return chosen
