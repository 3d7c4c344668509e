"""What is left of an episode's channel once its beams are cut to the candidates, and what a choice yields."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.link.rates import user_rates
from raylens.parts.episode import Example, FinishedEpisode, problem_state
from raylens.schemes.objectives import utility
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.schedulers import users_on_beams
from raylens.schemes.scheduling import Scheduled, Served
from raylens.schemes.selection import Selection


class Yield(NamedTuple):
    """What a choice of beams reaches on the true channel."""

    sum_rate: float
    value: float  # of the episode's own objective
    slopes: np.ndarray  # of that objective in the rate of each user for whom beams are chosen


@dataclass(frozen=True)
class Shortlisted:
    """The candidates' rows of one channel, (subcarriers, candidates, users).

    Attributes:
        belief: What the stages before `select` have made of them.
        true: For rewards and losses alone.
        problem: The task of these users.
        sampled: The subcarriers on which beams are chosen.
        users: On a scheduled band, each subcarrier chooses again among all users. The arrays then hold them
            all, and these are the ones for whom beams are chosen.
        example: Under an error, what the belief's loss needs.
    """

    belief: Belief
    true: np.ndarray
    problem: Problem
    sampled: np.ndarray
    users: np.ndarray | None = None
    example: Example | None = None

    @property
    def is_plain(self) -> bool:
        """Whether it asks for the sum-rate of one subcarrier, without weights."""
        weights = self.problem.weights
        unweighted = weights is None or bool((weights == 1).all())
        return self.problem.objective == "sum_rate" and unweighted and len(self.true) == 1

    @property
    def _weights(self) -> np.ndarray:
        """Of the users for whom beams are chosen."""
        weights = np.ones(self.true.shape[2]) if self.problem.weights is None else self.problem.weights
        return weights if self.users is None else weights[self.users]

    def served_rows(self, rows: np.ndarray) -> np.ndarray:
        """Of the belief's mean or the true rows, those subcarriers and users by which beams are chosen."""
        rows = rows if len(self.sampled) == len(rows) else rows[self.sampled]
        return rows if self.users is None else rows[..., self.users]

    def reached(self, pipeline: Pipeline, beams: np.ndarray) -> Yield:
        """What `solve` would reach with these of the candidates."""
        return self._finished(pipeline, beams, self.belief, self.true)

    def foreseen(self, pipeline: Pipeline, beams: np.ndarray) -> Yield:
        """The same to fewer digits, and on the sampled subcarriers."""
        belief, true = self.belief, self.true
        if len(self.sampled) < len(true):
            belief, true = belief.map(lambda part: part[self.sampled]), true[self.sampled]
        is_exact_band = len(true) > 1 and belief.exact and self.example is None
        if is_exact_band and self.problem.plain and self.users is None and pipeline.precode.reaches_utility:
            rate = utility(belief.take(beams), self.problem)
            return Yield(rate, rate * self._weights[0], self._weights)
        return self._finished(pipeline, beams, belief, true)

    def _finished(self, pipeline: Pipeline, beams: np.ndarray, belief: Belief, true: np.ndarray) -> Yield:
        batch, problem = belief.map(lambda part: part[None]), self.problem
        served = Served(batch, problem)
        if self.users is not None:  # wasted steps leave fewer beams, and so fewer users on a subcarrier
            served = Scheduled(batch, problem.but(rf_chains=len(beams)), self.users[None], users_on_beams)
        [precoder] = pipeline.finish(served, Selection(beams[None])).precoder
        rates = user_rates(true[:, beams], precoder, problem.noise).mean(axis=0)
        slopes = self._weights
        if problem.objective == "proportional_fair":
            slopes = 1 / (rates + 0.1 * rates.mean() + 1e-30)
        elif problem.objective == "max_min":  # at high SNR, a weighted sum-rate shares power as its weights
            slopes = (np.abs(precoder) ** 2).sum(axis=(0, 1))
        return Yield(rates.sum(), float(problem.value(rates)), slopes)

    def episode(self, beams: np.ndarray, slopes: np.ndarray | None = None) -> FinishedEpisode:
        """For the losses. Without `slopes`, the objective is taken to be the plain sum-rate."""
        weights = self._weights
        multipliers = np.ones(len(weights)) if slopes is None else slopes / slopes.mean()
        return FinishedEpisode(
            self.served_rows(self.belief.mean)[:, beams],
            self.served_rows(self.true)[:, beams],
            self.problem.noise,
            self.problem.objective,
            weights / weights.mean(),
            self.example and self.example.of_rows(beams, multipliers),
        )

    def get_state(self) -> dict[str, Any]:
        return vars(self) | {
            "belief": self.belief._asdict(),
            "true": None if self.true is self.belief.mean else self.true,
            "problem": problem_state(self.problem),
            "example": self.example and self.example.get_state(),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        belief = Belief(**state["belief"]).map(np.array)
        true = belief.mean if state["true"] is None else np.array(state["true"])
        example = state["example"] and Example.from_state(state["example"])
        return cls(belief, true, Problem(**state["problem"]), state["sampled"], state["users"], example)
