"""The state of many selections under way, shared by the env and by a model's torch path."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from raylens.config.settings import Settings
from raylens.env.beliefs import candidates_for, cut, precode_for
from raylens.kernels.band import band_rate
from raylens.kernels.candidates import usual_candidates
from raylens.kernels.episodes import add_beams, finish_greedily
from raylens.kernels.evidence import ENTRY_FEATURES, PARTS, Evidence
from raylens.kernels.features import PROFILE
from raylens.kernels.objective_selection import PLAN, PLANNED
from raylens.kernels.opening import open_episode
from raylens.kernels.outlook import OUTLOOK
from raylens.kernels.tracker import Tracker
from raylens.link.belief import Belief
from raylens.link.problem import OBJECTIVES, Problem
from raylens.link.rates import user_rates
from raylens.networks.compiled_belief import CompiledBelief
from raylens.networks.precoders import ReadyPrecoder
from raylens.schemes.band import SAMPLED, sampled, summed

_ALL: Any = slice(None)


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


def further_features(settings: Settings) -> int:
    """How many the agent sees of a belief and of an objective."""
    return OUTLOOK * settings.has_belief + PLAN * settings.has_objective


def _most_antennas(settings: Settings) -> int:
    return max(settings.scenario.antennas, settings.most_chains, *settings.mix.antennas)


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
        self.true = np.zeros_like(self.seen) if settings.in_hindsight else None  # for rewards alone
        if further := further_features(settings):
            self.outlook = np.zeros((count, slots, further), np.float32)
        if settings.has_objective:
            self.objectives, self.weights = np.zeros(count, np.int64), np.ones((count, users))
        if (subcarriers := settings.scenario.subcarriers) > 1:  # then `seen` is the band's summed energy
            self.band = np.zeros((count, min(subcarriers, SAMPLED), slots, users), np.complex128)
        if settings.has_belief:  # then `seen` is its mean
            self.direction, self.variance = np.zeros_like(self.seen), np.zeros(self.seen.shape)
            self.estimate, self.parts = (
                np.zeros_like(self.seen),
                np.zeros((*self.seen.shape, PARTS), np.complex64),
            )
            self.scales, self.features = (
                np.zeros((*self.seen.shape, n), np.float32) for n in (2, ENTRY_FEATURES)
            )

    @property
    def trackers(self) -> Tracker:
        return Tracker(self.rows, self.filters, self.gains, self.errors)

    def begin(self, n: int, h: np.ndarray, rf_chains: int, noise: float) -> None:
        """`start`, for code that knows a problem only as its RF chains and its noise power."""
        self.start(n, h, Problem.at_noise(rf_chains, noise))

    def start(
        self,
        n: int,
        h: np.ndarray,
        problem: Problem,
        true: np.ndarray | None = None,
        precoder: ReadyPrecoder | None = None,
    ) -> None:
        """Start episode n on the seen channel h, (beams, users) or (subcarriers, beams, users).

        The true channel is only kept, for rewards. The precoder is asked for its belief, if it has one.
        """
        settings, rf_chains, noise = self._settings, problem.rf_chains, problem.noise
        users, count = h.shape[-1], candidate_count(settings, h.shape[-2], rf_chains)
        fixed: dict[str, np.ndarray] = {}
        if further := further_features(settings):
            network = precoder if isinstance(precoder, CompiledBelief) else None
            found = candidates_for(settings, h, problem, count, network)
            (beams, leverage, full_errors), rows = found.shortlist, found.rows
            if found.evidence is not None:
                fixed = found.evidence._asdict() | found.belief._asdict()
                del fixed["mean"]
            fixed["seen"] = found.belief.mean
        else:
            beams, leverage, full_errors = cut(h, noise, count, settings.env.cut)
            rows = fixed["seen"] = h[beams]
        if self.true is not None and true is not None:
            fixed["true"] = true[beams]
        whole, h = h, summed(h) if h.ndim == 3 else h
        order, columns = _banded(h, beams) if settings.env.observation == "channel" else (_ALL, _ALL)
        for name, values in fixed.items():
            getattr(self, name)[n] = 0
            getattr(self, name)[n, :count, :users] = values[order][:, columns]
        if whole.ndim == 3 and true is not None:  # for rewards alone
            self.band[n] = 0
            self.band[n, :, :count, :users] = sampled(whole)[:, beams[order]][..., columns]
        if further:
            self.outlook[n, :count] = found.outlook[order]
        if settings.has_objective:
            self.objectives[n] = OBJECTIVES.index(problem.objective)
            self.weights[n, :users] = 1 if problem.weights is None else problem.weights[columns]
        self.beams[n, :count] = beams[order]
        self.free[n] = self.exists[n] = np.arange(self.free.shape[1]) < count
        self.users[n], self.rf_chains[n], self.left[n], self.noise[n] = users, rf_chains, rf_chains, noise
        self._track(n, rows[order][:, columns], leverage[order], full_errors[columns])

    def _track(self, n: int, rows: np.ndarray, leverage: np.ndarray, full_errors: np.ndarray) -> None:
        """Set up the features of episode n, whose candidates have these rows."""
        (count, users), slots = rows.shape, self.free.shape[1]
        padded = np.zeros((slots, users), np.complex128)
        padded[:count] = rows
        tracker = Tracker(
            self.rows[n, :users], self.filters[n, :users], self.gains[n], self.errors[n, :users]
        )
        given = np.resize(leverage, slots), full_errors, self.rf_chains[n], self.noise[n]
        water_filled = self._settings.env.powers == "water_filled"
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

        Under an objective it takes only beams that `backward` has chosen, as it has no aim itself.
        """
        offered = self.free & (self.outlook[..., PLANNED] > 0) if self._settings.has_objective else self.free
        return finish_greedily(self.trackers, self.users, offered, left) | (self.free & ~offered)

    def selected(self, which: np.ndarray, free: np.ndarray | None = None) -> np.ndarray:
        """The chosen rows of some episodes, now or with other beams free: (which, rf_chains, users)."""
        return self.chosen(("seen",), which, free)["seen"]

    def chosen(
        self, names: Sequence[str], which: np.ndarray, free: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """`selected` for any of the arrays that have an entry for each candidate and user."""
        flags = (self.exists & ~(self.free if free is None else free))[which]
        order = np.argsort(~flags, axis=1, kind="stable")[:, : self.rf_chains[which].max(initial=1)]
        taken = {name: getattr(self, name)[np.arange(len(self.free))[which, None], order] for name in names}
        for values in taken.values():
            values[~np.take_along_axis(flags, order, axis=1)] = 0
        return taken

    def sum_rates(
        self, precoder: ReadyPrecoder, which: np.ndarray, free: np.ndarray | None = None
    ) -> np.ndarray:
        """What the true channels yield when the precoder works on what is seen of the chosen rows."""
        if self._settings.has_objective:
            return self._aimed(precoder, which, free)[0]
        noise = self.noise[which]
        if self.true is None:
            return precoder.sum_rates(self.selected(which, free), noise)
        scale = noise[:, None, None] ** -0.5
        if self._settings.has_belief and isinstance(precoder, CompiledBelief):
            true, *belief = self.chosen(("true", "seen", "direction", "variance"), which, free).values()
            precoders = np.zeros_like(true)
            for i, (rows, users) in enumerate(zip(self.rf_chains[which], self.users[which], strict=True)):
                own = Belief(*(part[i, :rows, :users] for part in belief))
                precoders[i, :rows, :users] = precoder.precode_belief(own, noise[i])
        else:
            true, seen = self.chosen(("true", "seen"), which, free).values()
            precoders = precoder.precode(seen * scale, 1.0)
        return user_rates(true * scale, precoders, 1.0).sum(axis=-1)

    def values(
        self, precoder: ReadyPrecoder, which: np.ndarray, free: np.ndarray | None = None
    ) -> np.ndarray:
        """`sum_rates`, but of each episode's own objective."""
        if self._settings.has_objective:
            return self._aimed(precoder, which, free)[1]
        return self.sum_rates(precoder, which, free)

    def _aimed(self, precoder: ReadyPrecoder, which: np.ndarray, free: np.ndarray | None) -> np.ndarray:
        """The sum-rates and the objectives' values, (2, which)."""
        network = precoder if self._settings.has_belief and isinstance(precoder, CompiledBelief) else None
        flags, figures = self.exists & ~(self.free if free is None else free), []
        for n in np.arange(len(flags))[which]:
            if self._settings.scenario.subcarriers > 1:
                rows = np.ascontiguousarray(self.band[n, ..., : self.users[n]]) * self.noise[n] ** -0.5
                figures.append((band_rate(rows, np.flatnonzero(flags[n])) / np.log(2),) * 2)
                continue
            own, objective = (n, flags[n], slice(self.users[n])), OBJECTIVES[self.objectives[n]]
            weights = self.weights[n, own[2]] if objective == "sum_rate" else None
            problem = Problem(1, -10 * np.log10(self.noise[n]), objective=objective, weights=weights)
            belief = Belief.certain(self.seen[own])
            belief = Belief(belief.mean, self.direction[own], self.variance[own]) if network else belief
            true = belief.mean if self.true is None else self.true[own]
            rates = user_rates(true, precode_for(belief, problem, network), problem.noise)
            figures.append((rates.sum(), problem.value(rates)))
        return np.reshape(figures, (-1, 2)).T

    def hindsight(self, which: np.ndarray) -> dict[str, np.ndarray]:
        """What the precoder's training needs of the chosen rows, beyond `selected`."""
        names = ["true"] * (self.true is not None) + list(Evidence._fields) * self._settings.has_belief
        return self.chosen(names, which)


def _banded(h: np.ndarray, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the candidates, and of the users, that a 3 × 3 filter can read.

    Users are sorted by direction, and beams by main user, strongest first. Then a user's beams touch each
    other, and so do users who compete for a beam.
    """
    energy = h.real**2 + h.imag**2
    columns = np.lexsort((-energy.max(axis=0), energy.argmax(axis=0)))
    energy = energy[beams][:, columns]
    return np.lexsort((-energy.max(axis=1), energy.argmax(axis=1))), columns
