"""The base class of classical schemes and trained models, which runs their pipeline on a batch."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from raylens.errors import InputError
from raylens.kernels.rates import mean_rates
from raylens.link.belief import Belief, Estimate
from raylens.link.problem import Problem
from raylens.schemes.band import summed
from raylens.schemes.batches import CHUNK, as_batch, checked_chunk, for_each_chunk
from raylens.schemes.design import Choice, Design, check_feasible, checked_beams, in_shape
from raylens.schemes.expected import PendingRates
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.selection import Selection
from raylens.schemes.tracking.batch import as_tracks, follow_all
from raylens.schemes.tracking.design import TrackDesign
from raylens.schemes.tracking.follower import Follower


class Solver:
    """Anything that turns channels into designs.

    A subclass sets `pipeline`. One that chooses beams and precoders together overrides `choose` instead.
    """

    pipeline: Pipeline
    threaded = True  # whether its parts release the GIL and may run in several threads at once

    def choose(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        """The beams and precoders of a few checked channels. h: (samples, beams, users), complex128.

        An override needs to know only the plain sum-rate on one subcarrier. It is given the users who are
        scheduled. For another objective or a band, raylens keeps its beams and precodes over them.
        """
        if not hasattr(self, "pipeline"):
            raise NotImplementedError(f"{type(self).__name__} must override choose")
        beams, precoder, _ = self.pipeline(h[:, None], problem, refine)
        return Choice(beams, precoder[:, 0])

    def chains_for(self, problem: Problem, beams: int, users: int) -> int:
        """`chains_used`, for a problem that may leave some of the users out."""
        served = min(users, max(problem.rf_chains, 1)) if problem.schedule else users
        return self.chains_used(beams, served, problem.rf_chains)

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
        array: str | None = None,
        pilot_slots: int | None = None,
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
                A model that was trained with exact knowledge then designs on a classical estimate.
            angular_error: Says that each line of sight in h is off by ±angular_error·π/M. A scheme with
                no estimator or robust part designs on h as it is, under either error.
            objective: "sum_rate"; "max_min" for the weakest rate; or "proportional_fair" for Σ log R_k.
                Over a band, R_k is the user's mean rate. A user whom no beam reaches is left out.
            weights: Maximise Σ w_k R_k. They are (users,) or (samples, users), not negative and not all zero.
            schedule: Allow more users than RF chains. At most `rf_chains` of them are then served on
                each subcarrier.
            array: Tells the estimator how the beams lie: "8x24" for rows and columns, or "4x8x2" with two
                polarisations. By default they are one row.
            pilot_slots: Hear only so many slots of `rf_chains` rows of h, each slot chosen from what the
                earlier ones have heard. It needs `pilot_snr_db`.

        Returns:
            The beams, the precoder and the users' rates. With a stated error, those are the rates to expect
            over the true channel, and `Design.rates_on` gives those that a known true channel delivers.

        Raises:
            InputError: A shape or a value is wrong. The message names it.
        """
        problem = Problem(
            rf_chains, snr_db, pilot_snr_db, angular_error, objective, weights, schedule, array, pilot_slots
        )
        return self.solve_problem(h, problem, refine)

    def solve_problem(self, h: np.ndarray, problem: Problem, refine: bool = False) -> Design:
        """`solve`, with its arguments gathered in a `Problem`."""
        h = np.asarray(h)
        batch = as_batch(h)
        samples, subcarriers, rows, users = batch.shape
        problem = self._sized(problem, samples, rows, users)
        pipeline, noise = self._stages(refine), problem.noise
        beams, rates = np.empty((samples, problem.rf_chains), np.int64), np.empty((samples, users))
        precoder = np.empty((samples, subcarriers, problem.rf_chains, users), np.complex128)
        probed = problem.room_for_probed(samples)

        def work(part: slice) -> None:
            chunk = checked_chunk(batch, part, noise)
            beams[part], precoder[part], heard = pipeline(chunk, problem.part(part), refine)
            if probed is not None:
                probed[part] = heard
            choice = Choice(beams[part], precoder[part])
            check_feasible(choice, rows)
            if problem.exact:
                rates[part] = mean_rates(chunk, *choice, noise)

        for_each_chunk(work, samples, CHUNK if subcarriers == 1 else 1, self.threaded)
        given = 0 if h.ndim == 2 else slice(None)
        return Design(
            beams[given],
            precoder[given] if h.ndim == 4 else precoder[given, 0],
            rates[given] if problem.exact else PendingRates(batch, problem, beams, precoder, probed, given),
            None if probed is None else probed[given],
        )

    def estimate(
        self,
        h: np.ndarray,
        pilot_snr_db: float | None = None,
        angular_error: float = 0.0,
        array: str | None = None,
        pilot_slots: int | None = None,
        rf_chains: int | None = None,
        snr_db: float = 30.0,
    ) -> Belief:
        """What it takes the true channels to be, given the seen ones. The arguments are those of `solve`.

        `pilot_slots` needs `rf_chains`, the rows in a slot, and its probing rule heeds `snr_db`.

        Returns:
            A belief whose mean, direction and variance each have the shape of h.
        """
        h = np.asarray(h)
        batch = as_batch(h)
        samples, subcarriers, rows, users = batch.shape
        if pilot_slots is not None and rf_chains is None:
            raise InputError("pilot_slots needs rf_chains, the number of rows that a slot hears")
        chains = min(users, rows) if rf_chains is None else rf_chains
        problem = Problem(chains, snr_db, pilot_snr_db, angular_error, array=array, pilot_slots=pilot_slots)
        if not 1 <= chains <= rows:
            raise InputError(f"rf_chains must be from 1 to the channel's {rows} beams, not {chains}")
        problem.array_for(rows)
        pipeline, whole = self._stages(False), Belief.certain(np.empty(batch.shape, np.complex128))

        def work(part: slice) -> None:
            chunk = checked_chunk(batch, part, problem.noise)
            belief = pipeline.estimate(pipeline.probe(chunk, problem, pipeline.estimate.posterior, None))
            found = belief.take(np.tile(np.arange(rows), (len(chunk), 1))).filled()
            for into, values in zip(whole, found, strict=True):
                into[part] = values

        for_each_chunk(work, samples, CHUNK if subcarriers == 1 else 1, self.threaded)
        return whole.map(lambda values: values.reshape(h.shape))

    def track(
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
        array: str | None = None,
        pilot_slots: int | None = None,
    ) -> TrackDesign:
        """Follow users who move, hearing only the beams that serve them.

        The first frame hears every beam. Each later frame's beams are chosen from what was heard before, and
        its precoder from the pilots on those beams. It takes every argument of `solve`. Here `pilot_slots`
        above 1 adds slots that only look, `proportional_fair` is fairness over the frames, and `refine`
        keeps to the rows that were heard.

        Args:
            h: The channels as they are seen, (samples, frames, beams, users) or (frames, beams, users).
                A band is (samples, frames, subcarriers, beams, users). Only the heard rows are read.
            rf_chains: The number of beams in each frame.
            snr_db: Transmit power over noise power, in dB.

        Returns:
            The beams, precoders and rates of every frame.

        Raises:
            InputError: A shape or a value is wrong. The message names it.
        """
        problem = Problem(
            rf_chains, snr_db, pilot_snr_db, angular_error, objective, weights, schedule, array, pilot_slots
        )
        return self.track_problem(h, problem, refine)

    def track_problem(self, h: np.ndarray, problem: Problem, refine: bool = False) -> TrackDesign:
        """`track`, with its arguments gathered in a `Problem`."""
        h = np.asarray(h)
        samples, *_, rows, users = as_tracks(h).shape
        each_frame = (
            problem.but(objective="sum_rate") if problem.objective == "proportional_fair" else problem
        )
        problem = problem.but(rf_chains=self._sized(each_frame, samples, rows, users).rf_chains)
        return follow_all(h, problem, functools.partial(self._follower, refine=refine), self.threaded)

    def follow(
        self,
        rf_chains: int,
        snr_db: float,
        refine: bool = False,
        pilot_snr_db: float | None = None,
        angular_error: float = 0.0,
        objective: str = "sum_rate",
        weights: ArrayLike | None = None,
        schedule: bool = False,
        array: str | None = None,
        pilot_slots: int | None = None,
    ) -> Follower:
        """`track` frame by frame, for one group of users in a simulator of your own.

        It takes the arguments of `track` without h. Each call of the follower's `step` designs one frame.
        """
        problem = Problem(
            rf_chains, snr_db, pilot_snr_db, angular_error, objective, weights, schedule, array, pilot_slots
        )
        return self._follower(problem, refine)

    def _follower(self, problem: Problem, refine: bool) -> Follower:
        def sized(problem: Problem, beams: int, users: int) -> Problem:
            return self._sized(problem, 1, beams, users)

        return Follower(self.tracking_stages(), problem, refine, sized)

    def tracking_stages(self) -> Pipeline:
        """The pipeline that it runs on tracks."""
        return self._stages(False)

    def _sized(self, problem: Problem, samples: int, beams: int, users: int) -> Problem:
        """The problem with the RF chains that a design will use. Raises InputError unless the sizes fit."""
        chains = self.chains_for(problem, beams, users)
        problem = problem if chains == problem.rf_chains else problem.but(rf_chains=chains)
        problem.check_size(samples, users)
        if problem.array is not None:
            problem.array_for(beams)
        return problem

    def _stages(self, refine: bool) -> Pipeline:
        own = getattr(self, "pipeline", None) if type(self).choose is Solver.choose else None
        return own or Pipeline(select=functools.partial(self._select_jointly, refine=refine))

    def _select_jointly(self, belief: Estimate, problem: Problem, refine: bool) -> Selection:
        """An override of `choose` as the stage `select`."""
        h = belief.mean
        if problem.plain and h.shape[1] == 1:
            beams, precoder = self._overridden(h[:, 0], problem.but(weights=None), refine)
            return Selection(beams, precoder[:, None])
        each = [self._overridden(summed(one)[None], problem.part(n), False).beams for n, one in enumerate(h)]
        return Selection(np.concatenate(each))

    def _overridden(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        """It gets a copy of the channels, because its design will be scored on them."""
        beams, precoder = self.choose(h.copy(), problem, refine)
        samples, rows, users = h.shape
        precoder = in_shape(precoder, (samples, problem.rf_chains, users), "precoder")
        return Choice(checked_beams(beams, (samples, problem.rf_chains), rows), precoder)
