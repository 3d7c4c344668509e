"""What the vectorised envs share: their spaces, their checks and Gymnasium's ways of resetting."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.env.candidates import candidate_slots
from raylens.env.observations import Observation, observation_space
from raylens.env.sources import given_channels
from raylens.errors import InputError
from raylens.parts.episode import FinishedEpisode
from raylens.parts.part import Weights
from raylens.schemes.pipeline import Pipeline


class EpisodeBatch(VectorEnv, ABC):
    """`autoreset_mode` is any of Gymnasium's three.

    When an episode ends, `info` holds its `sum_rate` beside Gymnasium's mask `_sum_rate`. Under another
    objective, it holds its value as `objective` too. The options of `reset` give one channel for all envs, or
    a batch with one for each.

    Attributes:
        site: What the classical parts are fitted to.
        finished: The selections that the last step has finished, for the losses of the learned parts.
    """

    site: Weights

    def __init__(
        self, num_envs: int, settings: Settings, channels: Channels, autoreset_mode: AutoresetMode | str
    ) -> None:
        self.settings, self.channels = settings, channels
        channels.check(settings.scenario, ("train",))
        self.num_envs, self.metadata = num_envs, {"autoreset_mode": AutoresetMode(autoreset_mode)}
        self._slots = candidate_slots(settings)
        self.single_observation_space = observation_space(settings)
        self.single_action_space = spaces.Discrete(self._slots)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.finished: list[FinishedEpisode] = []

    @property
    @abstractmethod
    def begun(self) -> np.ndarray:
        """Flags the envs that have had an episode."""

    @property
    @abstractmethod
    def running(self) -> np.ndarray:
        """Flags those whose episode has not ended."""

    @abstractmethod
    def set_pipeline(self, pipeline: Pipeline) -> None:
        """Pose and pay by a trial's `open_pipeline` from now on."""

    @abstractmethod
    def observe(self) -> Observation:
        """Of every env."""

    @abstractmethod
    def beams(self, n: int) -> np.ndarray:
        """The rows of the channel that an episode has chosen."""

    @abstractmethod
    def get_state(self) -> dict[str, Any]:
        """Everything that the next step depends on, but for the pipeline."""

    @abstractmethod
    def set_state(self, state: Mapping[str, Any]) -> None:
        """Take back what `get_state` gave."""

    @abstractmethod
    def _begin(self, which: np.ndarray, given: list[Any] | None = None) -> None:
        """Start these envs' episodes, on training channels or on the given ones."""

    @abstractmethod
    def _advance(self, actions: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Step the running episodes. Returns the rewards, and the figures of those that have now ended."""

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

    def step(self, actions: Any) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        actions, mode = np.asarray(actions), self.metadata["autoreset_mode"]
        valid = actions.shape == (self.num_envs,) and actions.dtype.kind in "iu"
        if not valid or actions.min() < 0 or actions.max() >= self._slots:
            raise InputError(f"each env takes one whole number from 0 to {self._slots - 1}, not {actions}")
        idle = ~self.running
        if idle.any() and (mode != AutoresetMode.NEXT_STEP or not self.begun.all()):
            raise InputError("no episode is under way: call reset()")
        self.finished = []
        rewards, figures = self._advance(actions.astype(np.int64))
        ended = ~self.running & ~idle
        info: dict[str, Any] = figures | {f"_{key}": ended for key in figures}
        if mode == AutoresetMode.SAME_STEP and ended.any():
            last, final = self.observe(), np.full(self.num_envs, None)
            final[ended] = [{key: value[n] for key, value in last.items()} for n in np.flatnonzero(ended)]
            info = {"final_obs": final, "_final_obs": ended, "final_info": info, "_final_info": ended}
            self._begin(ended)
        elif idle.any():
            self._begin(idle)
        return self.observe(), rewards, ended, np.zeros(self.num_envs, bool), info
