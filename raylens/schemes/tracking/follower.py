"""The pipeline on one group of users, frame after frame."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from raylens.errors import InputError
from raylens.link.belief import Belief, Estimate
from raylens.link.objective import checked_weights
from raylens.link.problem import Problem
from raylens.link.rates import user_rates
from raylens.schemes.design import Choice, Design, check_feasible, checked_beams
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.probing.heard import Heard, Sounding
from raylens.schemes.probing.rules import PROBING_RULES, USUAL_RULE
from raylens.schemes.probing.stage import NO_BEAM, Probing
from raylens.schemes.scheduling import Served
from raylens.schemes.selection import Selection
from raylens.schemes.tracking.aged import LOOKING, glance_rows
from raylens.schemes.tracking.design import frame_rates
from raylens.schemes.tracking.listening import Frame, Listening, with_zeros
from raylens.schemes.tracking.state import for_one_track
from raylens.schemes.tracking.tracker import NO_ROWS, Tracker, Tracking
from raylens.schemes.tracking.velocity import Velocity

HEAD_START = 0.1  # bit/s/Hz that every user counts as having had, so that fairness has finite weights

Sizing = Callable[[Problem, int, int], Problem]  # checks a problem against so many beams and users


class Follower:
    """Designs for one group of moving users, frame by frame. `Solver.follow` makes it.

    The first frame hears every beam. A later one goes forecast → look → schedule → select → hear → estimate →
    precode, so its beams are chosen before they are heard. Its memory does not grow with the frames.

    Attributes:
        frames: How many it has finished.
        heard: What the current or the last frame has heard.
        slots: The pilot slots that this has taken.
        tracker: Its memory of the users, whose `energy` is the forecast by beam and user.
        stages: The pipeline, with the parts that remember this track.
        belief: What the last frame's precoder took its beams to be, (1, subcarriers, rf_chains, users).
    """

    def __init__(self, pipeline: Pipeline, problem: Problem, refine: bool, sized: Sizing) -> None:
        self._fair = problem.objective == "proportional_fair"  # over the frames, by a sum-rate's weights
        self._problem = problem.but(objective="sum_rate") if self._fair else problem
        self._refine, self._sized, self.frames = refine, sized, 0
        estimator = pipeline.estimate
        new_tracker = (
            pipeline.track or (estimator if isinstance(estimator, Tracking) else Velocity()).new_tracker
        )
        self.tracker = new_tracker()
        self._ages = LOOKING.new_track()
        parts: list[Any] = [self.tracker]
        if (problem.pilot_slots or 1) > 1:
            parts.append(self._ages)
        self.stages: Pipeline = for_one_track(pipeline, parts)
        self._at_next_frame = [part.next_frame for part in parts if hasattr(part, "next_frame")]
        self._at_hearing = [part.hear for part in parts if hasattr(part, "hear")]
        self._trusts_tracker = isinstance(estimator, Tracking) and not problem.angular_error
        self._is_posed = False

    @property
    def heard(self) -> Heard:
        return self._listening.heard

    @property
    def slots(self) -> int:
        return self._listening.slots

    @property
    def probed(self) -> np.ndarray | None:
        """`Design.probed` of the last frame."""
        if self._problem.pilot_slots is None:
            return None
        probed = np.full((self._problem.pilot_slots, len(self._beams)), NO_BEAM)
        looked = self._looked
        if self._problem.hears_all(self._array.size):
            looked = np.setdiff1d(self.heard.rows, self._beams)
        probed.reshape(-1)[: len(looked)], probed[-1] = looked, self._beams
        return probed

    def step(self, frame: Frame, weights: ArrayLike | None = None) -> Design:
        """Design for the next frame.

        Args:
            frame: The channel as it is seen, ([subcarriers,] beams, users), of which only the heard rows are
                read. After the first frame it may be a function instead, which is called with some rows,
                (rows,), and returns what the pilots give on them, ([subcarriers,] rows, users).
            weights: The users' weights in this frame's sum-rate, in place of the track's.

        Returns:
            The design of one channel.
        """
        return self._design(*self.choose(frame, weights))

    def choose(self, frame: Frame, weights: ArrayLike | None = None) -> Choice:
        """`step`, with the design as the pipeline has it: a batch of one, with an axis of subcarriers."""
        served = self.pose(frame, weights)
        return self._finish(self.stages.select(served.belief, served.problem).beams[0])

    def pose(self, frame: Frame, weights: ArrayLike | None = None) -> Served:
        """The first half of `step`, for a caller who chooses the beams and then calls `finish`.

        Returns:
            The scheduled users' problem and belief, as a batch of one. Unless every row has been heard, the
            belief's mean is the root of each entry's expected energy, as the phases are unknown.
        """
        if not self.frames:
            self._begin(frame)
        problem = self._weighted(weights)
        listening = Listening(frame, self._shape, problem, self._array)
        if self.frames and not self._is_posed:  # a frame that has failed may be given again
            for next_frame in self._at_next_frame:
                next_frame()
        self._listening, self._looked, self._is_posed = listening, NO_ROWS, True
        if self.frames:
            self._look()
        else:
            self._listen(np.arange(self._array.size))
        if listening.has_all:
            belief = self._belief(np.arange(self._array.size))
        else:
            belief = Belief(np.sqrt(self.tracker.energy).astype(np.complex128, order="C")[None, None])
        if problem.weights is not None and not problem.weights.all():
            users = np.flatnonzero(problem.weights)
            belief, problem = belief.of_users(users[None, None]), problem.serving(users)
        return self.stages.served(belief, problem)

    def finish(self, beams: ArrayLike) -> Design:
        """The second half of `step`: hear these beams, (rf_chains,), and precode over them."""
        if not self._is_posed:
            raise InputError("finish needs a frame: call pose first")
        return self._design(
            *self._finish(checked_beams(beams, (1, self._problem.rf_chains), self._array.size)[0])
        )

    def foresee(self, beams: np.ndarray) -> tuple[np.ndarray, Tracker]:
        """What `finish` would lead to on the tracker's own belief, while this follower stays as it is.

        Returns:
            The precoder, (subcarriers, rf_chains, users), and a tracker that has heard these beams.
        """
        listening, tracker = copy.copy(self._listening), self.tracker.fork()
        if listening.listen(beams):
            tracker.hear(listening.heard)
        belief, places = _trackers_belief(tracker, listening, beams), Selection(np.arange(len(beams))[None])
        return self.stages.finish_on(belief, listening.heard.problem, places, False).precoder[0], tracker

    def _begin(self, frame: Frame) -> None:
        if callable(frame) or np.ndim(frame) not in (2, 3) or not np.size(frame):
            raise InputError(
                "the first frame hears every beam, so it must be an array of the shape (beams, users) or "
                "(subcarriers, beams, users)"
            )
        self._shape = np.shape(frame)
        beams, users = self._shape[-2:]
        self._problem = self._sized(self._problem, beams, users).part(0)
        self._array, self._rates_so_far = self._problem.array_for(beams), np.zeros(users)

    def _weighted(self, weights: ArrayLike | None) -> Problem:
        """The frame's problem."""
        if weights is None:
            fair = self._fair and self.frames
            return self._problem.but(weights=1 / (self._rates_so_far + HEAD_START)) if fair else self._problem
        if self._fair or self._problem.objective != "sum_rate":
            raise InputError("weights are for the objective sum_rate")
        problem = self._problem.but(weights=checked_weights(weights))
        problem.check_size(1, self._shape[-1])
        return problem.part(0)

    def _listen(self, rows: np.ndarray) -> None:
        if self._listening.listen(rows):
            self._tell_the_parts()

    def _tell_the_parts(self) -> None:
        for hear in self._at_hearing:
            hear(self.heard)

    def _look(self) -> None:
        """The tracker's own looks, and then all the problem's pilot slots but the last."""
        if len(rows := self.tracker.looks(self.frames, self._beams)):
            self._listen(rows)
        problem, probe = self.heard.problem, self.stages.probe
        slots = (problem.pilot_slots or 1) - 1
        if not slots or self._listening.has_all:
            return
        if problem.hears_all(self._array.size):
            self._listen(np.arange(self._array.size))
        elif isinstance(probe, Probing) and probe.rule is not PROBING_RULES[USUAL_RULE]:
            looking, infer = problem.but(pilot_slots=slots), self.stages.estimate.posterior
            *_, (heard, _) = probe.slots(self._listening, looking, infer, self.tracker.prior)  # type: ignore[arg-type]
            self._looked = heard.rows
            self._tell_the_parts()
        else:
            self._looked = glance_rows(self.tracker.energy, problem, self._ages.bonuses, slots)
            self._listen(self._looked)

    def _belief(self, rows: np.ndarray) -> Estimate:
        """About these heard rows, as a batch of one."""
        heard, estimator = self.heard, self.stages.estimate
        if self._trusts_tracker:
            return _trackers_belief(self.tracker, self._listening, rows)
        prior, sounding = self.tracker.prior, Sounding(with_zeros(heard), heard.problem)
        if estimator.infers_unheard and heard.problem.pilot_noise and not self._listening.has_all:
            sounding = sounding._replace(last_slots=[(heard, estimator.posterior(heard, prior, None))])
        return estimator(sounding, prior[None] if prior is not None and self.frames else None).take(
            rows[None]
        )

    def _finish(self, beams: np.ndarray) -> Choice:
        """A local search may exchange the beams for other rows that were heard."""
        self._listen(beams)
        rows, places = beams, np.arange(len(beams))
        if self._refine:
            rows, places = self.heard.rows, self._listening.places(beams)
        belief = self._belief(rows)
        choice = self.stages.finish_on(belief, self.heard.problem, Selection(places[None]), self._refine)
        finished = Choice(rows[choice.beams], choice.precoder)
        check_feasible(finished, self._array.size)
        self.belief = belief if isinstance(belief, Belief) and not self._refine else belief.take(choice.beams)
        if self._fair:
            self._rates_so_far += _believed_rates(self.belief, choice.precoder, self._problem.noise)
        self._beams, self._is_posed = finished.beams[0], False
        self.frames += 1
        return finished

    def _design(self, beams: np.ndarray, precoder: np.ndarray) -> Design:
        rates = functools.partial(frame_rates, self.heard, Choice(beams.copy(), precoder.copy()))
        return Design(
            beams[0].copy(), precoder[0] if len(self._shape) == 3 else precoder[0, 0], rates, self.probed
        )


def _trackers_belief(tracker: Tracker, listening: Listening, rows: np.ndarray) -> Belief:
    """About some of the heard rows, as a batch of one."""
    heard = listening.heard
    belief = Belief(heard.values) if heard.problem.exact else tracker.belief
    if rows is not heard.rows:
        belief = belief.take(listening.places(rows))
    return belief.map(lambda part: part[None])


def _believed_rates(selected: Belief, precoder: np.ndarray, noise: float) -> np.ndarray:
    """Each user's rate if the belief's variances were interference, (users,)."""
    leak = 0.0
    if selected.variance is not None:
        leak = np.einsum("nfck,nfc->nfk", selected.variance, np.sum(np.abs(precoder) ** 2, axis=3))[
            :, :, None
        ]
    return user_rates(selected.mean / np.sqrt(1 + leak / noise), precoder, noise).mean(axis=(0, 1))
