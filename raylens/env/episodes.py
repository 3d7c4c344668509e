"""The state of many selections under way, shared by the env and by a model's torch path."""

import numpy as np

from raylens.config.settings import Settings
from raylens.kernels.candidates import Shortlist, shortlist, usual_candidates
from raylens.kernels.episodes import add_beams
from raylens.kernels.features import MAIN, PROFILE, describe, eliminate
from raylens.kernels.tracker import Tracker, start
from raylens.link.problem import Problem
from raylens.link.rates import take_beams


def candidate_count(settings: Settings, beams: int, rf_chains: int) -> int:
    """M̄_s for one channel. A set network keeps the trained ratio when it is given more RF chains."""
    if settings.network.kind == "mobilenet":
        beams, rf_chains = min(beams, _most_antennas(settings)), settings.most_chains
    if settings.candidates is not None:
        return min(beams, max(settings.candidates, settings.candidates * rf_chains // settings.most_chains))
    return min(beams, usual_candidates(rf_chains) if settings.env.cut == "leverage" else 3 * rf_chains)


def candidate_slots(settings: Settings) -> int:
    """The most candidates that a training episode can have: the size of the action space."""
    return candidate_count(settings, _most_antennas(settings), settings.most_chains)


def _most_antennas(settings: Settings) -> int:
    return max(settings.scenario.antennas, settings.most_chains, *settings.mix.antennas)


def cut(h: np.ndarray, noise: float, count: int, rule: str) -> Shortlist:
    """The candidates among the rows of h. Here `leverage` is that of the candidates alone."""
    beams, leverage, full_errors = shortlist(h, noise, count)
    if rule == "energy":
        beams = np.argsort(-(h.real**2 + h.imag**2).sum(axis=1), kind="stable")[:count]
    return Shortlist(beams, leverage[beams], full_errors)


class Episodes:
    """Arrays with one entry per episode, padded with zeros to `slots` candidates and `users` users."""

    def __init__(self, settings: Settings, count: int, slots: int, users: int) -> None:
        self._settings = settings
        self.beams = np.zeros((count, slots), np.int64)  # each candidate's row in the whole channel
        self.seen = np.zeros((count, slots, users), np.complex128)  # the candidates' rows
        self.exists = np.zeros((count, slots), bool)
        self.free = np.zeros((count, slots), bool)
        self.users = np.ones(count, np.int64)
        self.rf_chains = np.zeros(count, np.int64)
        self.left = np.zeros(count, np.int64)  # steps to go
        self.noise = np.ones(count)
        self.rows, self.filters = np.zeros((count, users, 2, slots)), np.zeros((count, users, 2, slots))
        self.gains, self.errors = np.zeros((count, slots)), np.ones((count, users))
        self.profiles = np.zeros((count, PROFILE, slots), np.float32)
        self.owners = np.zeros((count, 2, slots), np.int64)

    @property
    def trackers(self) -> Tracker:
        return Tracker(self.rows, self.filters, self.gains, self.errors)

    def begin(self, n: int, h: np.ndarray, rf_chains: int, noise: float) -> None:
        """`start`, for code that knows a problem only as its RF chains and its noise power."""
        self.start(n, h, Problem.at_noise(rf_chains, noise))

    def start(self, n: int, h: np.ndarray, problem: Problem) -> None:
        """Start episode n on the channel h, (beams, users)."""
        rf_chains, noise = problem.rf_chains, problem.noise
        users, count = h.shape[1], candidate_count(self._settings, len(h), rf_chains)
        beams, leverage, full_errors = cut(h, noise, count, self._settings.env.cut)
        seen = h[beams]
        if self._settings.env.observation == "channel":
            order, columns = _banded(h, beams)
            beams, leverage, full_errors = beams[order], leverage[order], full_errors[columns]
            seen = h[beams][:, columns]
        self.beams[n, :count] = beams
        self.seen[n] = 0
        self.seen[n, :count, :users] = seen
        self.free[n] = self.exists[n] = np.arange(self.free.shape[1]) < count
        self.users[n], self.rf_chains[n], self.left[n], self.noise[n] = users, rf_chains, rf_chains, noise
        tracker = Tracker(
            self.rows[n, :users], self.filters[n, :users], self.gains[n], self.errors[n, :users]
        )
        start(tracker, self.seen[n], 1.0 / (users * noise))
        describe(
            tracker.rows,
            np.resize(leverage, self.free.shape[1]),
            full_errors,
            self.profiles[n],
            self.owners[n],
        )
        eliminate(
            np.ascontiguousarray(seen),
            1.0 / (users * noise),
            rf_chains,
            self.profiles[n],
            self.owners[n, MAIN],
        )

    def advance(self, actions: np.ndarray) -> np.ndarray:
        """Take a step in every unfinished episode. Returns where it was wasted on a beam that is not free."""
        every, running = np.arange(len(actions)), self.left > 0
        fresh = running & self.free[every, actions]
        self.free[every[fresh], actions[fresh]] = False
        self.left -= running
        add_beams(self.trackers, self.users, np.where(fresh, actions, -1))
        return running & ~fresh

    def selected(self, which: np.ndarray, free: np.ndarray | None = None) -> np.ndarray:
        """The chosen rows of some episodes, now or with other beams free: (which, rf_chains, users)."""
        chosen = (self.exists & ~(self.free if free is None else free))[which]
        order = np.argsort(~chosen, axis=1, kind="stable")[:, : self.rf_chains[which].max(initial=1)]
        return take_beams(self.seen[which], order) * np.take_along_axis(chosen, order, axis=1)[..., None]


def _banded(h: np.ndarray, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the candidates, and of the users, that a 3 × 3 filter can read.

    Users are sorted by direction, and beams by main user, strongest first. Then a user's beams touch each
    other, and so do users who compete for a beam.
    """
    energy = h.real**2 + h.imag**2
    columns = np.lexsort((-energy.max(axis=0), energy.argmax(axis=0)))
    energy = energy[beams][:, columns]
    return np.lexsort((-energy.max(axis=1), energy.argmax(axis=1))), columns
