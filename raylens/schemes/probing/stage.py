"""The slots of one sounding, in which a rule and an estimator take turns."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from raylens.errors import InputError
from raylens.link.problem import Problem
from raylens.schemes.probing.heard import Heard, Inference, Posterior, Sounding
from raylens.schemes.probing.rules import ProbingRule, variance

NO_BEAM = -1  # in `Design.probed`, for an RF chain that has nothing left to hear


@dataclass(frozen=True)
class Probing:
    """The stage. Its rule chooses each slot's rows by the posterior that the estimator has reached."""

    rule: ProbingRule = variance

    def __call__(
        self, h: np.ndarray, problem: Problem, infer: Inference, prior: np.ndarray | None = None
    ) -> Sounding:
        if problem.pilot_slots is None:
            return Sounding(h, problem)
        shape = (len(h), problem.pilot_slots, problem.rf_chains)
        if problem.hears_all(h.shape[2]):
            order = np.arange(shape[1] * shape[2]).reshape(shape[1:])
            return Sounding(h, problem, np.broadcast_to(np.where(order < h.shape[2], order, NO_BEAM), shape))
        seen, last_slots = np.zeros_like(h), []
        for n, one in enumerate(h):
            *_, (heard, posterior) = self.slots(
                one, problem.part(n), infer, None if prior is None else prior[n]
            )
            seen[n][:, heard.rows] = heard.values
            last_slots.append((heard, posterior))
        return Sounding(seen, problem, np.reshape([heard.rows for heard, _ in last_slots], shape), last_slots)

    def slots(
        self, h: np.ndarray, problem: Problem, infer: Inference, prior: np.ndarray | None = None
    ) -> Iterator[tuple[Heard, Posterior]]:
        """What is known after each slot, of one channel, (subcarriers, beams, users).

        No other code sees more of h than has been heard.
        """
        rows, array = np.zeros(0, np.int64), problem.array_for(h.shape[1])
        heard = Heard(problem, array, rows, h[:, rows])
        posterior = infer(heard, prior, None)
        for _ in range(problem.pilot_slots or 0):
            rows = np.concatenate([rows, _checked(self.rule(heard, posterior), heard)])
            heard = Heard(problem, array, rows, h[:, rows])
            posterior = infer(heard, prior, posterior)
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
