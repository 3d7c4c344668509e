"""The one way from a channel to a design. A classical scheme and a trained model differ only in its parts.

Channels here are (samples, subcarriers, beams, users), and precoders have the RF chains in place of
the beams. A stage that has nothing to do passes its input on.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raylens.link.belief import Estimate
from raylens.link.problem import Problem
from raylens.schemes.design import Choice
from raylens.schemes.estimation import AS_GIVEN, Estimator
from raylens.schemes.precoding import DUAL, Precoding
from raylens.schemes.probing.heard import Inference, Sounding
from raylens.schemes.probing.stage import Probing
from raylens.schemes.refinement import Refinement
from raylens.schemes.scheduling import Scheduling, Served
from raylens.schemes.selection import ByRule, Selection, greedy
from raylens.schemes.tracking.tracker import Tracker


class Posed(NamedTuple):
    """What the stages before `select` give."""

    heard: Sounding
    served: Served


class Solved(NamedTuple):
    """A `Choice`, with the rows that were heard as in `Design`."""

    beams: np.ndarray
    precoder: np.ndarray
    probed: np.ndarray | None = None


_PROBING, _PAIRS = Probing(), Scheduling(heeds_errors=True)
_GREEDY, _SEARCH = ByRule(greedy, DUAL), Refinement(DUAL)


@dataclass(frozen=True, kw_only=True)
class Pipeline:
    """One part for each stage.

    Attributes:
        probe: Chooses the rows to hear, where the pilot slots are too few for all.
        estimate: Turns what was heard into a belief.
        track: Starts the tracker of a group of users who move. By default that is the estimator's own, or
            else `velocity`. An estimator that is a tracker itself takes this one's belief.
        schedule: Chooses whom to serve, where there are more users than RF chains.
        select: Chooses the beams.
        precode: Precodes over them.
        refine: Improves the finished design by a local search, if asked to.
        backoff_db: The stages after `estimate` assume an SNR that is so much lower than the real one.
    """

    probe: Callable[[np.ndarray, Problem, Inference, np.ndarray | None], Sounding] = _PROBING
    estimate: Estimator = AS_GIVEN
    track: Callable[[], Tracker] | None = None
    schedule: Callable[[Estimate, Problem], Served] = _PAIRS
    select: Callable[[Estimate, Problem], Selection] = _GREEDY
    precode: Precoding = DUAL
    refine: Callable[[Served, Selection, Choice], Choice] = _SEARCH
    backoff_db: float = 0.0

    def pose(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None = None) -> Posed:
        """The stages before `select`. `Estimator` explains the prior."""
        heard = self.probe(h, problem, self.estimate.posterior, prior)
        return Posed(heard, self.served(self.estimate(heard, prior), problem))

    def served(self, belief: Estimate, problem: Problem) -> Served:
        """The stage `schedule`, from which on the backoff holds."""
        assumed = problem.but(snr_db=problem.snr_db - self.backoff_db) if self.backoff_db else problem
        return self.schedule(belief, assumed)

    def finish(self, served: Served, selection: Selection, refine: bool = False) -> Choice:
        """The stages after `select`."""
        if selection.precoder is not None:  # a joint method has done them itself
            return Choice(selection.beams, served.spread(selection.precoder))
        choice = served.precode(self.precode, selection.beams)
        return self.refine(served, selection, choice) if refine else choice

    def finish_on(self, belief: Estimate, problem: Problem, selection: Selection, refine: bool) -> Choice:
        """`finish` for one channel whose beams were chosen before this belief, so that it schedules anew."""
        [counted] = problem.goal.counted(belief.mean)
        if counted.all():
            return self.finish(self.served(belief, problem), selection, refine)
        users = np.flatnonzero(counted)
        served = self.served(belief.of_users(users[None, None]), problem.serving(users))
        beams, theirs = self.finish(served, selection, refine)
        precoder = np.zeros((*theirs.shape[:3], len(counted)), np.complex128)
        precoder[..., users] = theirs
        return Choice(beams, precoder)

    def run(self, h: np.ndarray, problem: Problem, refine: bool) -> Solved:
        """All stages, on channels of which every user counts."""
        heard, served = self.pose(h, problem)
        selection = self.select(served.belief, served.problem)
        return Solved(*self.finish(served, selection, refine), heard.probed)

    def __call__(self, h: np.ndarray, problem: Problem, refine: bool) -> Solved:
        """`run` on the users who count for the objective. The others get no power, and change nothing."""
        first_row = h[:, 0, 0]
        if problem.weights is None and np.count_nonzero(first_row) == first_row.size:  # the usual case
            return self.run(h, problem, refine)
        counted = problem.goal.counted(h)
        if counted.all() and (problem.weights is None or (len(h) == 1 and not problem.plain)):
            return self.run(h, problem, refine)
        beams = np.empty((len(h), problem.rf_chains), np.int64)
        precoder = np.zeros((*h.shape[:2], problem.rf_chains, h.shape[3]), np.complex128)
        probed = problem.room_for_probed(len(h))
        for samples, users, own in _groups(problem, counted):
            found = self.run(np.ascontiguousarray(h[samples][..., users]), own, refine)
            beams[samples] = found.beams
            precoder[samples[:, None], :, :, users] = np.moveaxis(found.precoder, 3, 1)
            if probed is not None:
                probed[samples] = found.probed
        return Solved(beams, precoder, probed)


class _Group(NamedTuple):
    samples: np.ndarray
    users: np.ndarray
    problem: Problem


def _groups(problem: Problem, counted: np.ndarray) -> Iterator[_Group]:
    """The channels on which the same users count, and on which their weights either differ or do not."""
    members: dict[tuple[bytes, bool], list[int]] = {}
    for n, flags in enumerate(counted):
        weights = problem.part(n).weights
        equal = weights is None or len(set(weights[flags].tolist())) == 1
        members.setdefault((flags.tobytes(), equal), []).append(n)
    for (_, equal), numbers in members.items():
        samples, users = np.array(numbers), counted[numbers[0]].nonzero()[0]
        yield _Group(
            samples, users, problem.but(weights=None) if equal else problem.part(samples).serving(users)
        )
