"""One frame's selection under way, and what the agent remembers of the frames before. No true channel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from raylens.config.settings import Settings
from raylens.env.candidates import candidate_count
from raylens.errors import PartError
from raylens.kernels.tracking.features import LIMIT, STEPS_LEFT, describe_frame, describe_step
from raylens.link.belief import Estimate
from raylens.link.problem import Problem
from raylens.plugins import find
from raylens.schemes.probing.heard import Heard
from raylens.schemes.selection import Selection
from raylens.schemes.tracking.aged import (
    Aged,
    expected_energies,
    ranked_beams,
    relative_weights,
    useful_energy,
)

USUAL_FRAMES = 33  # over which a user's usual energy is a mean


@dataclass(frozen=True)
class Agent:
    """The stage `select` on tracks.

    Attributes:
        settings: Those that it was trained with.
        rule: Its plans are this rule's.
        act: Gives the next action. Without it, the env's caller acts.
        slots: Its number of actions, if that is fixed.
    """

    settings: Settings
    rule: Aged
    act: Callable[["FrameSelection"], int] | None = None
    slots: int | None = None

    def new_track(self) -> "AgentOnTrack":
        return AgentOnTrack(self)


class AgentOnTrack:
    """It knows the beams' ages, what each held when it was heard, and how each user has fared."""

    _heard: Heard
    _usual: np.ndarray

    def __init__(self, agent: Agent) -> None:
        self._agent, self._ages, self._started = agent, agent.rule.new_track(), False
        kind = agent.settings.network.kind
        network: Any = find("Q-network", kind, {}) if ":" in kind else None
        self._own_count = getattr(network, "remembered", 0)
        self._own: Any = network.new_track() if self._own_count else None

    def __call__(self, belief: Estimate, problem: Problem) -> Selection:
        assert self._agent.act is not None
        selection = self.open(belief, problem)
        while not selection.is_done:
            selection.take(self._agent.act(selection))
        return Selection(selection.beams[None])

    def rule(self, belief: Estimate, problem: Problem, precoding: Any) -> np.ndarray:
        """The same as a scheme's selector."""
        return self(belief, problem).beams

    def hear(self, heard: Heard) -> None:
        self._ages.hear(heard)
        self._heard, energy = heard, heard.energy / useful_energy(heard.problem, heard.users)
        self._now = np.log1p(energy.sum(axis=0))
        if not self._started:
            self._started, self._measured = True, np.empty(heard.array.size)
            self._last = self._usual = self._now
        self._measured[heard.rows] = np.log1p(energy.max(axis=1))
        if hasattr(self._own, "hear"):
            self._own.hear(heard)

    def next_frame(self) -> None:
        self._ages.next_frame()
        self._last, self._usual = self._now, self._usual + (self._now - self._usual) / USUAL_FRAMES
        if hasattr(self._own, "next_frame"):
            self._own.next_frame()

    def open(self, belief: Estimate, problem: Problem) -> "FrameSelection":
        """Start to choose on a frame's forecast, which is a batch of one."""
        energy = np.ascontiguousarray(expected_energies(belief)[0])
        users, columns, bonuses = energy.shape[1], self._heard.array.columns, self._ages.bonuses
        count = candidate_count(self._agent.settings, len(energy), problem.rf_chains)
        beams = _shortlist(energy, problem, bonuses, min(count, self._agent.slots or count))
        history = self._last, self._usual - self._last
        if users != len(self._last):  # the selector is not told which users have been scheduled
            history = np.zeros(users), np.zeros(users)
        useful = useful_energy(problem, users)
        fixed = describe_frame(energy, beams, columns, useful, self._ages.ages, self._measured, *history)
        further = None if self._own is None else self._own_features(len(energy))[beams]
        return FrameSelection(problem, beams, energy[beams], bonuses[beams], fixed, columns, further)

    def _own_features(self, beams: int) -> np.ndarray:
        found = np.asarray(self._own.features(), np.float32)
        if found.shape != (beams, self._own_count) or not np.isfinite(found).all():
            raise PartError(
                f"the Q-network {self._agent.settings.network.kind} must remember finite features of the "
                f"shape (beams, remembered), here {(beams, self._own_count)}, and gives {found.shape}"
            )
        return found.clip(-LIMIT, LIMIT)


def _shortlist(energy: np.ndarray, problem: Problem, bonuses: np.ndarray, count: int) -> np.ndarray:
    """`aged`'s beams in its order, and then those that would add most to them."""
    plan, users = ranked_beams(energy, problem, bonuses, problem.rf_chains), energy.shape[1]
    held = useful_energy(problem, users) + energy[plan].sum(axis=0)
    scores = np.log1p((energy / held).max(axis=1)) + bonuses
    scores[plan] = -np.inf
    return np.concatenate([plan, np.argsort(-scores, kind="stable")[: count - len(plan)]])


class FrameSelection:
    """An action is the number of a candidate.

    Attributes:
        candidates: Their beams.
        plan: The actions so far, and those with which `aged` would finish.
        taken: How many actions have been taken.
        free: Flags the other candidates.
        features: Those of `raylens.kernels.tracking.features`, (candidates, features), and then a user's own.
    """

    def __init__(
        self,
        problem: Problem,
        candidates: np.ndarray,
        energy: np.ndarray,
        bonuses: np.ndarray,
        fixed: np.ndarray,
        columns: int,
        further: np.ndarray | None,
    ) -> None:
        self.problem, self.candidates, self._energy, self._bonuses = problem, candidates, energy, bonuses
        self._fixed, self._columns, self._further = fixed, columns, further
        self.plan, self.taken, self.free = np.arange(problem.rf_chains), 0, np.ones(len(candidates), bool)
        self._describe()

    @property
    def beams(self) -> np.ndarray:
        """Those of the plan."""
        return self.candidates[self.plan]

    @property
    def is_done(self) -> bool:
        return self.taken == len(self.plan)

    def take(self, action: int) -> bool:
        """Choose a free candidate. Returns whether that has changed the plan's beams."""
        chosen, rest = self.plan[: self.taken], self.plan[self.taken :].tolist()
        departs, self.free[action] = action not in rest, False
        self.taken += 1
        if departs:
            first = np.append(chosen, action)
            self.plan = ranked_beams(self._energy, self.problem, self._bonuses, len(self.plan), first)
        else:
            was_last = action == rest[-1]
            rest.remove(action)
            self.plan[self.taken - 1 :] = action, *rest
            if not was_last:
                self._count_steps()
                return False
        if not self.is_done:
            self._describe()
        return departs

    def _describe(self) -> None:
        problem, users = self.problem, self._energy.shape[1]
        weights, useful = relative_weights(problem, users), useful_energy(problem, users)
        self.features = describe_step(
            self._energy,
            weights,
            self._bonuses,
            self._fixed,
            self.candidates,
            self._columns,
            useful,
            self.plan,
        )
        if self._further is not None:
            self.features = np.concatenate([self.features, self._further], axis=1)
        self._count_steps()

    def _count_steps(self) -> None:
        self.features[:, STEPS_LEFT] = 1 - self.taken / len(self.plan)
