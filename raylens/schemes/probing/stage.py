"""The slots of one sounding, in which a rule and an estimator take turns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raylens.errors import InputError
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.schemes.estimators import with_angular_error
from raylens.schemes.probing.heard import Heard, Inference, Posterior
from raylens.schemes.probing.rules import ProbingRule, variance
from raylens.schemes.probing.sbl import FLAT

NO_BEAM = -1  # in `Design.probed`, for an RF chain that has nothing left to hear


class Sounding(NamedTuple):
    """What the stage `probe` gives."""

    seen: np.ndarray  # the channels, with zeros in the rows that were not heard
    probed: np.ndarray | None = None  # as in `Design`
    belief: Belief | None = None  # None leaves `seen` to the stage `estimate`


@dataclass(frozen=True)
class Probing:
    """The stage.

    Attributes:
        rule: Chooses each slot's rows.
        infer: Gives the posterior that steers the rule.
        concludes: Whether the last posterior is the belief. It is not for an estimator that needs all rows.
    """

    rule: ProbingRule = variance
    infer: Inference = FLAT
    concludes: bool = True

    def __call__(self, h: np.ndarray, problem: Problem) -> Sounding:
        if problem.pilot_slots is None:
            return Sounding(h)
        shape = (len(h), problem.pilot_slots, problem.rf_chains)
        if problem.hears_all(h.shape[2]):
            order = np.arange(shape[1] * shape[2]).reshape(shape[1:])
            return Sounding(h, np.broadcast_to(np.where(order < h.shape[2], order, NO_BEAM), shape))
        seen, rows, beliefs = np.zeros_like(h), [], []
        for n, one in enumerate(h):
            *_, (heard, posterior) = self.slots(one, problem.part(n))
            seen[n][:, heard.rows] = heard.values
            rows.append(heard.rows)
            if self.concludes:
                beliefs.append(heard.belief(posterior))
        belief = with_angular_error(Belief.stacked(beliefs), problem) if beliefs else None
        return Sounding(seen, np.reshape(rows, shape), belief)

    def slots(self, h: np.ndarray, problem: Problem) -> Iterator[tuple[Heard, Posterior]]:
        """What is known after each slot, of one channel, (subcarriers, beams, users).

        No other code sees more of h than has been heard.
        """
        rows, array = np.zeros(0, np.int64), problem.array_for(h.shape[1])
        heard = Heard(problem, array, rows, h[:, rows])
        posterior = self.infer(heard, None)
        for _ in range(problem.pilot_slots or 0):
            rows = np.concatenate([rows, _checked(self.rule(heard, posterior), heard)])
            heard = Heard(problem, array, rows, h[:, rows])
            posterior = self.infer(heard, posterior)
            yield heard, posterior


def _checked(given: np.ndarray, heard: Heard) -> np.ndarray:
    rows, count = np.asarray(given), heard.problem.rf_chains
    fits = rows.shape == (count,) and rows.dtype.kind in "iu"
    new = set(rows.tolist()).difference(heard.rows.tolist()) if fits else set()
    if len(new) != count or min(new) < 0 or max(new) >= heard.array.size:
        raise InputError(
            f"a probing rule must return {count} different rows from 0 to {heard.array.size - 1} that have "
            f"not been heard, not {rows.tolist()}"
        )
    return rows.astype(np.int64)
