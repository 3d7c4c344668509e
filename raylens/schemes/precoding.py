"""The parts for the stage `precode`. Each also searches for the beams on which it does best."""

import functools
from dataclasses import dataclass

import numpy as np

from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.schemes.design import in_shape
from raylens.schemes.objectives import best_precoder, utilities, value_on_mean
from raylens.schemes.precoders import Precoder, robust, unit_norm, wmmse
from raylens.schemes.search import every_exchange, likely_exchanges, local_search, wmmse_exchanges


class Precoding:
    """The objective's best precoder on the belief's mean. Other parts are subclasses.

    `__call__` takes a batch's belief about the chosen rows, (samples, subcarriers, rf_chains, users), and
    gives precoders of that shape. The other methods take one channel's belief about all rows.
    """

    heeds_errors = False
    reaches_utility = True  # whether `values` foretells its rates on an exact band

    def heeded(self, belief: Belief) -> Belief:
        """What it uses of a belief."""
        return belief if self.heeds_errors else Belief(belief.mean)

    def __call__(self, selected: Belief, problem: Problem) -> np.ndarray:
        each = self.heeded(selected).samples()
        return np.array([best_precoder(one, problem.part(n)) for n, one in enumerate(each)])

    def values(self, belief: Belief, problem: Problem, subsets: np.ndarray) -> np.ndarray:
        """The objective that it should reach on each selection, (count, rf_chains). Returns (count,)."""
        return utilities(self.heeded(belief), problem, subsets)

    def search(
        self, belief: Belief, problem: Problem, start: np.ndarray, tries: int
    ) -> tuple[np.ndarray, float]:
        """The beams at which a local search ends, and their value. A round values `tries` exchanges."""
        belief = self.heeded(belief)
        tolerance = 1e-4 if problem.plain and not belief.exact else 1e-6
        values = functools.partial(self.values, belief, problem)
        return local_search(start, values, likely_exchanges(belief, problem, tries), tolerance)


@dataclass(frozen=True)
class Linear(Precoding):
    """A function of each subcarrier's rows and the noise, whatever the objective.

    On one subcarrier, searches judge by its own rates. On a band, that would take too long.
    """

    function: Precoder

    def applies(self, problem: Problem) -> bool:
        return True

    def __call__(self, selected: Belief, problem: Problem) -> np.ndarray:
        if not self.applies(problem):
            return super().__call__(selected, problem)
        rows = selected.mean
        return self.function(rows.reshape(-1, *rows.shape[2:]), problem.noise).reshape(rows.shape)

    def values(self, belief: Belief, problem: Problem, subsets: np.ndarray) -> np.ndarray:
        if len(belief.mean) > 1 or not self.applies(problem):
            return super().values(belief, problem, subsets)
        parts = (belief.mean[0][subsets[start : start + 512, None]] for start in range(0, len(subsets), 512))
        return np.concatenate([value_on_mean(rows, self(Belief(rows), problem), problem) for rows in parts])

    def search(
        self, belief: Belief, problem: Problem, start: np.ndarray, tries: int
    ) -> tuple[np.ndarray, float]:
        if len(belief.mean) > 1 or not self.applies(problem):
            return super().search(belief, problem, start, tries)
        offer = functools.partial(self.exchanges, belief.mean[0], problem.noise)
        return local_search(start, functools.partial(self.values, belief, problem), offer, 1e-9)

    def exchanges(self, h: np.ndarray, noise: float, chosen: np.ndarray) -> np.ndarray:
        return every_exchange(chosen, len(h))


class Wmmse(Linear):
    """WMMSE maximises the plain sum-rate. Under another objective it stands for that one's best precoder."""

    def applies(self, problem: Problem) -> bool:
        return problem.plain

    def exchanges(self, h: np.ndarray, noise: float, chosen: np.ndarray) -> np.ndarray:
        return wmmse_exchanges(h, noise, chosen)


class Robust(Precoding):
    """Robust WMMSE for the plain sum-rate, and else the objective's best precoder on the whole belief."""

    heeds_errors = True

    def __call__(self, selected: Belief, problem: Problem) -> np.ndarray:
        if not problem.plain or (selected.exact and selected.mean.shape[1] > 1):
            return super().__call__(selected, problem)
        shape, noise = selected.mean.shape, problem.noise
        each = selected.map(lambda part: part.reshape(-1, *shape[2:])).samples()
        return np.array([robust(one, noise) for one in each]).reshape(shape)


@dataclass(frozen=True)
class Bound:
    """A part under one channel's objective, as the function of rows and noise that a selector is given."""

    precoding: Precoding
    problem: Problem

    def __call__(self, selected: np.ndarray, noise: float) -> np.ndarray:
        rows = np.asarray(selected, np.complex128) * (self.problem.noise / noise) ** 0.5
        return self.precoding(Belief(rows[:, None]), self.problem)[:, 0]


def _scaled_to_unit_norm(function: Precoder, selected: np.ndarray, noise: float) -> np.ndarray:
    precoder = in_shape(function(selected.copy(), noise), selected.shape, "precoder", broadcast=False)
    with np.errstate(invalid="ignore"):  # the check at the exit names what is not finite
        return unit_norm(precoder.astype(np.complex128))


def precoding_for(function: Precoder) -> Precoding:
    """A function as a part. The result of one from outside raylens is checked, and scaled to norm 1."""
    if function is wmmse:
        return Wmmse(wmmse)
    own = getattr(function, "__module__", None) == wmmse.__module__
    return Linear(function if own else functools.partial(_scaled_to_unit_norm, function))


DUAL, ROBUST = Precoding(), Robust()
