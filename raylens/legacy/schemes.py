"""The functions of `raylens.schemes` that served one kind of problem. They take one channel."""

from dataclasses import replace

import numpy as np

from raylens.channels.sets import ChannelSet
from raylens.kernels.rates import mean_rates
from raylens.kernels.selection.candidates import Shortlist
from raylens.kernels.selection.elimination import Elimination
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.link.rates import user_rates
from raylens.schemes.elimination import at_own_powers, cut, greedy_over, plan, whitened_mean
from raylens.schemes.estimators import nomp
from raylens.schemes.objectives import kernel_goal, utility
from raylens.schemes.precoders import Precoder, robust
from raylens.schemes.precoding import DUAL, ROBUST, Bound, precoding_for
from raylens.schemes.schedulers import pairs
from raylens.schemes.search import SEARCHED
from raylens.schemes.selection import eliminated

__all__ = ["robust", "whitened_mean"]

SCREENED = SEARCHED
BACKWARD_NAME, ROBUST_NAME = "backward", "robust"
BAND_ONLY = "a band of subcarriers takes no error, objective, weights, scheduling or slots: leave those out"


def check_angular_error(array: object, angular_error: float | None) -> None:
    """It refused an angular error on a planar array. Every array now takes one."""


def on_one_subcarrier(belief: Belief) -> Belief:
    """With the axis that the pipeline has, and without errors that are all zero."""
    mean, direction, variance = belief.filled().map(lambda part: part[None])
    return Belief(mean, direction, variance) if direction.any() or variance.any() else Belief(mean)


def backward(belief: Belief, rf_chains: int, noise: float) -> np.ndarray:
    return eliminated(on_one_subcarrier(belief), Problem.at_noise(rf_chains, noise), False)


def robust_swap(belief: Belief, chosen: np.ndarray, noise: float) -> np.ndarray:
    whole = belief.filled().map(lambda part: part[None])
    return ROBUST.search(whole, Problem.at_noise(len(chosen), noise), chosen, SEARCHED)[0]


def aim(problem: Problem, users: int) -> tuple[int, np.ndarray]:
    return kernel_goal(problem, users)[:2]


def worth(selected: Belief, problem: Problem) -> float:
    scale = problem.weights.max() if problem.plain and problem.weights is not None else 1.0
    return scale * utility(on_one_subcarrier(selected), problem)


def emphasised(h: np.ndarray, problem: Problem) -> np.ndarray:
    return at_own_powers(h[None], problem)[0]


def backward_for(belief: Belief, problem: Problem) -> np.ndarray:
    return eliminated(on_one_subcarrier(belief), problem, True)


def exchange(belief: Belief, chosen: np.ndarray, problem: Problem, tries: int) -> np.ndarray:
    return ROBUST.search(on_one_subcarrier(belief), problem, chosen, tries)[0]


def plan_for_band(h: np.ndarray, problem: Problem, count: int) -> tuple[Shortlist, Elimination]:
    listed = cut(h, problem, count)
    return listed, plan(Belief(h).take(listed.beams), problem, False).beams


def greedy_for_band(h: np.ndarray, problem: Problem) -> np.ndarray:
    return greedy_over(h, problem.rf_chains, problem.noise)


def backward_for_band(h: np.ndarray, problem: Problem) -> np.ndarray:
    return eliminated(Belief(h), problem, False)


def best_for_band(h: np.ndarray, problem: Problem, choices: list[np.ndarray]) -> np.ndarray:
    return choices[DUAL.values(Belief(h), problem, np.array(choices)).argmax()]


def exchange_for_band(h: np.ndarray, chosen: np.ndarray, problem: Problem, tries: int) -> np.ndarray:
    return DUAL.search(Belief(h), problem, chosen, tries)[0]


class Aimed(Bound):
    def __init__(self, precoder: Precoder, problem: Problem) -> None:
        super().__init__(precoding_for(precoder), problem)
        object.__setattr__(self, "precoder", precoder)


def values_under(precoder: Precoder, selected: np.ndarray, noise: float) -> np.ndarray:
    rates = user_rates(selected, precoder(selected, noise), noise)
    return precoder.problem.value(rates) if isinstance(precoder, Bound) else rates.sum(axis=-1)


def choose_users(seen: np.ndarray, problem: Problem) -> np.ndarray:
    return pairs(nomp(seen[None], problem).mean[0], problem)


def served(channels: ChannelSet) -> ChannelSet:
    problem, seen = channels.problem, channels.seen
    if seen.shape[-1] <= problem.rf_chains:
        return channels
    users = np.stack([choose_users(h, problem.part(n)) for n, h in enumerate(seen)])
    seen, true = (np.take_along_axis(h, users[:, None], axis=2) for h in (seen, channels.true))
    weights = None if channels.weights is None else np.take_along_axis(channels.weights, users, axis=1)
    return replace(channels, seen=seen, true=true, weights=weights)


def write_rates(
    h: np.ndarray, beams: np.ndarray, precoder: np.ndarray, noise: float, rates: np.ndarray
) -> None:
    rates[:] = mean_rates(h[:, None], beams, precoder[:, None], noise)
