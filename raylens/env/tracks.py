"""Following users who move, as a vectorised Gymnasium env."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from raylens.channels.sets import Channels, TrackSet
from raylens.config.settings import Settings
from raylens.env.batch import EpisodeBatch
from raylens.env.frames import Agent
from raylens.env.observations import Observation, observe_frames
from raylens.env.track_episode import TrackEpisode, TrackReward
from raylens.errors import InputError
from raylens.parts.classical import channels_of_site
from raylens.parts.part import Weights
from raylens.parts.pipeline import on_tracks, open_pipeline, rule_on_tracks
from raylens.plugins import find
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.solver import Solver
from raylens.schemes.tracking.scores import track_values


def track_reward(settings: Settings) -> TrackReward:
    kind: Any = find("reward on tracks", settings.reward.kind, {"potential": TrackReward})
    if not (isinstance(kind, type) and issubclass(kind, TrackReward)):
        raise InputError(
            f"on tracks, the reward {settings.reward.kind} must be a subclass of raylens.TrackReward"
        )
    return kind(settings)


class TrackingVectorEnv(EpisodeBatch):
    """`vector_env` on tracks.

    An episode is known by the seed of its tracks and the choices so far. So it can be played again, under
    another pipeline or from a checkpoint, and no part has to store what it remembers.
    """

    agent: Agent

    def __init__(
        self,
        num_envs: int,
        settings: Settings,
        channels: Channels,
        model: Solver | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        site: Weights | None = None,
    ) -> None:
        super().__init__(num_envs, settings, channels, autoreset_mode)
        self.site = site or (channels_of_site(settings, channels) if model is None else {})
        self.episodes: dict[int, TrackEpisode] = {}
        self._reward, self._seeds = track_reward(settings), np.zeros(num_envs, np.int64)
        self.set_pipeline(open_pipeline(settings, {}, self.site))
        if model is not None:
            self.pipeline = model.tracking_stages()
            if isinstance(theirs := self.pipeline.select, Agent):
                self.agent = Agent(settings, theirs.rule, slots=self._slots)

    @property
    def begun(self) -> np.ndarray:
        return np.array([n in self.episodes for n in range(self.num_envs)])

    @property
    def running(self) -> np.ndarray:
        return np.array([n in self.episodes and not self.episodes[n].has_ended for n in range(self.num_envs)])

    def set_pipeline(self, pipeline: Pipeline) -> None:
        self.pipeline = on_tracks(pipeline, self.settings, self.site)
        self.agent = Agent(self.settings, rule_on_tracks(pipeline, self.site), slots=self._slots)
        for n, episode in self.episodes.items():
            self._start(n, episode.tracks, episode.beams, episode.actions)

    def begin_on(self, tracks: TrackSet) -> Observation:
        """`reset`, with one of these groups of tracks for each env."""
        self._begin(
            np.ones(self.num_envs, bool), [tracks.some(slice(n, n + 1)) for n in range(self.num_envs)]
        )
        return self.observe()

    def observe(self) -> Observation:
        selections = [self.episodes[n].selection for n in range(self.num_envs)]
        return observe_frames(self.settings, selections, self._slots)

    def beams(self, n: int) -> np.ndarray:
        return np.array(self.episodes[n].beams)

    def _advance(self, actions: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        rewards, sum_rates, values = np.zeros((3, self.num_envs))
        any_ended = False
        for n, episode in sorted(self.episodes.items()):
            if episode.has_ended:
                continue
            rewards[n] = episode.step(int(actions[n]))
            self.finished += episode.finished
            episode.finished.clear()
            if episode.has_ended:
                rates, any_ended = np.array(episode.rates)[None, episode.tracks.scenario.settled], True
                sum_rates[n], [values[n]] = rates.sum(axis=2).mean(), track_values(rates, episode.tracks)
        figures = {"sum_rate": sum_rates}
        if self.settings.has_objective:
            figures["objective"] = values
        return rewards, figures if any_ended else {}

    def _begin(self, which: np.ndarray, given: list[Any] | None = None) -> None:
        for n in np.flatnonzero(which).tolist():
            self._seeds[n] = self.np_random.integers(2**63)
            self._start(n, given[n] if given else self._drawn(n))

    def _drawn(self, n: int) -> TrackSet:
        return self.channels.track_episode(np.random.default_rng(self._seeds[n]), self.settings)

    def _start(
        self, n: int, tracks: TrackSet, beams: Sequence[np.ndarray] = (), actions: Sequence[int] = ()
    ) -> None:
        self.episodes[n] = episode = TrackEpisode(tracks, self.pipeline, self.agent, self._reward, beams)
        for action in actions:
            episode.step(int(action))

    def get_state(self) -> dict[str, Any]:
        episodes = {
            str(n): {"beams": np.array(one.beams, np.int64), "actions": np.array(one.actions, np.int64)}
            for n, one in self.episodes.items()
        }
        return {
            "seeds": self._seeds.copy(),
            "episodes": episodes,
            "random": self.np_random.bit_generator.state,
        }

    def set_state(self, state: Mapping[str, Any]) -> None:
        self._seeds = np.array(state["seeds"])
        for key, choices in state["episodes"].items():
            self._start(int(key), self._drawn(int(key)), list(np.array(choices["beams"])), choices["actions"])
        self.np_random.bit_generator.state = state["random"]
