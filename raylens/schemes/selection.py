"""The parts for the stage `select`.

A rule takes a batch's belief, (samples, subcarriers, beams, users), its problem, and the part that will
precode. It returns the beams, (samples, rf_chains).
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from raylens.errors import InputError
from raylens.kernels.selection.candidates import usual_candidates
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.schemes.band import sampled, summed
from raylens.schemes.design import checked_beams
from raylens.schemes.elimination import at_own_powers, cut, greedy_over, on_sample, plan, whitened_mean
from raylens.schemes.precoders import Precoder, wmmse
from raylens.schemes.precoding import Bound, Linear, Precoding
from raylens.schemes.schedulers import users_and_beams
from raylens.schemes.search import SEARCHED
from raylens.schemes.uplink import among_all

Rule = Callable[[Belief, Problem, Precoding], np.ndarray]
Selector = Callable[[np.ndarray, int, float, Precoder], np.ndarray]

MOST_SUBSETS = 200_000  # about a minute per channel under WMMSE


class Selection(NamedTuple):
    """What the stage `select` gives."""

    beams: np.ndarray  # (samples, rf_chains)
    precoder: np.ndarray | None = None  # only from a method that chooses both together
    candidates: np.ndarray | None = None  # the rows that a local search keeps to, (samples, candidates)


@dataclass(frozen=True)
class ByRule:
    """A classical rule as the stage."""

    rule: Rule
    precoding: Precoding

    def __call__(self, belief: Any, problem: Problem) -> Selection:
        return Selection(self.rule(belief, problem, self.precoding))


def _rows(belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
    """The channel for a rule that knows of no error. Before a robust precoder, it is whitened."""
    return whitened_mean(belief, problem.noise) if precoding.heeds_errors else belief.mean


@dataclass(frozen=True)
class OnMatrix:
    """A selector that knows one subcarrier only, as a rule. `matrix` makes one of a band."""

    selector: Selector
    matrix: Callable[[np.ndarray], np.ndarray] = summed
    trusted: bool = True  # or else it gets a copy of the channels, and its beams are checked

    def __call__(self, belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
        h = _rows(belief, problem, precoding)
        h = h[:, 0] if h.shape[1] == 1 else np.stack([self.matrix(one) for one in h])
        if problem.plain:
            return self._select(h, problem, precoding.function if isinstance(precoding, Linear) else wmmse)
        each = [self._select(h[n : n + 1], problem, Bound(precoding, problem.part(n))) for n in range(len(h))]
        return np.concatenate(each)

    def _select(self, h: np.ndarray, problem: Problem, precoder: Precoder) -> np.ndarray:
        if self.trusted:
            return self.selector(h, problem.rf_chains, problem.noise, precoder)
        beams = self.selector(h.copy(), problem.rf_chains, problem.noise, precoder)
        return checked_beams(beams, (len(h), problem.rf_chains), h.shape[1])


def greedy(belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
    """Add the beam that raises the sum of the subcarriers' log-determinants most."""
    h, noise = _rows(belief, problem, precoding), problem.noise
    return np.array([greedy_over(sampled(one), problem.rf_chains, noise) for one in h])


def eliminated(belief: Belief, problem: Problem, water_filled: bool) -> np.ndarray:
    """One channel's beams: from those of most leverage, drop the least useful ones, and then exchange."""
    belief = on_sample(belief)
    count = min(usual_candidates(problem.rf_chains), belief.mean.shape[1])
    candidates = cut(
        at_own_powers(belief.mean, problem) if water_filled else belief.mean, problem, count
    ).beams
    return candidates[plan(belief.take(candidates), problem, water_filled).beams.chosen]


def backward(belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
    """Backward elimination, at equal powers for the plain sum-rate and else at the objective's own."""
    water_filled = not problem.plain
    return np.array(
        [eliminated(one, problem.part(n), water_filled) for n, one in enumerate(belief.samples())]
    )


def waterfilled(belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
    """Backward elimination, always at the objective's own powers, so that it can give a user up."""
    return np.array([eliminated(one, problem.part(n), True) for n, one in enumerate(belief.samples())])


def _most_valuable(
    belief: Belief, problem: Problem, precoding: Precoding, subsets: Sequence[np.ndarray]
) -> np.ndarray:
    """subsets: each channel's selections to choose from, (count, rf_chains)."""
    each = enumerate(zip(belief.samples(), subsets, strict=True))
    return np.array(
        [own[precoding.values(on_sample(one), problem.part(n), own).argmax()] for n, (one, own) in each]
    )


@dataclass(frozen=True)
class BestOf:
    """On each channel, the choice of several rules that does best."""

    rules: tuple[Rule, ...]

    def __call__(self, belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
        choices = np.stack([rule(belief, problem, precoding) for rule in self.rules], axis=1)
        return _most_valuable(belief, problem, precoding, list(choices))


def check_exhaustive(beams: int, rf_chains: int) -> None:
    """Refuse a case that would not finish."""
    if math.comb(beams, rf_chains) > MOST_SUBSETS:
        raise InputError(
            f"exhaustive search for {rf_chains} of {beams} beams has more than {MOST_SUBSETS:,} subsets "
            "per channel: use fewer beams or RF chains, or the selector swap"
        )


def exhaustive(belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
    """The best of all subsets."""
    samples, _, beams, _ = belief.mean.shape
    check_exhaustive(beams, problem.rf_chains)
    subsets = np.array(list(itertools.combinations(range(beams), problem.rf_chains)))
    return _most_valuable(belief, problem, precoding, [subsets] * samples)


def swap(belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
    """Take the best single exchange until none helps."""
    return np.array(
        [_swapped(on_sample(one), problem.part(n), precoding) for n, one in enumerate(belief.samples())]
    )


def _swapped(belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
    """From a greedy start. Under an objective or on a band, it also starts from `backward`.

    Before a precoder that heeds a belief's errors, it starts from `uplink` alone.
    """
    if precoding.heeds_errors and not belief.exact:
        return precoding.search(belief, problem, among_all(belief, problem, precoding), SEARCHED)[0]
    rows, narrow = _rows(belief, problem, precoding), len(belief.mean) == 1
    if narrow and not problem.plain:
        starts = [users_and_beams(rows[0], problem)[1]]
    else:
        starts = [greedy_over(rows, problem.rf_chains, problem.noise)]
    if not (narrow and problem.plain):
        starts.insert(0, eliminated(precoding.heeded(belief), problem, not problem.plain))
    ends = [precoding.search(belief, problem, start, SEARCHED) for start in starts]
    return max(ends, key=lambda end: end[1])[0]
