"""What the precoder's training needs of an episode that has an error."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from raylens.kernels.estimation.features import Entries
from raylens.link.problem import Problem


@dataclass(frozen=True)
class Example:
    """Some rows of a channel, as seen and as they are.

    Attributes:
        seen: The whole seen channel of the users who are served, (subcarriers, beams, users).
        problem: What the design is told of the errors, and the SNR.
        beams: The rows.
        subcarriers: Those on which the design is scored.
        true: The true rows there, (scored subcarriers, rows, users).
        multipliers: The slope of the objective in each user's rate, with a mean of 1.
        entries: The rows as the belief's network is given them. Only an example from a checkpoint of format
            version 2 has them, as its `seen` holds nothing but those rows.
    """

    seen: np.ndarray
    problem: Problem
    beams: np.ndarray
    subcarriers: np.ndarray
    true: np.ndarray
    multipliers: np.ndarray
    entries: Entries | None = None

    def of_rows(self, rows: np.ndarray, multipliers: np.ndarray) -> Self:
        """rows: indices into `beams`."""
        entries = None if self.entries is None else Entries(*(part[:, rows] for part in self.entries))
        true = self.true[:, rows]
        return replace(self, beams=self.beams[rows], true=true, multipliers=multipliers, entries=entries)

    def get_state(self) -> dict[str, Any]:
        array = self.problem.array
        shape = None if array is None else [array.rows, array.columns, array.polarisations]
        entries = None if self.entries is None else self.entries._asdict()
        return vars(self) | {"problem": vars(self.problem) | {"array": shape}, "entries": entries}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        entries = None if state["entries"] is None else Entries(**state["entries"])
        return cls(**{**state, "problem": Problem(**state["problem"]), "entries": entries})


def saved_examples(examples: list[Example | None]) -> dict[str, Any]:
    """As an archive takes them, which is by name."""
    return {str(n): example and example.get_state() for n, example in enumerate(examples)}


def restored_examples(saved: Mapping[str, Any]) -> list[Example | None]:
    return [Example.from_state(state) if state else None for state in saved.values()]
