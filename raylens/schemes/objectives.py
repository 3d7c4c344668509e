"""The classical precoder and selectors for any objective. Each works on one channel and its belief."""

import numpy as np

from raylens.kernels.candidates import shortlist, usual_candidates
from raylens.kernels.objective_selection import plan_beams, score_exchanges_for, tune
from raylens.kernels.objectives import Rows, climb, precoder_at
from raylens.kernels.robust_selection import whitened
from raylens.link.belief import Belief
from raylens.link.problem import OBJECTIVES, Problem

SEARCHED, REFINED = (
    40,
    6,
)  # the exchanges that get their own precoder in each round of `swap`, and of refining


def aim(problem: Problem, users: int) -> tuple[int, np.ndarray]:
    """The objective and the weights as the kernels take them. The largest weight is 1."""
    weights = np.ones(users) if problem.weights is None else problem.weights / problem.weights.max()
    return OBJECTIVES.index(problem.objective), weights


def _rows(belief: Belief, noise: float) -> Rows:
    mean, direction, variance = map(np.ascontiguousarray, belief.over_noise(noise))
    return Rows(mean, direction, variance, not (direction.any() or variance.any()))


def best_precoder(selected: Belief, problem: Problem) -> np.ndarray:
    """The precoder that maximises the problem's objective: exactly under max-min, and locally otherwise.

    Args:
        selected: The belief about the chosen rows, (rf_chains, users).
        problem: Of that one channel.

    Returns:
        The precoder, of Frobenius norm 1, (rf_chains, users).
    """
    rows = _rows(selected, problem.noise)
    limits = (200, 1e-9) if rows.certain else (12, 1e-3)
    return precoder_at(rows, climb(rows, *aim(problem, rows.mean.shape[1]), *limits))


def worth(selected: Belief, problem: Problem) -> float:
    """The objective that `best_precoder` should reach, to fewer digits."""
    rows = _rows(selected, problem.noise)
    limits = (30, 1e-5) if rows.certain else (4, 1e-2)
    sinr = climb(rows, *aim(problem, rows.mean.shape[1]), *limits).sinr
    return float(problem.value(np.log1p(sinr) / np.log(2)))


def emphasised(h: np.ndarray, problem: Problem) -> np.ndarray:
    """h with each user scaled by the root of its power on all beams, so that a cut keeps the right beams."""
    return h * np.sqrt(tune(h, np.ones(len(h), bool), *aim(problem, h.shape[1]), problem.noise).emphasis)


def backward_for(belief: Belief, problem: Problem) -> np.ndarray:
    """`backward` by the objective. Returns the beams, (rf_chains,)."""
    (beams, users), noise = belief.mean.shape, problem.noise
    count = min(usual_candidates(problem.rf_chains), beams)
    candidates = shortlist(emphasised(belief.mean, problem), noise, count).beams
    columns = whitened(*belief.take(candidates), noise)
    return candidates[plan_beams(columns, problem.rf_chains, *aim(problem, users), noise)[0].chosen]


def exchange(belief: Belief, chosen: np.ndarray, problem: Problem, tries: int) -> np.ndarray:
    """From the chosen beams, take the best of the most promising single exchanges until none helps."""
    (beams, users), columns = belief.mean.shape, whitened(*belief, problem.noise)
    most = worth(belief.take(chosen), problem)
    while count := min(tries, len(chosen) * (beams - len(chosen))):
        scores = score_exchanges_for(columns, chosen, *aim(problem, users), problem.noise)
        moves, subsets = np.argsort(-scores, axis=None)[:count], np.tile(chosen, (count, 1))
        subsets[np.arange(count), moves // beams] = moves % beams
        values = [
            worth(belief.take(one), problem) if len(set(one)) == len(one) else -np.inf for one in subsets
        ]
        if not max(values) > most * (1 + 1e-6):
            break
        chosen, most = subsets[np.argmax(values)], max(values)
    return chosen
