"""Choosing whom to serve, when there are more users than RF chains.

A scheduler takes one channel, (beams, users), and its problem. It returns `rf_chains` of the users.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from raylens.channels.sets import ChannelSet
from raylens.kernels.pairs import greedy_pairs
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.schemes.estimators import nomp
from raylens.schemes.objectives import aim, worth

Scheduler = Callable[[np.ndarray, Problem], np.ndarray]
SHORTLIST = 4  # times the RF chains: the most users among whom pairs are sought


def _lone_rates(h: np.ndarray, problem: Problem) -> np.ndarray:
    """Each user's weighted rate with one chain's share of the power, all beams and no interference."""
    energy = (h.real**2 + h.imag**2).sum(axis=0)
    return aim(problem, h.shape[1])[1] * np.log1p(energy / (problem.rf_chains * problem.noise))


def top(h: np.ndarray, problem: Problem, count: int | None = None) -> np.ndarray:
    """The best weighted users: those of largest w_k log(1 + ‖h_k‖² / (N_RF σ²))."""
    return np.argsort(-_lone_rates(h, problem), kind="stable")[: count or problem.rf_chains]


def sus(h: np.ndarray, problem: Problem) -> np.ndarray:
    """Semi-orthogonal user selection (Yoo and Goldsmith 2006), with no threshold on the correlation.

    It is `top`, one user at a time, on the part of each channel that is orthogonal to those chosen.
    """
    served: list[int] = []
    for _ in range(problem.rf_chains):
        rates = _lone_rates(h, problem)
        rates[served] = -1
        served.append(int(rates.argmax()))
        axis = h[:, served[-1]] / max(float(np.linalg.norm(h[:, served[-1]])), 1e-300)
        h = h - np.outer(axis, axis.conj() @ h)
    return np.array(served)


def users_and_beams(h: np.ndarray, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Greedy pairs: keep adding the user and the beam that raise the weighted sum-rate most."""
    listed = top(h, problem, SHORTLIST * problem.rf_chains)
    weights = aim(problem, h.shape[1])[1][listed]
    scaled = np.ascontiguousarray(h[:, listed]) * problem.noise**-0.5
    users, beams = greedy_pairs(
        scaled, problem.rf_chains, weights, 1 / np.sort(weights)[-problem.rf_chains :].sum()
    )
    return listed[users], beams


def pairs(h: np.ndarray, problem: Problem) -> np.ndarray:
    """The users of greedy pairs."""
    return users_and_beams(h, problem)[0]


def swap_users(h: np.ndarray, problem: Problem) -> np.ndarray:
    """From greedy pairs, take the best exchange of a user, with its beam or without, until none helps."""
    energy, (users, beams) = np.abs(h), users_and_beams(h, problem)
    weights = aim(problem, h.shape[1])[1]

    def value(design: tuple[np.ndarray, np.ndarray]) -> float:
        own, rows = design
        return worth(Belief.certain(h[rows][:, own]), problem.serving(own)) * weights[own].any()

    while True:
        moves = []
        for new in np.setdiff1d(top(h, problem, SHORTLIST * len(users)), users):
            for slot, old in enumerate(users):
                own, rows = users.copy(), beams.copy()
                given_up = energy[beams, old].argmax()
                offers = energy[:, new].copy()
                offers[np.delete(beams, given_up)] = -1
                own[slot], rows[given_up] = new, offers.argmax()
                moves += [(own, rows), (own, beams)]
        if not value(best := max(moves, key=value)) > value((users, beams)) * (1 + 1e-6):
            return users
        users, beams = best


SCHEDULERS: dict[str, Scheduler] = {"top": top, "sus": sus, "pairs": pairs}


def choose_users(seen: np.ndarray, problem: Problem) -> np.ndarray:
    """Whom a model serves: the users of greedy pairs, under pilot noise on NOMP's estimate."""
    return pairs(nomp(seen[None], problem).mean[0] if problem.pilot_noise else seen, problem)


def served(channels: ChannelSet) -> ChannelSet:
    """The channels of those users alone, which is what training works on."""
    problem, seen = channels.problem, channels.seen
    if seen.shape[-1] <= problem.rf_chains:
        return channels
    users = np.stack([choose_users(h, problem.part(n)) for n, h in enumerate(seen)])
    seen, true = (np.take_along_axis(h, users[:, None], axis=2) for h in (seen, channels.true))
    weights = None if channels.weights is None else np.take_along_axis(channels.weights, users, axis=1)
    return replace(channels, seen=seen, true=true, weights=weights)
