"""The stage `schedule`, and the users whom it passes on."""

from dataclasses import dataclass

import numpy as np

from raylens.errors import InputError
from raylens.link.belief import Belief, Estimate
from raylens.link.problem import Problem
from raylens.schemes.band import summed
from raylens.schemes.design import Choice
from raylens.schemes.elimination import whitened_mean
from raylens.schemes.estimators import nomp
from raylens.schemes.objectives import value_on_mean
from raylens.schemes.precoding import Precoding
from raylens.schemes.schedulers import Scheduler, pairs, users_on_beams


class Served:
    """The users for whom beams are chosen. In this base class they are all users."""

    users: np.ndarray | None = None  # their columns of the channel, (samples, rf_chains), unless they are all

    def __init__(self, belief: Estimate, problem: Problem) -> None:
        self.belief, self.problem = belief, problem

    @property
    def everyone(self) -> "Served":
        """All users, those who are not served included."""
        return self

    def spread(self, precoder: np.ndarray) -> np.ndarray:
        """Their precoders, with a column of zeros for each other user."""
        return precoder

    def gather(self, precoder: np.ndarray) -> np.ndarray:
        """Their columns of all users' precoders, on one subcarrier."""
        return precoder

    def precode(self, precoding: Precoding, beams: np.ndarray) -> Choice:
        """The design on these beams, with a column for every user."""
        return Choice(beams, self.spread(precoding(self.belief.take(beams), self.problem)))

    def value(self, choice: Choice) -> np.ndarray:
        """The objective of designs if the belief's mean were true, (samples,)."""
        return value_on_mean(self.belief.take(choice.beams).mean, choice.precoder, self.problem)


class Scheduled(Served):
    """As many users as RF chains. Once the beams are chosen, each subcarrier of a band takes its own."""

    users: np.ndarray

    def __init__(self, belief: Estimate, problem: Problem, users: np.ndarray, on_beams: Scheduler) -> None:
        super().__init__(belief.of_users(users[:, None]), problem.serving(users))
        self.users, self._on_beams, self._everyone = users, on_beams, Served(belief, problem)

    @property
    def everyone(self) -> Served:
        return self._everyone

    def spread(self, precoder: np.ndarray) -> np.ndarray:
        return _spread(precoder, self.users, self._everyone.belief.shape[3])

    def gather(self, precoder: np.ndarray) -> np.ndarray:
        return np.take_along_axis(precoder, self.users[:, None, None], axis=3)

    def precode(self, precoding: Precoding, beams: np.ndarray) -> Choice:
        samples, subcarriers = self.belief.shape[:2]
        if subcarriers == 1:
            return super().precode(precoding, beams)
        # A weighted sum-rate adds up over the subcarriers, so each is now a channel of its own.
        selected = self._everyone.belief.take(beams).map(lambda part: part.reshape(-1, 1, *part.shape[2:]))
        problem = self._everyone.problem.part(np.arange(samples).repeat(subcarriers))
        users = _choose(self._on_beams, whitened_mean(precoding.heeded(selected), problem.noise), problem)
        precoder = precoding(selected.of_users(users[:, None]), problem.serving(users))
        everyone = _spread(precoder, users, selected.mean.shape[3])
        return Choice(beams, everyone.reshape(samples, subcarriers, *everyone.shape[2:]))

    def value(self, choice: Choice) -> np.ndarray:
        return self._everyone.value(choice)


@dataclass(frozen=True)
class Scheduling:
    """A scheduler as the stage.

    Attributes:
        scheduler: Chooses among all users on all beams. A band counts by its summed energy.
        on_beams: Chooses again on each subcarrier of a band, given the chosen rows.
        denoised: Whether NOMP first clears the pilots' noise from a channel that no estimator has worked on.
        heeds_errors: Whether a band's beams are weakened by the interference that the variances put on them.
            Otherwise, fairness over time spends slot after slot on users who are lost in the pilots' noise.
    """

    scheduler: Scheduler = pairs
    on_beams: Scheduler = users_on_beams
    denoised: bool = False
    heeds_errors: bool = False

    def __call__(self, belief: Estimate, problem: Problem) -> Served:
        if belief.shape[3] <= problem.rf_chains:
            return Served(belief, problem)
        users = _choose(self.scheduler, self._channel(belief, problem), problem)
        return Scheduled(belief, problem, users, self.on_beams)

    def _channel(self, belief: Estimate, problem: Problem) -> np.ndarray:
        """What the scheduler is shown. A learned belief is costly, so it shows only its best rows."""
        if belief.exact:
            return nomp(belief.mean, problem).mean if self.denoised else belief.mean
        if not self.heeds_errors or belief.shape[1] == 1:
            return belief.mean
        rows = belief if isinstance(belief, Belief) else belief.take(_best_beams(belief.mean, problem))
        return whitened_mean(rows, problem.noise)


def _best_beams(h: np.ndarray, problem: Problem) -> np.ndarray:
    """The 3 N_RF + 8 beams that bring one user the highest weighted rate, (samples, at most that many)."""
    snrs = np.mean(h.real**2 + h.imag**2, axis=1) / (problem.rf_chains * problem.noise)
    weights = np.array([problem.part(n).goal.relative_weights(h.shape[3]) for n in range(len(h))])
    rates = (weights[:, None] * np.log1p(snrs)).max(axis=2)
    return np.argsort(-rates, axis=1, kind="stable")[:, : 3 * problem.rf_chains + 8]


def _choose(scheduler: Scheduler, h: np.ndarray, problem: Problem) -> np.ndarray:
    """Each channel's users in ascending order, (samples, rf_chains)."""
    chosen = np.empty((len(h), problem.rf_chains), np.int64)
    for n, one in enumerate(h):
        users = np.unique(scheduler(summed(one).copy(), problem.part(n)))
        whole = users.dtype.kind in "iu" and len(users) == problem.rf_chains
        if not whole or users[0] < 0 or users[-1] >= h.shape[3]:
            raise InputError(
                f"a scheduler must return {problem.rf_chains} different users from 0 to {h.shape[3] - 1}, "
                f"not {users.tolist()}"
            )
        chosen[n] = users
    return chosen


def _spread(precoder: np.ndarray, users: np.ndarray, count: int) -> np.ndarray:
    everyone = np.zeros((*precoder.shape[:3], count), np.complex128)
    everyone[np.arange(len(users))[:, None], :, :, users] = np.moveaxis(precoder, 3, 1)
    return everyone
