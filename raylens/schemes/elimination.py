"""The selection kernel on one channel's belief, (subcarriers, beams, users), and the cut before it."""

from typing import NamedTuple

import numpy as np

from raylens.kernels.linalg import has_any
from raylens.kernels.selection.candidates import Shortlist, shortlist
from raylens.kernels.selection.classical import greedy_beams
from raylens.kernels.selection.elimination import Elimination, add_greedily, allocate, eliminate
from raylens.kernels.selection.stack import uplink_columns
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.schemes.band import sample_indices
from raylens.schemes.objectives import audible_noise, kernel_goal

_NO_DIRECTION = np.zeros((0, 0, 0), np.complex128)


class Plan(NamedTuple):
    beams: Elimination
    scaling: np.ndarray  # each user's power over an equal share, (subcarriers, users)


def on_sample(belief: Belief) -> Belief:
    """The belief on the subcarriers on which beams are chosen."""
    indices = sample_indices(belief.mean)
    return belief if isinstance(indices, slice) else belief.map(lambda part: part[indices])


def columns_of(belief: Belief, noise: float) -> np.ndarray:
    """The belief as the kernel takes it."""
    if belief.exact:
        return np.ascontiguousarray(belief.mean) * noise**-0.5
    mean, direction, variance = map(np.ascontiguousarray, belief.filled())
    return uplink_columns(mean, direction if has_any(direction.ravel()) else _NO_DIRECTION, variance, noise)


def whitened_mean(belief: Belief, noise: float) -> np.ndarray:
    """The mean, with each beam weakened by the interference that the variances put on it. Of any shape."""
    if belief.variance is None:
        return belief.mean
    mean = np.ascontiguousarray(belief.mean).reshape(-1, *belief.shape[-2:])
    variance = (belief.variance / noise).reshape(mean.shape)
    return uplink_columns(mean, _NO_DIRECTION, np.ascontiguousarray(variance), 1.0).reshape(belief.shape)


def greedy_over(h: np.ndarray, rf_chains: int, noise: float) -> np.ndarray:
    """Add the beam that raises Σ_f log det(G_f + Kσ²I) most. Returns (rf_chains,)."""
    if len(h) == 1:  # the same choice, without the logarithms
        return greedy_beams(h[0], rf_chains, noise)
    return add_greedily(columns_of(Belief(h), noise), rf_chains)


def at_own_powers(h: np.ndarray, problem: Problem) -> np.ndarray:
    """h with each user scaled by the root of its power on all beams, so that a cut keeps the right beams."""
    columns, goal = columns_of(Belief(h), audible_noise(h, problem)), kernel_goal(problem, h.shape[2])
    return h * np.sqrt(allocate(columns, np.ones(h.shape[1], bool), goal, False).scaling)[:, None]


def cut(h: np.ndarray, problem: Problem, count: int, rule: str = "leverage") -> Shortlist:
    """The candidates among the rows of h. Here `leverage` is that of the candidates alone.

    On a band the first are `greedy`'s beams, because the leverage of each subcarrier's own beams is thin.
    """
    noise = problem.noise
    if len(h) == 1:
        beams, leverage, full_errors = shortlist(h[0], noise, count)
        if rule == "energy":
            beams = np.argsort(-(h[0].real ** 2 + h[0].imag ** 2).sum(axis=1), kind="stable")[:count]
        return Shortlist(beams, leverage[beams], full_errors)
    _, leverages, errors = zip(*(shortlist(one, noise, 1) for one in h), strict=True)
    leverage, rank = np.mean(leverages, axis=0), np.mean(leverages, axis=0)
    rank[greedy_over(h, problem.rf_chains, noise)] = np.inf
    beams = np.argsort(-rank, kind="stable")[:count]
    return Shortlist(beams, leverage[beams], np.mean(errors, axis=0))


def plan(candidates: Belief, problem: Problem, water_filled: bool) -> Plan:
    """Backward elimination and exchanges among `cut`'s candidates, at equal powers or the objective's own.

    Equal powers on one subcarrier are trusted. Otherwise an exchange is checked by the objective itself, if
    there is no error direction. On a band, the plan then also does no worse than `greedy`'s beams, or than
    those of most energy.
    """
    (subcarriers, _, users), chains = candidates.mean.shape, problem.rf_chains
    columns = columns_of(candidates, audible_noise(candidates.mean, problem))
    checked, others = (
        columns.shape[2] == users and (water_filled or subcarriers > 1),
        np.empty((0, chains), np.int64),
    )
    if checked and subcarriers > 1:
        strongest = np.argsort(-np.linalg.norm(columns, axis=(0, 2)), kind="stable")[:chains]
        others = np.stack([np.arange(chains), strongest])
    return Plan(*eliminate(columns, chains, kernel_goal(problem, users, water_filled), checked, others))
