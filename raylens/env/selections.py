"""The state of many selections under way, shared by the env and by a model's torch path."""

from typing import Any, NamedTuple

import numpy as np

from raylens.config.settings import Settings
from raylens.env.candidates import Candidates, Shortlisting
from raylens.kernels.selection.episodes import add_beams, finish_greedily
from raylens.kernels.selection.features import PROFILE
from raylens.kernels.selection.opening import open_episode
from raylens.kernels.selection.tracker import Tracker
from raylens.link.belief import Estimate
from raylens.link.problem import Problem
from raylens.schemes.band import summed

_ALL: Any = slice(None)


class Opening(NamedTuple):
    """A selection's candidates, and the order in which the agent sees them and the users."""

    found: Candidates
    order: Any
    columns: Any


class Selections:
    """Arrays with one entry per selection, padded with zeros to `slots` candidates and `users` users."""

    def __init__(self, settings: Settings, count: int, slots: int, users: int) -> None:
        self._settings, self._shortlisting = settings, Shortlisting(settings)
        self.beams = np.zeros((count, slots), np.int64)  # each candidate's row in the whole channel
        self.seen = np.zeros((count, slots, users), np.complex128)  # as believed, with a band as one matrix
        self.users, self.rf_chains = np.ones(count, np.int64), np.zeros(count, np.int64)
        self.noise = np.ones(count)
        self.exists, self.free = np.zeros((count, slots), bool), np.zeros((count, slots), bool)
        self.planned = np.zeros((count, slots), bool)  # the beams that a greedy finish may take
        self.left = np.zeros(count, np.int64)  # steps to go
        self.rows, self.filters = np.zeros((count, users, 2, slots)), np.zeros((count, users, 2, slots))
        self.gains, self.errors = np.zeros((count, slots)), np.ones((count, users))
        self.profiles = np.zeros((count, PROFILE, slots), np.float32)
        self.owners = np.zeros((count, 2, slots), np.int64)
        self.further = np.zeros((count, slots, self._shortlisting.width), np.float32)

    @property
    def trackers(self) -> Tracker:
        return Tracker(self.rows, self.filters, self.gains, self.errors)

    def open(self, n: int, estimate: Estimate, problem: Problem, count: int | None = None) -> Opening:
        """Start selection n on one channel's belief, with `count` candidates in place of the usual number."""
        found = self._shortlisting(estimate, problem, count)
        beams, leverage, full_errors = found.shortlist
        by_channel = self._settings.env.observation == "channel"
        order, columns = _banded(summed(estimate.mean), beams) if by_channel else (_ALL, _ALL)
        count, users = found.rows.shape
        self.seen[n] = self.further[n] = 0
        self.seen[n, :count, :users] = summed(found.belief.mean[found.subcarriers])[order][:, columns]
        self.beams[n, :count], self.users[n] = beams[order], users
        if found.further.size:
            self.further[n, :count] = found.further[order]
        self.free[n] = self.exists[n] = self.planned[n] = np.arange(self.free.shape[1]) < count
        if found.planned is not True:
            self.planned[n, :count] = np.asarray(found.planned)[order]
        self.rf_chains[n], self.left[n], self.noise[n] = problem.rf_chains, problem.rf_chains, problem.noise
        self._track(
            n, found.rows[order][:, columns], leverage[order], full_errors[columns], found.water_filled
        )
        return Opening(found, order, columns)

    def _track(
        self, n: int, rows: np.ndarray, leverage: np.ndarray, full_errors: np.ndarray, water_filled: bool
    ) -> None:
        """Set up the features of episode n, whose candidates have these rows."""
        (count, users), slots = rows.shape, self.free.shape[1]
        padded = np.zeros((slots, users), np.complex128)
        padded[:count] = rows
        tracker = Tracker(
            self.rows[n, :users], self.filters[n, :users], self.gains[n], self.errors[n, :users]
        )
        given = np.resize(leverage, slots), full_errors, self.rf_chains[n], self.noise[n]
        open_episode(tracker, padded, count, *given, water_filled, self.profiles[n], self.owners[n])

    def advance(self, actions: np.ndarray) -> np.ndarray:
        """Take a step in every unfinished episode. Returns where it was wasted on a beam that is not free."""
        every, running = np.arange(len(actions)), self.left > 0
        fresh = running & self.free[every, actions]
        self.free[every[fresh], actions[fresh]] = False
        self.left -= running
        add_beams(self.trackers, self.users, np.where(fresh, actions, -1))
        return running & ~fresh

    def finished(self, left: np.ndarray) -> np.ndarray:
        """The beams that stay free if `greedy` takes so many more steps: (episodes, slots).

        Where there is a plan it takes only the plan's beams, as it knows neither objectives nor bands.
        """
        offered = self.free & self.planned
        return finish_greedily(self.trackers, self.users, offered, left) | (self.free & ~offered)


def _banded(h: np.ndarray, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the candidates, and of the users, that a 3 × 3 filter can read.

    Users are sorted by direction, and beams by main user, strongest first. Then a user's beams touch each
    other, and so do users who compete for a beam.
    """
    energy = h.real**2 + h.imag**2
    columns = np.lexsort((-energy.max(axis=0), energy.argmax(axis=0)))
    energy = energy[beams][:, columns]
    return np.lexsort((-energy.max(axis=1), energy.argmax(axis=1))), columns
