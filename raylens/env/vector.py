"""Beam selection as a natively vectorised Gymnasium env."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from raylens.config.settings import Settings
from raylens.env.batch import EpisodeBatch
from raylens.env.episodes import Episodes
from raylens.env.observations import Observation, observe
from raylens.env.rewards import REWARDS
from raylens.env.sources import Source, settings_and_channels
from raylens.env.tracks import TrackingVectorEnv
from raylens.errors import InputError
from raylens.parts.classical import channels_of_site
from raylens.parts.part import Weights
from raylens.parts.pipeline import open_pipeline
from raylens.plugins import find
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.solver import Solver


def vector_env(
    num_envs: int = 1,
    settings: Settings | None = None,
    channels: Source = None,
    model: Solver | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    site: Weights | None = None,
    render_mode: None = None,
    **overrides: Any,
) -> EpisodeBatch:
    """`num_envs` episodes of `BeamSelectionEnv`, with the same arguments. `site` is a trial's `site_of`."""
    settings, source = settings_and_channels(channels, settings, overrides)
    kind = TrackingVectorEnv if settings.scenario.moves else BeamSelectionVectorEnv
    return kind(num_envs, settings, source, model, autoreset_mode, site)


class BeamSelectionVectorEnv(EpisodeBatch):
    """`vector_env` for users who stand still. All its episodes are in one set of arrays."""

    def __init__(
        self,
        num_envs: int = 1,
        settings: Settings | None = None,
        channels: Source = None,
        model: Solver | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        site: Weights | None = None,
        **overrides: Any,
    ) -> None:
        settings, source = settings_and_channels(channels, settings, overrides)
        if settings.scenario.moves:
            raise InputError("for tracks, use gymnasium.make_vec('raylens/BeamSelection-v0')")
        super().__init__(num_envs, settings, source, autoreset_mode)
        self.episodes = Episodes(settings, num_envs, self._slots, settings.most_users)
        self.reward = find("reward", settings.reward.kind, REWARDS)(settings, self.episodes)
        self.site = site or (channels_of_site(settings, source) if model is None else {})
        self.pipeline = open_pipeline(settings, {}, self.site) if model is None else model.pipeline

    @property
    def begun(self) -> np.ndarray:
        return self.episodes.rf_chains > 0

    @property
    def running(self) -> np.ndarray:
        return self.episodes.left > 0

    def set_pipeline(self, pipeline: Pipeline) -> None:
        """Running episodes stay as they were posed, and are paid by its precoder."""
        self.pipeline = pipeline
        if self.running.any():
            self.reward.refresh(self.running, pipeline.precode)

    def observe(self) -> Observation:
        return observe(self.settings, self.episodes)

    def beams(self, n: int) -> np.ndarray:
        return self.episodes.beams[n, self.episodes.exists[n] & ~self.episodes.free[n]]

    def _advance(self, actions: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        idle = ~self.running
        wasted = self.episodes.advance(actions)
        ended, values = ~self.running & ~idle, np.zeros(self.num_envs)
        figures = self._score(ended, values) if ended.any() else {}
        rewards = self.reward.pay(actions, values, self.pipeline.precode)
        return np.where(idle, 0.0, np.where(wasted, self.settings.reward.repeat_penalty, rewards)), figures

    def _begin(self, which: np.ndarray, given: list[Any] | None = None) -> None:
        for n in np.flatnonzero(which):
            drawn = given[n] if given else self.channels.episode(self.np_random, self.settings)
            self.episodes.start(int(n), self.pipeline, drawn.seen[0], drawn.problem.part(0), drawn.true[0])
        self.reward.refresh(which, self.pipeline.precode)

    def _score(self, ended: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
        """The figures of the episodes that have ended. Their objective goes into `values`."""
        sum_rates = np.zeros(self.num_envs)
        yields = self.episodes.yields(self.pipeline.precode, ended)
        for n, reached in zip(np.flatnonzero(ended).tolist(), yields, strict=True):
            sum_rates[n], values[n] = reached.sum_rate, reached.value
            self.finished.append(self.episodes.record(n, reached.slopes))
        figures = {"sum_rate": sum_rates}
        if self.settings.has_objective:
            figures["objective"] = values.copy()
        return figures

    def get_state(self) -> dict[str, Any]:
        reward = {name: v.copy() for name, v in vars(self.reward).items() if isinstance(v, np.ndarray)}
        return {
            "episodes": self.episodes.get_state(),
            "reward": reward,
            "random": self.np_random.bit_generator.state,
        }

    def set_state(self, state: Mapping[str, Any]) -> None:
        self.episodes.set_state(state["episodes"])
        for name, value in state["reward"].items():
            setattr(self.reward, name, np.array(value))
        self.np_random.bit_generator.state = state["random"]
