"""One group of tracks as an episode: the pipeline poses each frame, the agent selects, and is paid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raylens.channels.sets import TrackSet
from raylens.config.settings import Settings
from raylens.env.frames import Agent, AgentOnTrack, FrameSelection
from raylens.kernels.tracking.knowledge import knowledge
from raylens.link.problem import Problem
from raylens.link.rates import user_rates
from raylens.parts.episode import FinishedEpisode
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.tracking.aged import relative_weights, useful_energy
from raylens.schemes.tracking.batch import as_tracks
from raylens.schemes.tracking.follower import Follower

COMING_FRAMES = 6  # whose true energies judge a forecast


class TrackReward:
    """What a frame's beams are worth. A step is paid the change in that of the plan.

    So a frame's rewards add up to what its beams are worth beyond those of `aged`, on the very same channel
    and noise. Subclass it and override `worth` for a reward of your own.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def worth(self, problem: Problem, rates: np.ndarray, forecast: np.ndarray, coming: np.ndarray) -> float:
        """The frame's objective on the scale of a sum-rate, plus the `knowledge` that it leaves.

        Args:
            problem: That of the frame.
            rates: The users' true ones in this frame, (users,).
            forecast: The energies that the tracker then expects in the next, (beams, users).
            coming: The true ones, as a mean over the next few frames.
        """
        users = len(rates)
        weights = relative_weights(problem, users)
        now = rates @ weights if problem.objective == "sum_rate" else users * problem.value(rates)
        later = knowledge(forecast, coming, weights, useful_energy(problem, users))
        return float(now + self.settings.reward.foresight * later)


class TrackEpisode:
    """It goes through these beams of earlier frames first, (frames, rf_chains).

    Attributes:
        selection: That of the current frame, or of the last one.
        beams: Those of each finished frame.
        actions: Those taken in the current frame.
        rates: The users' true ones in each finished frame.
        finished: What the precoder's loss has not yet been given of those frames.
    """

    selection: FrameSelection
    _worth: float | None  # of the plan. Most steps keep to it, and need none

    def __init__(
        self,
        tracks: TrackSet,
        pipeline: Pipeline,
        agent: Agent,
        reward: TrackReward,
        beams: Sequence[np.ndarray] = (),
    ) -> None:
        self.tracks, self._reward = tracks, reward
        [self._seen], [self._true] = as_tracks(tracks.seen), as_tracks(tracks.true)
        self._energies = np.mean(np.abs(self._true) ** 2, axis=1)
        stages = replace(pipeline, select=agent)  # type: ignore[arg-type]
        self._follower = Follower(stages, tracks.problem.part(0), False, lambda problem, *sizes: problem)
        self.beams: list[np.ndarray] = []
        self.rates: list[np.ndarray] = []
        self.finished: list[FinishedEpisode] = []
        for chosen in beams:
            self._follower.pose(self._seen[len(self.beams)])
            self._finish(chosen)
        self.finished.clear()
        self._open()

    @property
    def has_ended(self) -> bool:
        return len(self.beams) == len(self._seen)

    def step(self, action: int) -> float:
        """An action that is not free is penalised, and the plan's next one is taken in its place."""
        selection, reward, before = self.selection, 0.0, self.selection.beams
        if action >= len(selection.free) or not selection.free[action]:
            action, reward = int(selection.plan[selection.taken]), self._reward.settings.reward.repeat_penalty
        self.actions.append(action)
        if selection.take(action):
            earlier = self._worth_of(before) if self._worth is None else self._worth
            self._worth = self._worth_of(selection.beams)
            reward = self._worth - earlier
        if selection.is_done:
            self._finish(selection.beams)
            self._open()
        return reward

    def _open(self) -> None:
        self.actions: list[int] = []
        self._worth = None
        if self.has_ended and hasattr(self, "selection"):
            return
        served = self._follower.pose(self._seen[min(len(self.beams), len(self._seen) - 1)])
        agent: Any = self._follower.stages.select
        assert isinstance(agent, AgentOnTrack)
        self.selection = agent.open(served.belief, served.problem.part(0))

    def _worth_of(self, beams: np.ndarray) -> float:
        now, problem = len(self.beams), self._follower.heard.problem
        precoder, tracker = self._follower.foresee(beams)
        tracker.next_frame()
        rates = user_rates(self._true[now][:, beams], precoder, problem.noise).mean(axis=0)
        first = min(now + 1, len(self._true) - 1)
        coming = self._energies[first : first + COMING_FRAMES].mean(axis=0)
        return self._reward.worth(problem, rates, np.ascontiguousarray(tracker.energy), coming)

    def _finish(self, beams: np.ndarray) -> None:
        problem, true = self._follower.heard.problem, self._true[len(self.beams)][:, beams]
        precoder = self._follower.finish(beams).precoder
        self.beams.append(beams)
        self.rates.append(user_rates(true, precoder, problem.noise).mean(axis=0))
        served = np.flatnonzero(precoder.any(axis=(0, 1)))[: len(beams)] if problem.schedule else slice(None)
        weights = relative_weights(problem, true.shape[2])[served]
        if len(weights):
            believed = self._follower.belief.mean[0][..., served]
            self.finished.append(
                FinishedEpisode(believed, true[..., served], problem.noise, problem.objective, weights)
            )
