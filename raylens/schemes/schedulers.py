"""Classical rules for whom to serve, when there are more users than RF chains.

A scheduler takes one channel, (beams, users), and its problem. It returns `rf_chains` of the users.
"""

from collections.abc import Callable

import numpy as np

from raylens.kernels.scheduling.pairs import greedy_pairs, greedy_users
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.schemes.objectives import utility

Scheduler = Callable[[np.ndarray, Problem], np.ndarray]
SHORTLIST = 4  # times the RF chains: the most users among whom pairs are sought


def _lone_rates(h: np.ndarray, problem: Problem) -> np.ndarray:
    """Each user's weighted rate with one chain's share of the power, all beams and no interference."""
    h = np.asarray(h, np.complex128)
    energy = (h.real**2 + h.imag**2).sum(axis=0)
    return problem.goal.relative_weights(h.shape[1]) * np.log1p(energy / (problem.rf_chains * problem.noise))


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


def _shortlisted(
    h: np.ndarray, problem: Problem
) -> tuple[np.ndarray, tuple[np.ndarray, int, np.ndarray, float]]:
    """The best weighted users, and the arguments of a greedy kernel for them."""
    listed = top(h, problem, SHORTLIST * problem.rf_chains)
    weights = problem.goal.relative_weights(h.shape[1])[listed]
    scaled = np.ascontiguousarray(h[:, listed], np.complex128) * problem.noise**-0.5
    return listed, (scaled, problem.rf_chains, weights, 1 / np.sort(weights)[-problem.rf_chains :].sum())


def users_and_beams(h: np.ndarray, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Greedy pairs: keep adding the user and the beam that raise the weighted sum-rate most."""
    listed, arguments = _shortlisted(h, problem)
    users, beams = greedy_pairs(*arguments)
    return listed[users], beams


def users_on_beams(h: np.ndarray, problem: Problem) -> np.ndarray:
    """Greedy pairs where the beams are settled, and h holds their rows alone."""
    listed, arguments = _shortlisted(h, problem)
    return listed[greedy_users(*arguments)]


def pairs(h: np.ndarray, problem: Problem) -> np.ndarray:
    """The users of greedy pairs."""
    return users_and_beams(h, problem)[0]


def swap_users(h: np.ndarray, problem: Problem) -> np.ndarray:
    """From greedy pairs, take the best exchange of a user, with its beam or without, until none helps."""
    energy, (users, beams) = np.abs(h), users_and_beams(h, problem)
    weights = problem.goal.relative_weights(h.shape[1])

    def value(design: tuple[np.ndarray, np.ndarray]) -> float:
        own, rows = design
        return utility(Belief(h[rows][None, :, own]), problem.serving(own)) * weights[own].any()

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
        best = max(moves, key=value)
        if not value(best) > value((users, beams)) * (1 + 1e-6):
            return users
        users, beams = best


SCHEDULERS: dict[str, Scheduler] = {"top": top, "sus": sus, "pairs": pairs}
