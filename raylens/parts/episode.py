"""What the losses are given of an episode that the DQN has finished."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from raylens.link.problem import Problem


@dataclass(frozen=True, eq=False)
class Example:
    """Some rows of a channel with an error, as seen and as they are.

    Attributes:
        seen: The whole seen channel of the users who are served, (subcarriers, beams, users).
        problem: What the design is told of the errors, and the SNR.
        beams: The rows.
        subcarriers: Those on which beams are chosen.
        true: The true rows there, (those subcarriers, rows, users).
        multipliers: The slope of the objective in each user's rate, with a mean of 1.
        entries: A network's own description of those rows, as arrays of (delays, rows, users, ...).
    """

    seen: np.ndarray
    problem: Problem
    beams: np.ndarray
    subcarriers: np.ndarray
    true: np.ndarray
    multipliers: np.ndarray
    entries: Mapping[str, np.ndarray] | None = None

    def of_rows(self, rows: np.ndarray, multipliers: np.ndarray) -> Self:
        """rows: indices into `beams`."""
        entries = self.entries and {name: part[:, rows] for name, part in self.entries.items()}
        true = self.true[:, rows]
        return replace(self, beams=self.beams[rows], true=true, multipliers=multipliers, entries=entries)

    def get_state(self) -> dict[str, Any]:
        return vars(self) | {"problem": problem_state(self.problem)}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        return cls(**{**state, "problem": Problem(**state["problem"])})


class FinishedEpisode(NamedTuple):
    """An episode's chosen rows, (subcarriers, rf_chains, users), and what a precoder should do on them."""

    believed: np.ndarray
    true: np.ndarray
    noise: float
    objective: str
    weights: np.ndarray  # (users,), with a mean of 1
    example: Example | None = None  # only under an error


def problem_state(problem: Problem) -> dict[str, Any]:
    """The arguments that make this problem again, as an archive takes them."""
    array = problem.array
    return vars(problem) | {
        "array": None if array is None else [array.rows, array.columns, array.polarisations]
    }
