"""Prioritized replay in flat arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from raylens.env.observations import Observation
from raylens.parts.episode import FinishedEpisode


@dataclass(frozen=True)
class Fragment:
    """What an env runner returns. Arrays are (steps, envs, ...), and observations have one more step."""

    observations: Observation
    actions: np.ndarray
    rewards: np.ndarray
    ended: np.ndarray
    finished: Sequence[FinishedEpisode] = ()  # the episodes that ended
    sum_rates: Sequence[float] = ()  # of the same episodes
    returns: Sequence[float] = ()  # likewise


class Replay:
    """A ring of transitions, drawn with probability ∝ |TD error|^α (Schaul et al. 2016); α = 0 is uniform.

    Each observation is stored once. A transition's successor sits `envs` entries on, and is overwritten after
    it. The entries that hold a fragment's last observations have priority 0.
    """

    def __init__(self, capacity: int, envs: int, alpha: float, seed: int) -> None:
        self.capacity, self._envs, self._alpha = capacity, envs, alpha
        self.priorities = np.zeros(capacity)
        self._columns: dict[str, np.ndarray] = {}
        self._written, self._highest = 0, 1.0
        self._rng = np.random.default_rng([seed, 1])

    def __len__(self) -> int:
        return int(np.count_nonzero(self.priorities))

    def add(self, fragment: Fragment) -> None:
        steps = {"actions": fragment.actions, "rewards": fragment.rewards, "ended": fragment.ended}
        indices = (self._written + np.arange(fragment.actions.size + self._envs)) % self.capacity
        for name, values in (fragment.observations | steps).items():
            flat = values.reshape(-1, *values.shape[2:])
            self._column(name, flat)[indices[: len(flat)]] = flat
        self.priorities[indices] = np.where(
            np.arange(len(indices)) < fragment.actions.size, self._highest, 0.0
        )
        self._written += len(indices)

    def _column(self, name: str, like: np.ndarray) -> np.ndarray:
        if name not in self._columns:
            self._columns[name] = np.zeros((self.capacity, *like.shape[1:]), like.dtype)
        return self._columns[name]

    def sample(self, size: int, beta: float) -> tuple[np.ndarray, dict[str, Any]]:
        """Indices and their transitions, with importance weights P^−β scaled to a mean of 1."""
        cumulative = np.cumsum(self.priorities)
        targets = (np.arange(size) + self._rng.random(size)) * (cumulative[-1] * (1 - 1e-12) / size)
        indices = np.searchsorted(cumulative, targets, side="right")
        batch: dict[str, Any] = {
            name: self._columns[name][indices] for name in ("actions", "rewards", "ended")
        }
        seen = [name for name in self._columns if name not in batch]
        for key, rows in (("now", indices), ("next", (indices + self._envs) % self.capacity)):
            batch[key] = {name: self._columns[name][rows] for name in seen}
        weights = self.priorities[indices] ** -beta
        return indices, batch | {"weights": (weights / weights.mean()).astype(np.float32)}

    def update(self, indices: np.ndarray, td_errors: np.ndarray) -> None:
        self.priorities[indices] = (np.abs(td_errors) + 1e-2) ** self._alpha
        self._highest = float(self.priorities.max())

    def get_state(self) -> dict[str, Any]:
        """The columns are views: store them before the next `add`."""
        return {
            "columns": {name: values[: self._written] for name, values in self._columns.items()},
            "priorities": self.priorities.copy(),
            "written": self._written,
            "highest": self._highest,
            "random": self._rng.bit_generator.state,
        }

    def set_state(self, state: Mapping[str, Any]) -> None:
        for name, values in state["columns"].items():
            self._column(name, values)[: len(values)] = values
        self.priorities = np.array(state["priorities"])
        self._written, self._highest = state["written"], state["highest"]
        self._rng.bit_generator.state = state["random"]
