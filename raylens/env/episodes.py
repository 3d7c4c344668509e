"""The state of many selections under way, shared by the env and by a model's torch path."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from raylens import aliases
from raylens.config.settings import Settings
from raylens.env.candidates import Candidates, Shortlisting
from raylens.env.examples import Example, restored_examples, saved_examples
from raylens.kernels.selection.episodes import add_beams, finish_greedily
from raylens.kernels.selection.features import PROFILE
from raylens.kernels.selection.opening import open_episode
from raylens.kernels.selection.tracker import Tracker
from raylens.link.belief import Belief, Estimate
from raylens.link.objective import OBJECTIVES
from raylens.link.problem import Problem
from raylens.link.rates import user_rates
from raylens.networks.precoders import ReadyPrecoder
from raylens.networks.stages import LearnedPrecoding, open_pipeline
from raylens.schemes.band import SAMPLED, summed
from raylens.schemes.objectives import utility
from raylens.schemes.pipeline import Pipeline

_ALL: Any = slice(None)


class Outcome(NamedTuple):
    """What some episodes' selections yield on their true channels."""

    sum_rates: np.ndarray  # (episodes,)
    values: np.ndarray  # of each one's own objective, (episodes,)
    multipliers: np.ndarray  # the slope of that objective in each user's rate, (episodes, users)


class Episodes:
    """Arrays with one entry per episode, padded with zeros to `slots` candidates and `users` users.

    Every episode has a belief about its candidates on some subcarriers, their true rows, and an objective.
    """

    def __init__(self, settings: Settings, count: int, slots: int, users: int) -> None:
        self._settings, self._shortlisting = settings, Shortlisting(settings)
        self._pipeline = None, open_pipeline(settings, None)
        self._examples: list[Example | None] = [None] * count
        shape: tuple[int, ...] = (count, min(settings.most_subcarriers, SAMPLED), slots, users)
        self.beams = np.zeros((count, slots), np.int64)  # each candidate's row in the whole channel
        self.means, self.directions = np.zeros(shape, np.complex128), np.zeros(shape, np.complex128)
        self.variances = np.zeros(shape)
        self.truths = np.zeros(shape, np.complex128)  # for rewards alone
        self.exact = np.ones(count, bool)  # whether the belief has no error
        self.objectives, self.weights = np.zeros(count, np.int64), np.ones((count, users))
        self.subcarriers, self.users = np.ones(count, np.int64), np.ones(count, np.int64)
        self.rf_chains, self.noise = np.zeros(count, np.int64), np.ones(count)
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

    @property
    def seen(self) -> np.ndarray:
        """The candidates' rows as they are believed, with a band as one matrix: (episodes, slots, users)."""
        return self._as_matrices(self.means)

    @property
    def true(self) -> np.ndarray:
        """The same, as they are."""
        return self._as_matrices(self.truths)

    def _as_matrices(self, rows: np.ndarray) -> np.ndarray:
        if rows.shape[1] == 1:
            return rows[:, 0]
        return np.array([summed(one[:count]) for one, count in zip(rows, self.subcarriers, strict=True)])

    def _stages(self, precoder: ReadyPrecoder | None) -> Pipeline:
        if self._pipeline[0] is not precoder:
            self._pipeline = precoder, open_pipeline(self._settings, precoder)  # type: ignore[assignment]
        return self._pipeline[1]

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
        """Run the stages before `select` on the seen channel h, (beams, users), or on a band.

        The true channel is only kept, for rewards. The precoder is asked for its belief, if it has one.
        """
        h = h.reshape(1, -1, *h.shape[-2:])
        users = problem.goal.counted(h)[0].nonzero()[0]
        counted = h if len(users) == h.shape[3] else h.take(users, axis=3)
        served = self._stages(precoder).pose(counted, problem.serving(users))
        users, own = users if served.users is None else users[served.users[0]], served.problem.part(0)
        found, order, columns = self.open(n, served.belief.samples()[0], own)
        self._examples[n] = None
        if true is None or not self._settings.in_hindsight:
            return
        if self._settings.env.skip_idle and found.belief.exact and np.array_equal(true.ravel(), h.ravel()):
            return
        users, beams = users[columns], found.shortlist.beams[order]
        scored = np.arange(h.shape[1])[found.subcarriers]
        rows = true.reshape(h.shape[1:])[scored[:, None], beams][..., users]
        self.truths[n, : len(rows), : len(beams), : len(users)] = rows
        told = own.but(objective="sum_rate", weights=None)
        # Of a probed channel, only the belief may go on: the rows that were not heard are no input.
        seen = h[0].take(users, axis=2) if own.hears_all(h.shape[2]) else served.belief.mean[0][..., columns]
        self._examples[n] = Example(seen, told, beams, scored, rows, np.ones(len(users)))

    def open(self, n: int, estimate: Estimate, problem: Problem) -> tuple[Candidates, Any, Any]:
        """Start episode n on one channel's belief. Also returns the candidates' and the users' order."""
        found = self._shortlisting(estimate, problem)
        (beams, leverage, full_errors), belief = found.shortlist, found.belief
        by_channel = self._settings.env.observation == "channel"
        order, columns = _banded(summed(estimate.mean), beams) if by_channel else (_ALL, _ALL)
        count, users = found.rows.shape
        if len(belief.mean) > self.means.shape[1]:  # a model may be asked for more than it was trained on
            self._make_room(len(belief.mean))
        arrays = self.means, self.directions, self.variances, self.truths
        for array, values in zip(arrays, (*belief, belief.mean), strict=True):
            array[n] = 0
            if values is not None:
                array[n, : len(values), :count, :users] = values[:, order][..., columns]
        self.exact[n], self.subcarriers[n], self.users[n] = belief.exact, len(belief.mean), users
        self.objectives[n] = OBJECTIVES.index(problem.objective)
        self.weights[n] = 1
        if problem.weights is not None:
            self.weights[n, :users] = problem.weights[columns]
        self.beams[n, :count], self.further[n] = beams[order], 0
        if found.further.size:
            self.further[n, :count] = found.further[order]
        self.free[n] = self.exists[n] = self.planned[n] = np.arange(self.free.shape[1]) < count
        if found.planned is not True:
            self.planned[n, :count] = np.asarray(found.planned)[order]
        self.rf_chains[n], self.left[n], self.noise[n] = problem.rf_chains, problem.rf_chains, problem.noise
        self._track(
            n, found.rows[order][:, columns], leverage[order], full_errors[columns], found.water_filled
        )
        return found, order, columns

    def _make_room(self, subcarriers: int) -> None:
        padding = [(0, 0), (0, subcarriers - self.means.shape[1]), (0, 0), (0, 0)]
        self.means, self.directions = np.pad(self.means, padding), np.pad(self.directions, padding)
        self.variances, self.truths = np.pad(self.variances, padding), np.pad(self.truths, padding)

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

    def selected(self, which: np.ndarray, free: np.ndarray | None = None) -> np.ndarray:
        """The chosen rows of some episodes, now or with other beams free: (which, rf_chains, users)."""
        return self._chosen(self.seen, which, free)

    def _chosen(self, array: np.ndarray, which: np.ndarray, free: np.ndarray | None) -> np.ndarray:
        flags = (self.exists & ~(self.free if free is None else free))[which]
        order = np.argsort(~flags, axis=1, kind="stable")[:, : self.rf_chains[which].max(initial=1)]
        taken = array[np.arange(len(self.free))[which, None], order]
        taken[~np.take_along_axis(flags, order, axis=1)] = 0
        return taken

    def sum_rates(
        self, precoder: ReadyPrecoder, which: np.ndarray, free: np.ndarray | None = None
    ) -> np.ndarray:
        """What the true channels yield when the precoder works on what is believed of the chosen rows."""
        return self.outcome(precoder, which, free).sum_rates

    def values(
        self, precoder: ReadyPrecoder, which: np.ndarray, free: np.ndarray | None = None
    ) -> np.ndarray:
        """`sum_rates`, but of each episode's own objective."""
        return self.outcome(precoder, which, free).values

    def outcome(self, precoder: ReadyPrecoder, which: np.ndarray, free: np.ndarray | None = None) -> Outcome:
        """Run the stage `precode` on some episodes' chosen rows, now or with other beams free."""
        precoding, numbers = self._stages(precoder).precode, np.arange(len(self.free))[which]
        assert isinstance(precoding, LearnedPrecoding)
        result = Outcome(np.zeros(len(numbers)), np.zeros(len(numbers)), np.ones(self.weights[numbers].shape))
        plain = (self.objectives == 0) & (self.weights == 1).all(axis=1) & (self.subcarriers == 1)
        together = (plain & (self.exact | (not precoding.heeds_errors)))[numbers] & (
            precoding.on_rows is not None
        )
        if together.any():
            result.sum_rates[together] = result.values[together] = self._plain_rates(
                precoder, numbers[together], free
            )
        flags = self.exists & ~(self.free if free is None else free)
        for place in np.flatnonzero(~together):
            n = numbers[place]
            sum_rate, value, multipliers = self._one_outcome(precoding, n, flags[n])
            result.sum_rates[place], result.values[place] = sum_rate, value
            result.multipliers[place, : len(multipliers)] = multipliers / multipliers.mean()
        return result

    def _plain_rates(
        self, precoder: ReadyPrecoder, numbers: np.ndarray, free: np.ndarray | None
    ) -> np.ndarray:
        """The fast path: the precoder takes all episodes on one subcarrier at once, padding included."""
        seen, noise = self._chosen(self.means[:, 0], numbers, free), self.noise[numbers]
        if not any(self._examples[n] for n in numbers):
            return precoder.sum_rates(seen, noise)
        scale, true = noise[:, None, None] ** -0.5, self._chosen(self.truths[:, 0], numbers, free)
        return user_rates(true * scale, precoder.precode(seen * scale, 1.0), 1.0).sum(axis=-1)

    def _one_outcome(
        self, precoding: LearnedPrecoding, n: int, flags: np.ndarray
    ) -> tuple[float, float, np.ndarray]:
        objective, weights = OBJECTIVES[self.objectives[n]], self.weights[n, : self.users[n]]
        problem = Problem.at_noise(1, self.noise[n]).but(objective=objective, weights=weights)
        own = (slice(self.subcarriers[n]), flags, slice(self.users[n]))
        belief = (
            Belief(self.means[n])
            if self.exact[n]
            else Belief(self.means[n], self.directions[n], self.variances[n])
        )
        belief = belief.map(lambda part: np.ascontiguousarray(part[own]))
        if problem.plain and self.subcarriers[n] > 1 and self._examples[n] is None:  # needs no precoder
            rate = utility(belief, problem)
            return rate, rate * weights[0], weights
        [precoder] = precoding(belief.map(lambda part: part[None]), problem)
        rates = user_rates(self.truths[n][own], precoder, problem.noise).mean(axis=0)
        if objective == "proportional_fair":
            weights = 1 / (rates + 0.1 * rates.mean() + 1e-30)
        elif objective == "max_min":  # at high SNR, a weighted sum-rate shares the power out as its weights
            weights = (np.abs(precoder) ** 2).sum(axis=(0, 1))
        return rates.sum(), float(problem.value(rates)), weights

    def examples(self, which: np.ndarray, multipliers: np.ndarray) -> list[Example | None]:
        """For each of some episodes, its chosen rows for the precoder's training; None if it has no error."""
        flags, found = self.exists & ~self.free, []
        for n, own in zip(np.arange(len(flags))[which], multipliers, strict=True):
            example = self._examples[n]
            found.append(example and example.of_rows(np.flatnonzero(flags[n]), own[: self.users[n]]))
        return found

    def get_state(self) -> dict[str, Any]:
        arrays = {
            name: values.copy() for name, values in vars(self).items() if isinstance(values, np.ndarray)
        }
        return arrays | {"examples": saved_examples(self._examples)}

    def set_state(self, state: Mapping[str, Any]) -> None:
        if "examples" not in state:
            state = aliases.retired("checkpoints:upgraded_episodes")(state, self.get_state())
        self._examples = restored_examples(state["examples"])
        vars(self).update({name: np.array(values) for name, values in state.items() if name != "examples"})


def _banded(h: np.ndarray, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the candidates, and of the users, that a 3 × 3 filter can read.

    Users are sorted by direction, and beams by main user, strongest first. Then a user's beams touch each
    other, and so do users who compete for a beam.
    """
    energy = h.real**2 + h.imag**2
    columns = np.lexsort((-energy.max(axis=0), energy.argmax(axis=0)))
    energy = energy[beams][:, columns]
    return np.lexsort((-energy.max(axis=1), energy.argmax(axis=1))), columns
