"""The double dueling noisy DQN with prioritized replay, as an RLlib algorithm."""

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import ray
import torch
from ray.rllib.algorithms.dqn import DQN, DQNConfig
from ray.rllib.callbacks.utils import make_callback
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.policy.sample_batch import MultiAgentBatch, SampleBatch
from ray.rllib.utils.metrics import ENV_RUNNER_RESULTS, NUM_ENV_STEPS_SAMPLED_LIFETIME

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.errors import DivergedError, RaylensError
from raylens.evaluation.training_site import own_channels
from raylens.model import Model, load, named_modules
from raylens.networks.weights import set_weights, weights_of
from raylens.own_code import OwnCode
from raylens.parts import learned_stages
from raylens.parts.classical import SITE, site_of
from raylens.parts.episode import FinishedEpisode
from raylens.parts.part import Weights
from raylens.plugins import own_names
from raylens.training.checkpointing import STATE_FILE, Checkpointing, absolute
from raylens.training.learner import BeamLearner
from raylens.training.module import BeamModule
from raylens.training.precoder_actor import acquire_actor, release_actor
from raylens.training.replay import Fragment, Replay
from raylens.training.rllib_config import config_of, honoured
from raylens.training.runner import BeamRunner, code_of
from raylens.training.track_validation import TrackValidation
from raylens.training.validation import Validation


def algorithm_config(settings: Settings, channels: Channels | None = None, gpus: float = 0) -> DQNConfig:
    """The RLlib config of a trial; `build_algo()` on it gives a `BeamDQN`. Ray must be running.

    RLlib's own calls on it, such as `.training(lr=...)`, change the settings; see docs/rllib.md.
    """
    config = config_of(BeamDQN, settings, channels or Channels(seed=settings.data.seed))
    if parts := own_names([*settings.own_networks, settings.reward.kind]):
        config.own_code = OwnCode.in_use(parts)
    return config.learners(num_gpus_per_learner=gpus)


class BeamDQN(Checkpointing, DQN):
    """One `train()` is one iteration of the budget. Its metrics are explained in docs/folder.md."""

    def __init__(self, config: Any = None, *args: Any, **kwargs: Any) -> None:
        if not ray.is_initialized():  # RLlib would start it with defaults that contact outside addresses
            raise RaylensError("start Ray first, for instance with raylens.cluster.local.local_ray()")
        super().__init__(honoured(type(self), config or {}), *args, **kwargs)

    @classmethod
    def default_resource_request(cls, config: Any) -> Any:
        """Tune asks before it starts a trial, so a value that cannot be honoured is refused there."""
        return super().default_resource_request(honoured(cls, config).to_dict())

    @classmethod
    def _should_create_evaluation_env_runners(cls, eval_config: Any) -> bool:
        return False

    @classmethod
    def from_checkpoint(cls, path: Any, *args: Any, **kwargs: Any) -> "BeamDQN":
        """As RLlib's, but also from a relative path, and from checkpoints that hold none of RLlib's files."""
        if isinstance(path, str | Path):
            path = absolute(path)
            if (
                Path(path, STATE_FILE).is_file()
                and not Path(path, cls.CLASS_AND_CTOR_ARGS_FILE_NAME).exists()
            ):
                (algorithm := StoredBeamDQN()).restore_from_path(path)
                return algorithm
        return super().from_checkpoint(path, *args, **kwargs)

    def setup(self, config: Any) -> None:
        self.settings: Settings = config.env_config["settings"]
        self.channels: Channels = config.env_config["channels"]
        self.env_steps, self._updates_due = 0, 0.0
        self.part_weights: dict[str, Weights] = {}  # by stage, of all parts but the Q-network
        self._code = code_of(config)
        self._code.install()
        # Made here, as a handle in the config would not outlive this Ray cluster.
        self.precoder_actor = acquire_actor() if learned_stages(self.settings) else None
        begun = self.precoder_actor and self.precoder_actor.begin.remote(
            self.settings, self.channels, self._code
        )
        super().setup(config)
        self.learner: BeamLearner = self.learner_group._learner
        self._site = site_of(self.settings, self.channels)
        kind = TrackValidation if self.settings.scenario.moves else Validation
        self.validation = kind(self.settings, self.channels)
        if begun:
            self.share_parts(ray.get(begun))

    def _create_local_replay_buffer_if_necessary(self, config: Any) -> Any:
        dqn = self.settings.dqn
        self.replay = Replay(dqn.buffer_size, dqn.envs, dqn.alpha * dqn.prioritized, self.settings.seed)
        return self.replay

    def _setup_logdir(self) -> None:
        if self._storage:
            return super()._setup_logdir()
        self._scratch = tempfile.TemporaryDirectory(prefix="raylens-")  # not ~/ray_results
        self._logdir = self._scratch.name

    @property
    def progress(self) -> float:
        """The share of the budget that is spent."""
        budget = self.settings.budget
        return min(1.0, self.env_steps / (budget.iterations * budget.steps_per_iteration))

    @property
    def lr_share(self) -> float:
        return 1 - (1 - self.settings.dqn.final_lr_share) * self.progress

    @property
    def epsilon(self) -> float:
        dqn = self.settings.dqn
        decayed = min(1.0, self.progress / max(dqn.epsilon_decay, 1e-9))
        return dqn.epsilon_greedy * (dqn.epsilon_start + (dqn.epsilon_end - dqn.epsilon_start) * decayed)

    def training_step(self) -> None:
        """Play, store, and learn from replay, until the iteration's steps are taken."""
        dqn, goal = self.settings.dqn, self.env_steps + self.settings.budget.steps_per_iteration
        losses: list[float] = []
        returns: list[float] = []
        sum_rates: list[float] = []
        rewards: list[np.ndarray] = []
        self.finished: list[FinishedEpisode] = []
        if not self.settings.has_dqn:  # the steps are only counted, for the schedule of the other parts
            self.env_steps = goal
            return
        while self.env_steps < goal:
            weights = weights_of(self.learner.beam_module.network)
            fragments: list[Fragment] = self.on_runners(
                functools.partial(BeamRunner.sample, weights=weights, epsilon=self.epsilon)
            )
            for fragment in fragments:
                self.replay.add(fragment)
                self.finished += fragment.finished
                returns += fragment.returns
                sum_rates += fragment.sum_rates
                rewards.append(fragment.rewards.ravel())
            steps = sum(fragment.actions.size for fragment in fragments)
            self.env_steps += steps
            self.metrics.log_value(
                (ENV_RUNNER_RESULTS, NUM_ENV_STEPS_SAMPLED_LIFETIME), steps, reduce="lifetime_sum"
            )
            if self.env_steps >= dqn.learning_starts:
                updates, self._updates_due = divmod(self._updates_due + steps, dqn.steps_per_update)
                losses += [self._learn() for _ in range(int(updates))]
        if self.settings.scenario.moves:  # every frame has finished a selection, far more than a loss keeps
            del self.finished[: -self.settings.precoder.buffer_size]
        self._returns = {"episode_return_mean": float(np.mean(returns))} if returns else {}
        means: dict[str, Any] = {
            "losses/td_loss": losses,
            "train/sum_rate": sum_rates,
            "train/reward": np.concatenate(rewards),
        }
        self._latest = {name: float(np.mean(values)) for name, values in means.items() if len(values)}

    def _learn(self) -> float:
        dqn = self.settings.dqn
        indices, drawn = self.replay.sample(dqn.batch_size, dqn.beta + (1 - dqn.beta) * self.progress)
        columns = {
            Columns.OBS: {key: torch.from_numpy(value) for key, value in drawn["now"].items()},
            Columns.NEXT_OBS: {key: torch.from_numpy(value) for key, value in drawn["next"].items()},
            Columns.ACTIONS: torch.from_numpy(drawn["actions"]),
            Columns.REWARDS: torch.from_numpy(drawn["rewards"]),
            Columns.TERMINATEDS: torch.from_numpy(drawn["ended"]),
            "weights": torch.from_numpy(drawn["weights"]),
        }
        batch = MultiAgentBatch({DEFAULT_MODULE_ID: SampleBatch(columns)}, dqn.batch_size)
        [outcome] = self.learner_group.update(batch=batch, timesteps={"lr": self.settings.lr * self.lr_share})
        self.replay.update(indices, outcome["td_errors"])
        return outcome["td_loss"]

    def step(self) -> dict[str, Any]:
        result = super().step()
        if not self.settings.has_dqn:
            return result
        result[ENV_RUNNER_RESULTS] = result.get(ENV_RUNNER_RESULTS, {}) | self._returns
        schedules = {"train/epsilon": self.epsilon, "train/lr": self.settings.lr * self.lr_share}
        return result | self._latest | schedules | {"train/updates": self.learner.updates}

    def on_runners(self, job: Callable[[BeamRunner], Any] | list[Callable[[BeamRunner], Any]]) -> list[Any]:
        """Run a job, or one each, on the runners that sample. The answers come in the runners' order."""
        count = self.settings.dqn.env_runners
        if count == 0:
            return [(job[0] if isinstance(job, list) else job)(self.env_runner)]
        numbered = [
            functools.partial(_numbered, one) for one in (job if isinstance(job, list) else [job] * count)
        ]
        answers = dict(self.env_runner_group.foreach_env_runner(numbered, local_env_runner=False))
        if len(answers) < count:
            raise RuntimeError("an env runner has died")
        return [answers[index] for index in sorted(answers)]

    def share_parts(self, weights: dict[str, Weights]) -> None:
        """Make these the weights of the model and, in joint training, of every runner's env."""
        self.part_weights = weights
        if self.settings.precoder.training == "joint" and self.settings.has_dqn:
            self.on_runners(functools.partial(BeamRunner.set_parts, weights=weights))

    def start_from(self, model: Model) -> None:
        """Take a trained model's weights, before the first iteration."""
        start, module = model.starting_weights(self.settings), self.learner.beam_module
        if start.get("select"):
            for network in (module.network, module.target):
                set_weights(network, start["select"])
        if self.precoder_actor:
            self.share_parts(ray.get(self.precoder_actor.start_from.remote(start)))

    def model(self, **info: Any) -> Model:
        """All learned parts as they are now."""
        selector = weights_of(self.learner.beam_module.network)
        if not all(np.isfinite(values).all() for values in selector.values()):
            raise DivergedError(f"the Q-network diverged in iteration {self.iteration}")
        info |= {"iteration": self.iteration, "env_steps": self.env_steps}
        if parts := self.settings.own_networks:
            info["code"] = self._code.digest(parts)
        return Model(self.settings, {"select": selector, SITE: self._site, **self.part_weights}, info)

    def validate(self) -> dict[str, float]:
        scores = self.validation.score(self.model())
        if not np.isfinite(list(scores.values())).all():
            raise DivergedError(f"the validation rate is not finite in iteration {self.iteration}")
        return scores | {"iteration": self.iteration, "env_steps": self.env_steps}

    def get_module(self, module_id: str = DEFAULT_MODULE_ID) -> BeamModule | None:
        """The module that is being trained. A runner's copy is only as new as its last fragment."""
        return self.learner.beam_module if module_id == DEFAULT_MODULE_ID else None

    def evaluate(self, parallel_train_future: Any = None) -> dict[str, Any]:
        """Play the validation channels without exploration. It leaves training as it was."""
        self._announce("on_evaluate_start")
        results: dict[str, Any] = self.validate()
        if self.settings.has_dqn:
            returns = self.validation.returns(self.model(), self.learner.beam_module)
            figures = {
                f"episode_return_{name}": float(getattr(returns, name)()) for name in ("mean", "min", "max")
            }
            results[ENV_RUNNER_RESULTS] = figures | {"num_episodes": len(returns)}
        self._announce("on_evaluate_end", evaluation_metrics=results)
        return results

    def _announce(self, event: str, **more: Any) -> None:
        arguments = {"algorithm": self, "metrics_logger": self.metrics} | more
        make_callback(event, self.callbacks, getattr(self.config, f"callbacks_{event}"), kwargs=arguments)

    def cleanup(self) -> None:
        super().cleanup()
        if self.precoder_actor is not None:
            release_actor(self.precoder_actor)
            self.precoder_actor = None


class StoredBeamDQN(BeamDQN):
    """What a study's checkpoint is restored as: built from its model file, and the study's channels."""

    def __init__(self, config: Any = None, *args: Any, **kwargs: Any) -> None:
        if config is not None:
            super().__init__(config, *args, **kwargs)

    def restore_from_path(self, path: str | Path, *args: Any, **kwargs: Any) -> None:
        if not hasattr(self, "settings"):
            model = load(path, allow=named_modules(path))  # whoever restores by RLlib runs its pickles anyway
            channels = own_channels(model, Path(path))
            super().__init__(algorithm_config(model.settings, channels))
        super().restore_from_path(path, *args, **kwargs)


def _numbered(job: Callable[[BeamRunner], Any], runner: BeamRunner) -> tuple[int, Any]:
    return runner.worker_index, job(runner)
