"""The one local search over beams, and the exchanges that it may be offered.

A belief here is one channel's, (subcarriers, beams, users). Selections are (count, rf_chains).
"""

from collections.abc import Callable

import numpy as np

from raylens.kernels.linalg import error_matrix, gram
from raylens.kernels.precoding.duality import POWER_STEPS, equal_powers, margins, tune_powers
from raylens.kernels.refinement import exchanges
from raylens.kernels.refinement.search import dual_powers
from raylens.kernels.selection.elimination import score_exchanges
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.link.rates import user_rates
from raylens.schemes.elimination import columns_of
from raylens.schemes.objectives import audible_noise, kernel_goal
from raylens.schemes.precoders import wmmse

SEARCHED, REFINED = 40, 6  # the exchanges that get their own precoder in a round of `swap`, and of refining
FEW_EXCHANGES = 100  # up to this many, `swap` runs WMMSE to convergence on every one
SCREENED = 10  # beyond that, this many from each of four estimates get a short run ...
FINALISTS = 4  # ... and this many of those a full one


def local_search(
    chosen: np.ndarray,
    values: Callable[[np.ndarray], np.ndarray],
    offer: Callable[[np.ndarray], np.ndarray],
    tolerance: float,
) -> tuple[np.ndarray, float]:
    """Move to the best of the offered selections while that gains more than `tolerance` of the value.

    Args:
        chosen: The beams to start from, (rf_chains,).
        values: Gives the value of each of some selections.
        offer: Gives the selections to try from the present one.
        tolerance: A share of the value.

    Returns:
        The last beams and their value.
    """
    [most] = values(chosen[None])
    while len(offered := offer(chosen)):
        found = values(offered)
        if not found.max() > most + tolerance * abs(most):
            break
        chosen, most = offered[found.argmax()], found.max()
    return chosen, most


def _exchanged(chosen: np.ndarray, moves: np.ndarray, beams: int) -> np.ndarray:
    """The selection after each move that brings in a free beam, a move being slot · beams + that beam."""
    free = np.ones(beams, bool)
    free[chosen] = False
    moves = moves[free[moves % beams]]
    subsets = np.tile(chosen, (len(moves), 1))
    subsets[np.arange(len(moves)), moves // beams] = moves % beams
    return subsets


def every_exchange(chosen: np.ndarray, beams: int) -> np.ndarray:
    return _exchanged(chosen, np.arange(len(chosen) * beams), beams)


def likely_exchanges(belief: Belief, problem: Problem, tries: int) -> Callable[[np.ndarray], np.ndarray]:
    """Offers the `tries` exchanges that the selection kernel scores highest."""
    columns = columns_of(belief, audible_noise(belief.mean, problem))
    goal = kernel_goal(problem, belief.mean.shape[2], water_filled=not problem.plain)

    def offer(chosen: np.ndarray) -> np.ndarray:
        if problem.plain and belief.exact:
            scores = sum(_plain_scores(one, chosen) for one in columns)
        else:
            scores = score_exchanges(columns, chosen, goal).reshape(1, -1)
        return _exchanged(chosen, np.unique(np.argsort(-scores, axis=1)[:, :tries]), columns.shape[1])

    return offer


def _plain_scores(scaled: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The fast path of the plain sum-rate: every move at equal and at water-filled powers, (2, moves)."""
    g = gram(scaled[chosen])
    equal = equal_powers(g)
    each = (equal, tune_powers(g, equal, POWER_STEPS)[0])
    found = [exchanges.score_exchanges(scaled, chosen, q, error_matrix(g, q), -np.inf).scores for q in each]
    return np.reshape(found, (2, -1))


def wmmse_exchanges(h: np.ndarray, noise: float, chosen: np.ndarray) -> np.ndarray:
    """The exchanges that deserve a full run of WMMSE. h: (beams, users).

    Where there are many, each is estimated four ways: at WMMSE's current powers and at equal ones, with and
    without the option of switching a user off.
    """
    if len(chosen) * (len(h) - len(chosen)) <= FEW_EXCHANGES:
        return every_exchange(chosen, len(h))
    scaled = h / np.sqrt(noise)
    g = gram(scaled[chosen])
    moves = []
    for powers in (dual_powers(scaled[chosen], wmmse(h[chosen][None], noise)[0]), equal_powers(g)):
        errors = error_matrix(g, powers)
        for multiplier in (margins(errors, powers).price, -np.inf):
            scores = exchanges.score_exchanges(scaled, chosen, powers, errors, multiplier).scores.ravel()
            moves.append(np.argpartition(-scores, SCREENED)[:SCREENED])
    subsets = _exchanged(chosen, np.unique(moves), len(h))
    rough = user_rates(h[subsets], wmmse(h[subsets], noise, 30, 1e-5), noise).sum(axis=-1)
    return subsets[np.argsort(-rough)[:FINALISTS]]
