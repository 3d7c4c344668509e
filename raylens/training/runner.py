"""The env runner: it plays a vectorised env, and returns arrays in place of episode objects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.env import INPUT_ENV_SPACES
from ray.rllib.env.env_runner import EnvRunner
from ray.rllib.utils.checkpoints import Checkpointable

from raylens.config.settings import Settings
from raylens.env.vector import vector_env
from raylens.networks.weights import set_weights
from raylens.own_code import OwnCode
from raylens.parts import ready_parts
from raylens.parts.classical import site_of
from raylens.parts.part import Weights
from raylens.parts.pipeline import open_pipeline
from raylens.parts.precoding import ShortWmmse
from raylens.training.module import BeamModule
from raylens.training.replay import Fragment


def code_of(config: Any) -> OwnCode:
    """The source of the user's own parts, which travels in a trial's RLlib config."""
    return getattr(config, "own_code", None) or OwnCode()


class BeamRunner(EnvRunner, Checkpointable):
    """It gets the Q-network's weights with every request, and the other parts' from the callback.

    So it is never out of date, and RLlib's own state exchange has nothing to carry.
    """

    def __init__(self, *, config: Any, **kwargs: Any) -> None:
        super().__init__(config=config, **kwargs)
        code_of(config).install()
        self.settings: Settings = config.env_config["settings"]
        self._earned = np.zeros(self.settings.dqn.envs)  # so far, by the episodes under way
        self.make_env()
        self.make_module()
        place = max((self.worker_index or 0) - 1, 0)  # one remote runner plays what the local one would
        seeds = np.random.SeedSequence([self.settings.seed, 2, place]).generate_state(2)
        self.module.generator.manual_seed(int(seeds[0]))
        self.env.np_random = np.random.default_rng(int(seeds[1]))
        if self.settings.has_dqn:
            self.env.reset()

    def make_env(self) -> None:
        settings, channels = self.settings, self.config.env_config["channels"]
        site = site_of(settings, channels)
        self.env: Any = vector_env(settings.dqn.envs, settings, channels, None, AutoresetMode.SAME_STEP, site)
        if self.settings.precoder.training == "separate":
            self.env.set_pipeline(open_pipeline(self.settings, {}, self.env.site, ShortWmmse))

    def make_module(self) -> None:
        spaces = self.env.single_observation_space, self.env.single_action_space
        self.module = BeamModule(
            observation_space=spaces[0], action_space=spaces[1], model_config={"settings": self.settings}
        )

    def set_parts(self, weights: Mapping[str, Weights]) -> None:
        """Pose and pay the episodes by the learned parts with these weights."""
        parts = ready_parts(self.settings, weights)
        self.env.set_pipeline(open_pipeline(self.settings, parts, self.env.site))

    def sample(self, *, weights: Weights | None = None, epsilon: float = 0.0, **kwargs: Any) -> Fragment:
        """`dqn.fragment` exploring steps of every env."""
        if weights is not None:
            set_weights(self.module.network, weights)
        seen, steps, finished, sum_rates, returns = [self.env.observe()], [], [], [], []
        for _ in range(self.settings.dqn.fragment):
            batch = {Columns.OBS: {key: torch.from_numpy(value) for key, value in seen[-1].items()}}
            actions = self.module.forward_exploration(batch, epsilon=epsilon)[Columns.ACTIONS].numpy()
            observation, rewards, ended, _, info = self.env.step(actions)
            seen.append(observation)
            returns += (self._earned + rewards)[ended].tolist()
            self._earned = (self._earned + rewards) * ~ended
            steps.append((actions, rewards.astype(np.float32), ended))
            finished += self.env.finished
            if ended.any():
                sum_rates += info["final_info"]["sum_rate"][ended].tolist()
        observations = {key: np.stack([one[key] for one in seen]) for key in seen[0]}
        observations["state"] = torch.from_numpy(observations["state"]).half().numpy()
        actions, rewards, ended = map(np.stack, zip(*steps, strict=True))
        return Fragment(observations, actions, rewards, ended, finished, sum_rates, returns)

    def snapshot(self) -> dict[str, Any]:
        random = self.module.generator.get_state().numpy()
        return {"env": self.env.get_state(), "random": random, "earned": self._earned}

    def return_to(self, snapshot: dict[str, Any]) -> None:
        self.env.set_state(snapshot["env"])
        self._earned = snapshot["earned"]
        self.module.generator.set_state(torch.tensor(snapshot["random"]))

    def get_spaces(self) -> dict[str, Any]:
        return {
            INPUT_ENV_SPACES: (self.env.observation_space, self.env.action_space),
            DEFAULT_MODULE_ID: (self.env.single_observation_space, self.env.single_action_space),
        }

    def assert_healthy(self) -> None:
        assert self.env.running.all() or not self.settings.has_dqn, "an env has no episode under way"

    def get_state(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return {}

    def set_state(self, state: dict[str, Any]) -> None:
        pass

    def get_ctor_args_and_kwargs(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (), {"config": self.config}
