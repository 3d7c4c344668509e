"""The selector `aged`, for a lens that hears only the beams which it serves with."""

from dataclasses import dataclass

import numpy as np

from raylens.kernels.tracking.choice import helpful_beams
from raylens.link.belief import Belief, Estimate
from raylens.link.problem import Problem
from raylens.schemes.precoding import Precoding
from raylens.schemes.probing.heard import Heard
from raylens.schemes.tracking.tracker import NO_ROWS


@dataclass(frozen=True)
class Aged:
    """Takes one beam at a time, each for the user whom it helps most, and prefers beams long unheard.

    A beam's score is max_k w_k log(1 + E_k / (K σ² + the energy that user k already has)), with E_k that
    user's expected energy on it, plus `bonus` × log(1 + the frames since it was heard).
    """

    bonus: float = 0.06

    def __call__(self, belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
        bonus = np.zeros(belief.shape[2])
        each = enumerate(expected_energies(belief))
        return np.array([ranked_beams(one, problem.part(n), bonus, problem.rf_chains) for n, one in each])

    def new_track(self) -> "AgedOnTrack":
        return AgedOnTrack(self.bonus)


class AgedOnTrack:
    """`Aged`, which knows for how many frames each beam has gone unheard."""

    ages: np.ndarray

    def __init__(self, bonus: float) -> None:
        self._bonus = bonus

    @property
    def bonuses(self) -> np.ndarray:
        """Of each beam, (beams,)."""
        return self._bonus * np.log1p(self.ages)

    def next_frame(self) -> None:
        self.ages += 1

    def hear(self, heard: Heard) -> None:
        if len(heard.rows) == heard.array.size:
            self.ages = np.zeros(heard.array.size)
        self.ages[heard.rows] = 0

    def __call__(self, belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
        return ranked_beams(expected_energies(belief)[0], problem, self.bonuses, problem.rf_chains)[None]


LOOKING = Aged(0.3)  # for a slot that only looks, where a poor beam costs no rate


def glance_rows(energy: np.ndarray, problem: Problem, bonuses: np.ndarray, slots: int) -> np.ndarray:
    """For slots that only look: the beams that rank next after those which are likely to serve."""
    chains, bonuses = problem.rf_chains, bonuses.copy()
    bonuses[ranked_beams(energy, problem, 0 * bonuses, chains)] = -1e9
    return ranked_beams(energy, problem, bonuses, min(slots * chains, len(energy) - chains))


def useful_energy(problem: Problem, users: int) -> float:
    """That at which a user's signal equals the noise, if all who are served share the power equally."""
    return min(users, problem.rf_chains) * problem.noise


def relative_weights(problem: Problem, users: int) -> np.ndarray:
    """One channel's, with a mean of 1."""
    return np.ones(users) if problem.weights is None else problem.weights.ravel() / problem.weights.mean()


def ranked_beams(
    energy: np.ndarray, problem: Problem, bonuses: np.ndarray, count: int, first: np.ndarray = NO_ROWS
) -> np.ndarray:
    """So many beams in the order in which `Aged` takes them, after `first`. energy: (beams, users)."""
    users, each_first = energy.shape[1], problem.objective != "sum_rate"
    weights, noise = relative_weights(problem, users), useful_energy(problem, users)
    return helpful_beams(np.ascontiguousarray(energy), weights, bonuses, noise, count, each_first, first)


def expected_energies(estimate: Estimate) -> np.ndarray:
    """As a mean over the subcarriers: (samples, beams, users)."""
    belief = estimate if isinstance(estimate, Belief) else Belief(estimate.mean)
    energy = belief.mean.real**2 + belief.mean.imag**2
    if belief.variance is not None:
        energy += belief.variance
    return energy[:, 0] if energy.shape[1] == 1 else energy.mean(axis=1)
