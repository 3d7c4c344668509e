"""What classical schemes and trained models share: checks on the input, and batches on several cores."""

import functools
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from raylens.config.settings import BAND_ONLY
from raylens.errors import InputError
from raylens.kernels.finish import write_rates
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.link.rates import design_rates, jain_index, noise_power
from raylens.machine import machine_cores
from raylens.schemes.band import exchange_for_band, sampled, summed
from raylens.schemes.objectives import REFINED, best_precoder, exchange
from raylens.schemes.scheduling import choose_users

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CHUNK = 32  # channels in working memory at a time, per thread
# The highest user energy over noise, in dB. Beyond it, double precision cannot tell interference from noise.
MOST_DB = 120.0


@dataclass(frozen=True)
class Design:
    """Beams and a precoder for each channel. For a single channel the first axis is absent.

    Attributes:
        beams: Distinct rows of h, counted from 0, (samples, rf_chains).
        precoder: Of Frobenius norm 1, (samples, rf_chains, users). Row i feeds `beams[i]`. A user who is
            not scheduled has a column of zeros. A band has one for each subcarrier, after the samples.
        rates: In bit/s/Hz, over h as it was given, (samples, users). Over a band, they are the mean.
    """

    beams: np.ndarray
    precoder: np.ndarray
    rates: np.ndarray

    @property
    def sum_rate(self) -> np.ndarray:
        """Σ_k R_k in bit/s/Hz, (samples,)."""
        return self.rates.sum(axis=-1)

    @property
    def weakest_rate(self) -> np.ndarray:
        """min_k R_k in bit/s/Hz, (samples,)."""
        return self.rates.min(axis=-1)

    @property
    def jain_index(self) -> np.ndarray:
        """(Σ R_k)² / (K Σ R_k²), from 1/K when one user gets all to 1 when all get the same, (samples,)."""
        return jain_index(self.rates)

    def rates_on(self, h: np.ndarray, snr_db: float) -> np.ndarray:
        """The users' rates over another channel, such as the true one after designing on an estimate.

        Args:
            h: Channels of the shape that was solved.
            snr_db: Transmit power over noise power, in dB.

        Returns:
            Rates in bit/s/Hz, (samples, users).
        """
        return design_rates(np.asarray(h), self.beams, self.precoder, noise_power(snr_db))

    def plot(self, h: np.ndarray, sample: int = 0) -> "Figure":
        """Draw one channel's energy by beam and user, with the chosen beams and each user's rate.

        Args:
            h: Channels of the shape that was solved. A band is drawn as its mean energy.
            sample: Which of them, from 0.

        Returns:
            A matplotlib figure, which Jupyter shows and whose `savefig` writes a file.
        """
        from raylens.schemes.design_plot import plot_design

        return plot_design(h, self.beams, self.rates, sample)


class Choice(NamedTuple):
    """A design before its rates are known. The shapes are those of `Design`."""

    beams: np.ndarray
    precoder: np.ndarray


class Solver:
    """Anything that turns channels into designs. A subclass overrides `choose`, or else `design`."""

    threaded = True  # whether `choose` releases the GIL and may run in several threads at once

    def choose(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        """The beams and precoders of a few checked channels. h: (samples, beams, users), complex128."""
        raise NotImplementedError(f"{type(self).__name__} must override choose or design")

    def design(
        self, h: np.ndarray, rf_chains: int, noise: float, refine: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """`choose`, for code that knows a problem only as its RF chains and its noise power."""
        return self.choose(h, Problem.at_noise(rf_chains, noise), refine)

    def choose_users(self, h: np.ndarray, problem: Problem) -> np.ndarray:
        """Whom to serve on one channel, (beams, users), that has more users than RF chains."""
        return choose_users(h, problem)

    def choose_for_objective(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        """One channel's design, with no first axis, where the plain sum-rate is not the aim.

        Unless this is overridden, the beams are those for the sum-rate, and only the precoder has the aim.
        """
        [beams], belief = self._choose_plainly(h[None], problem, False).beams, Belief.certain(h)
        beams = exchange(belief, beams, problem, REFINED) if refine else beams
        return Choice(beams, best_precoder(belief.take(beams), problem))

    def select_for_band(self, h: np.ndarray, problem: Problem) -> np.ndarray:
        """The beams of one channel, (subcarriers, beams, users). By default, those for its summed energy."""
        return self._choose_plainly(summed(h)[None], problem, False).beams[0]

    def precode_band(self, selected: np.ndarray, problem: Problem) -> np.ndarray:
        """A precoder for each subcarrier of one channel, (subcarriers, rf_chains, users)."""
        return np.stack([best_precoder(Belief.certain(rows), problem) for rows in selected])

    def _choose_for_band(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        """h: (1, subcarriers, beams, users). Refining never makes a design worse."""
        [one] = h
        found = [
            Choice(
                beams := self.select_for_band(one, problem), self.precode_band(one.take(beams, 1), problem)
            )
        ]
        if refine:
            beams = exchange_for_band(sampled(one), np.array(beams), problem, REFINED)
            found.append(Choice(beams, Solver.precode_band(self, one.take(beams, 1), problem)))
        return max(found, key=lambda choice: problem.rates(one, *choice).sum()) if refine else found[0]

    def _choose_plainly(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        if type(self).design is Solver.design:
            return Choice(*self.choose(h, problem, refine))
        return Choice(*self.design(h, problem.rf_chains, problem.noise, refine))

    def _choose_singly(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        """Each channel has its own weights and its own users."""
        (samples, _, users), chains = h.shape, problem.rf_chains
        found = Choice(np.empty((samples, chains), np.int64), np.zeros((samples, chains, users), complex))
        for n, one in enumerate(h):
            own = problem.part(n)
            served = np.sort(self.choose_users(one, own)) if users > chains else np.arange(users)
            one, own = np.ascontiguousarray(one[:, served]), own.serving(served)
            if own.plain:
                [found.beams[n]], [precoder] = self._choose_plainly(
                    one[None], replace(own, weights=None), refine
                )
            else:
                found.beams[n], precoder = self.choose_for_objective(one, own, refine)
            found.precoder[n][:, served] = precoder * (
                1 if own.weights is None else _wanted(precoder, own.weights)
            )
        return found

    def chains_for(self, problem: Problem, beams: int, users: int) -> int:
        """`chains_used`, for a problem that may leave some of the users out."""
        served = min(users, max(problem.rf_chains, 1)) if problem.schedule else users
        return self.chains_used(beams, served, int(problem.rf_chains))

    def chains_used(self, beams: int, users: int, rf_chains: int) -> int:
        """The number of beams in a design. Raises InputError for a size that cannot be served."""
        if rf_chains < users:
            raise InputError(
                f"{rf_chains} RF chains cannot serve {users} users: rf_chains must be at least the number "
                "of users (the axes of h are samples, beams, users), unless you ask to schedule them"
            )
        if rf_chains > beams:
            raise InputError(f"{rf_chains} RF chains need as many beams, and the channel has {beams}")
        return rf_chains

    def solve(
        self,
        h: np.ndarray,
        rf_chains: int,
        snr_db: float,
        refine: bool = False,
        pilot_snr_db: float | None = None,
        angular_error: float = 0.0,
        objective: str = "sum_rate",
        weights: ArrayLike | None = None,
        schedule: bool = False,
    ) -> Design:
        """Choose beams and precode over them, for a high sum-rate or another objective.

        The link is y = Hᴴ F P s + n, where F picks the beams, ‖P‖_F = 1, and n has the power 10^(−snr_db/10).

        Args:
            h: Complex channels in beamspace, (samples, beams, users) or (beams, users), taken as they are.
                A band is (samples, subcarriers, beams, users), and gets one set of beams for each sample.
            rf_chains: The number of beams to choose; at least the number of users, unless they are scheduled.
            snr_db: Transmit power over noise power, in dB.
            refine: Add a local search over beams and user powers.
            pilot_snr_db: Says that h is the true channel plus CN(0, 10^(−pilot_snr_db/10)) on every entry.
            angular_error: Says that each line of sight in h is off by ±angular_error·π/M. A model trained
                with exact knowledge, and a scheme with no estimator or robust part, ignore both.
            objective: "sum_rate"; "max_min" for the weakest rate; or "proportional_fair" for Σ log R_k.
            weights: Maximise Σ w_k R_k. They are (users,) or (samples, users), not negative and not all zero.
            schedule: Allow more users than RF chains. At most `rf_chains` of them are then served.

        Returns:
            The beams, the precoder and the users' rates over h. `Design.rates_on` gives those of a real link.

        Raises:
            InputError: A shape or a value is wrong. The message names it.
        """
        problem = Problem(rf_chains, snr_db, pilot_snr_db, angular_error, objective, weights, schedule)
        return self.solve_problem(h, problem, refine)

    def solve_problem(self, h: np.ndarray, problem: Problem, refine: bool = False) -> Design:
        """`solve`, with its arguments gathered in a `Problem`."""
        h = np.asarray(h)
        _check_shape(h)
        if h.ndim == 4 and h.shape[1] == 1:
            narrow = self.solve_problem(h[:, 0], problem, refine)
            return replace(narrow, precoder=narrow.precoder[:, None])
        batch = h if h.ndim > 2 else h[None]
        samples, *band, beams, users = batch.shape
        chains = self.chains_for(problem, beams, users)
        problem = problem if chains is problem.rf_chains else replace(problem, rf_chains=chains)
        problem.check_size(samples, users)
        usual = problem.objective == "sum_rate" and problem.weights is None and users <= chains
        choose = self._choose_plainly if usual else self._choose_singly
        if band and not (problem.plain and problem.exact and users <= chains):
            raise InputError(BAND_ONLY)
        choose, step = (self._choose_for_band, 1) if band else (choose, CHUNK)
        problem = replace(problem, weights=None) if band else problem
        result = Design(
            np.empty((samples, chains), np.int64),
            np.empty((samples, *band, chains, users), np.complex128),
            np.empty((samples, users)),
        )
        starts = iter(range(0, samples, step))

        def work() -> None:
            for start in starts:
                part = slice(start, start + step)
                chunk = np.require(batch[part], np.complex128, ["C", "W", "A"])
                _check_values(chunk, start, problem.noise)
                result.beams[part], result.precoder[part] = choose(chunk, problem.part(part), refine)
                if not np.abs(result.beams[part]).max() < beams:  # the kernel does not check bounds
                    raise InputError(f"a selector has chosen a beam outside 0 to {beams - 1}")
                chosen = result.beams[part], result.precoder[part]
                if band:
                    result.rates[part] = problem.rates(chunk, *chosen)
                else:
                    write_rates(chunk, *chosen, problem.noise, result.rates[part])

        if samples <= step or not self.threaded:
            work()
        else:
            threads = usable_cores()
            with _blas().limit(limits=1, user_api="blas"), ThreadPoolExecutor(threads) as pool:
                try:
                    for job in [pool.submit(work) for _ in range(threads)]:
                        job.result()
                finally:
                    for _ in starts:  # after an error or Ctrl-C, leave the threads nothing to start
                        pass
        return result if h.ndim > 2 else Design(result.beams[0], result.precoder[0], result.rates[0])


def _wanted(precoder: np.ndarray, weights: np.ndarray) -> np.ndarray | float:
    """Factors on the columns that leave users of weight 0 without any power, and keep the norm."""
    kept = np.linalg.norm(precoder * (weights > 0))
    return (weights > 0) / kept if kept > 0 else 1.0


def usable_cores() -> int:
    """OMP_NUM_THREADS, which Ray sets to a task's CPUs; without it, the cores open to this process."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdigit() and int(limit) > 0 else machine_cores()


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # the kernels call SciPy's BLAS, which must be loaded to be found

    return ThreadpoolController()


def _check_shape(h: np.ndarray) -> None:
    if h.ndim not in (2, 3, 4) or 0 in h.shape[h.ndim > 2 :]:
        raise InputError(
            "h must have the shape (samples, beams, users), (beams, users) or "
            f"(samples, subcarriers, beams, users), not {h.shape}"
        )
    if h.dtype.kind not in "cfiu":
        raise InputError(f"h must hold numbers, not {h.dtype}")


def _check_values(chunk: np.ndarray, start: int, noise: float) -> None:
    energy = (
        np.maximum.reduce([np.vdot(h, h).real for h in chunk.reshape(-1, *chunk.shape[-2:])])
        / chunk.shape[-1]
    )
    if energy <= noise * 10 ** (MOST_DB / 10):
        return
    if len(bad := np.argwhere(~np.isfinite(chunk))):
        sample, *band, beam, user = bad[0]
        where = "".join(f", subcarrier {n}" for n in band)
        raise InputError(f"h is NaN or infinite at sample {start + sample}{where}, beam {beam}, user {user}")
    raise InputError(
        f"the users' energy is {10 * np.log10(energy / noise):.0f} dB above the noise, and the limit is "
        f"{MOST_DB:.0f} dB: lower snr_db, or scale h to unit energy per user"
    )
