"""The best precoder for any objective, and the utility by which searches judge a selection.

Each function takes one channel's belief about the chosen rows, (subcarriers, rf_chains, users).
"""

import math

import numpy as np

from raylens.kernels.linalg import gram
from raylens.kernels.precoding.allocation import Rows, allocate_powers, point_at, precoder_at
from raylens.kernels.precoding.band import share_band
from raylens.kernels.precoding.duality import mean_water_filled_rate
from raylens.kernels.precoding.robust import mean_robust_rate
from raylens.kernels.selection.elimination import Goal
from raylens.link.belief import Belief
from raylens.link.objective import OBJECTIVES
from raylens.link.problem import Problem
from raylens.link.rates import user_rates

FAINT = 1e-6  # a user's energy over noise below which E = 1 / (1 + SINR) keeps too few digits of its SINR
_LOG_2 = math.log(2)


def kernel_goal(problem: Problem, users: int, water_filled: bool = True) -> Goal:
    """One channel's objective, as the kernels take it."""
    return Goal(OBJECTIVES.index(problem.objective), problem.goal.relative_weights(users), water_filled)


def audible_noise(h: np.ndarray, problem: Problem) -> float:
    """σ², but no more than 40 dB above the strongest entry. The best design stays the same below that SNR."""
    noise, first = problem.noise, abs(h.flat[0]) ** 2
    if first * 1e4 >= noise:
        return noise
    return min(noise, 1e4 * float(np.abs(h).max()) ** 2) or noise


def _rows(selected: Belief, problem: Problem) -> Rows:
    """Without `certain`, the kernels work out each SINR from its signal and its interference."""
    noise = audible_noise(selected.mean, problem)
    mean, direction, variance = map(np.ascontiguousarray, selected.over_noise(noise))
    certain = selected.exact or not (direction.any() or variance.any())
    if certain and problem.objective != "sum_rate":
        certain = bool((mean.real**2 + mean.imag**2).sum(axis=-2).min() > FAINT)
    return Rows(mean, direction, variance, certain)


def _subcarriers(rows: Rows) -> list[Rows]:
    return [
        Rows(rows.mean[n], rows.direction[n], rows.variance[n], rows.certain) for n in range(len(rows.mean))
    ]


def best_precoder(selected: Belief, problem: Problem) -> np.ndarray:
    """The precoder that maximises the objective: exactly under max-min on one subcarrier, otherwise locally.

    Args:
        selected: The belief about the chosen rows, (rf_chains, users) or (subcarriers, rf_chains, users).
        problem: Of that one channel.

    Returns:
        Precoders of the same shape, each of Frobenius norm 1.
    """
    if selected.mean.ndim == 2:
        return best_precoder(selected.map(lambda part: part[None]), problem)[0]
    rows, (kind, weights, _) = _rows(selected, problem), kernel_goal(problem, selected.mean.shape[2])
    each, limits = _subcarriers(rows), (200, 1e-9) if rows.certain else (12, 1e-3)
    points = [allocate_powers(one, kind, weights, *limits) for one in each]
    if len(each) > 1 and problem.objective != "sum_rate":
        powers = share_band(
            rows, kind, np.stack([point.powers for point in points]), 40 if rows.certain else 12
        )
        points = [
            point_at(one, gram(one.mean), kind, weights, own) for one, own in zip(each, powers, strict=True)
        ]
    return np.array([precoder_at(one, point) for one, point in zip(each, points, strict=True)])


def utility(selected: Belief, problem: Problem) -> float:
    """The objective that the best precoder should reach, to fewer digits. In bit/s/Hz."""
    if problem.plain and selected.exact:
        return mean_water_filled_rate(selected.mean * problem.noise**-0.5) / _LOG_2
    if problem.plain:
        return mean_robust_rate(*selected.filled(), problem.noise) / _LOG_2
    rows, (kind, weights, _) = _rows(selected, problem), kernel_goal(problem, selected.mean.shape[2])
    limits = (30, 1e-5) if rows.certain else (4, 1e-2)
    nats = [np.log1p(allocate_powers(one, kind, weights, *limits).sinr) for one in _subcarriers(rows)]
    return float(problem.value(np.add.reduce(nats) / (len(nats) * _LOG_2)))


def utilities(belief: Belief, problem: Problem, subsets: np.ndarray) -> np.ndarray:
    """`utility` of each selection, (count, rf_chains), given the belief about all rows."""
    if not problem.plain or belief.exact:
        return np.array([utility(belief.take(beams), problem) for beams in subsets])
    (mean, direction, variance), noise = belief.filled(), problem.noise
    nats = [
        mean_robust_rate(mean.take(beams, 1), direction.take(beams, 1), variance.take(beams, 1), noise)
        for beams in subsets
    ]
    return np.array(nats) / _LOG_2


def value_on_mean(selected: np.ndarray, precoder: np.ndarray, problem: Problem) -> np.ndarray:
    """The objective of designs if their rows were true. Both are (..., subcarriers, rf_chains, users)."""
    return problem.value(user_rates(selected, precoder, problem.noise).mean(axis=-2))
