"""Beam selection as a natively vectorised Gymnasium env."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from raylens.channels.sets import ChannelSet
from raylens.config.settings import Settings
from raylens.env.candidates import candidate_slots
from raylens.env.episodes import Episodes
from raylens.env.observations import Observation, observation_space, observe
from raylens.env.rewards import REWARDS
from raylens.env.sources import Source, given_channels, settings_and_channels
from raylens.errors import InputError
from raylens.parts.classical import site_of
from raylens.parts.episode import FinishedEpisode
from raylens.parts.pipeline import open_pipeline
from raylens.plugins import find
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.solver import Solver


class BeamSelectionVectorEnv(VectorEnv):
    """`num_envs` episodes of `BeamSelectionEnv` in one set of arrays, with the same arguments.

    `autoreset_mode` is any of Gymnasium's three. When an episode ends, `info` holds its `sum_rate` beside
    Gymnasium's mask `_sum_rate`. Under another objective, it holds its value as `objective` too.
    The options of `reset` give one channel for all envs, or a batch with one for each.

    Attributes:
        site: What a classical estimator is fitted to.
        finished: The episodes that ended last, for the losses of the learned parts.
    """

    def __init__(
        self,
        num_envs: int = 1,
        settings: Settings | None = None,
        channels: Source = None,
        model: Solver | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **overrides: Any,
    ) -> None:
        settings, self.channels = settings_and_channels(channels, settings, overrides)
        self.settings = settings
        self.channels.check(settings.scenario, ("train",))
        self.num_envs, self.metadata = num_envs, {"autoreset_mode": AutoresetMode(autoreset_mode)}
        self._slots = candidate_slots(settings)
        self.single_observation_space = observation_space(settings)
        self.single_action_space = spaces.Discrete(self._slots)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.episodes = Episodes(settings, num_envs, self._slots, settings.most_users)
        self.reward = find("reward", settings.reward.kind, REWARDS)(settings, self.episodes)
        self.site = site_of(settings, self.channels) if model is None else {}
        self.pipeline = open_pipeline(settings, {}, self.site) if model is None else model.pipeline
        self.finished: list[FinishedEpisode] = []

    def set_pipeline(self, pipeline: Pipeline) -> None:
        """Pose new episodes by this pipeline, and pay by its precoder in running ones too."""
        self.pipeline = pipeline
        running = self.episodes.left > 0
        if running.any():
            self.reward.refresh(running, pipeline.precode)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        options, given = options or {}, None
        if unknown := options.keys() - {"channel", "seen", "reset_mask"}:
            raise InputError(f'the options of reset are "channel" and "seen", not {min(map(str, unknown))!r}')
        if options.keys() & {"channel", "seen"}:
            given = given_channels(options, self.np_random, self.settings.scenario, self.num_envs)
        self._begin(np.asarray(options.get("reset_mask", np.ones(self.num_envs, bool))), given)
        return self.observe(), {}

    def observe(self) -> Observation:
        return observe(self.settings, self.episodes)

    def step(self, actions: Any) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        actions, episodes, mode = np.asarray(actions), self.episodes, self.metadata["autoreset_mode"]
        valid = actions.shape == (self.num_envs,) and actions.dtype.kind in "iu"
        if not valid or actions.min() < 0 or actions.max() >= self._slots:
            raise InputError(f"each env takes one whole number from 0 to {self._slots - 1}, not {actions}")
        actions, idle = actions.astype(np.int64), episodes.left == 0
        if idle.any() and (mode != AutoresetMode.NEXT_STEP or not episodes.rf_chains.all()):
            raise InputError("no episode is under way: call reset()")
        wasted = episodes.advance(actions)
        ended = (episodes.left == 0) & ~idle
        values = np.zeros(self.num_envs)
        info: dict[str, Any] = self._score(ended, values) if ended.any() else {}
        rewards = self.reward.pay(actions, values, self.pipeline.precode)
        rewards = np.where(idle, 0.0, np.where(wasted, self.settings.reward.repeat_penalty, rewards))
        if mode == AutoresetMode.SAME_STEP and ended.any():
            last, final = self.observe(), np.full(self.num_envs, None)
            final[ended] = [{key: value[n] for key, value in last.items()} for n in np.flatnonzero(ended)]
            info = {"final_obs": final, "_final_obs": ended, "final_info": info, "_final_info": ended}
            self._begin(ended)
        elif idle.any():
            self._begin(idle)
        return self.observe(), rewards, ended, np.zeros(self.num_envs, bool), info

    def _begin(self, which: np.ndarray, given: list[ChannelSet] | None = None) -> None:
        for n in np.flatnonzero(which):
            drawn = given[n] if given else self.channels.episode(self.np_random, self.settings)
            self.episodes.start(int(n), self.pipeline, drawn.seen[0], drawn.problem.part(0), drawn.true[0])
        self.reward.refresh(which, self.pipeline.precode)

    def _score(self, ended: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
        """The `info` of the episodes that have ended. Their objective goes into `values`."""
        sum_rates, self.finished = np.zeros(self.num_envs), []
        yields = self.episodes.yields(self.pipeline.precode, ended)
        for n, reached in zip(np.flatnonzero(ended).tolist(), yields, strict=True):
            sum_rates[n], values[n] = reached.sum_rate, reached.value
            self.finished.append(self.episodes.record(n, reached.slopes))
        info = {"sum_rate": sum_rates}
        if self.settings.has_objective:
            info["objective"] = values.copy()
        return info | {f"_{key}": ended for key in info}

    def get_state(self) -> dict[str, Any]:
        """Everything that the next step depends on, but for the pipeline."""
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
