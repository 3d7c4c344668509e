"""The double dueling noisy DQN with prioritized replay, as an RLlib algorithm."""

import functools
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import ray
import torch
from ray.rllib.algorithms.dqn import DQN, DQNConfig
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.policy.sample_batch import MultiAgentBatch, SampleBatch
from ray.rllib.utils.metrics import ENV_RUNNER_RESULTS, NUM_ENV_STEPS_SAMPLED_LIFETIME

from raylens.archive import pack, unpack, write_whole
from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.errors import DivergedError, RaylensError
from raylens.model import MODEL_FILE, Model
from raylens.model.starting import starting_weights
from raylens.networks.precoders import Weights
from raylens.networks.weights import set_weights, weights_of
from raylens.training.callbacks import TrainPrecoder, Validate
from raylens.training.learner import BeamLearner
from raylens.training.module import BeamModule
from raylens.training.precoder_actor import acquire_actor, release_actor
from raylens.training.replay import Fragment, Replay
from raylens.training.runner import BeamRunner
from raylens.training.validation import Validation

STATE_VERSION = 2
STATE_FILE, REPLAY_FILE = "state.safetensors", "replay.safetensors"


def algorithm_config(settings: Settings, channels: Channels | None = None, gpus: float = 0) -> DQNConfig:
    """The RLlib config of a trial; `build_algo()` on it gives a `BeamDQN`. Ray must be running."""
    channels = channels or Channels(seed=settings.data.seed)
    return (
        DQNConfig(algo_class=BeamDQN)
        .environment("raylens/BeamSelection-v0", env_config={"settings": settings, "channels": channels})
        .env_runners(env_runner_cls=BeamRunner, num_env_runners=settings.dqn.env_runners)
        .rl_module(rl_module_spec=RLModuleSpec(BeamModule, model_config={"settings": settings.model_dump()}))
        .learners(learner_class=BeamLearner, num_learners=0, num_gpus_per_learner=gpus)
        .training(lr=settings.lr, gamma=settings.dqn.gamma)
        .callbacks([TrainPrecoder, Validate])
        .reporting(min_time_s_per_iteration=None, min_sample_timesteps_per_iteration=0)
        # A new runner would lose its episodes and its random state. Going back to a checkpoint does not.
        .fault_tolerance(restart_failed_env_runners=False)
        .debugging(log_sys_usage=False)
    )


class BeamDQN(DQN):
    """One `train()` is one iteration of the budget. Its metrics are explained in docs/tracking.md."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if not ray.is_initialized():  # RLlib would start it with defaults that contact outside addresses
            raise RaylensError("start Ray first, for instance with raylens.cluster.local.local_ray()")
        super().__init__(*args, **kwargs)

    def setup(self, config: Any) -> None:
        self.settings: Settings = config.env_config["settings"]
        self.channels: Channels = config.env_config["channels"]
        self.env_steps, self._updates_due = 0, 0.0
        self.precoder_weights: Weights = {}
        # Made here, as a handle in the config would not outlive this Ray cluster.
        self.precoder_actor = acquire_actor() if self.settings.precoder.kind != "wmmse" else None
        begun = self.precoder_actor and self.precoder_actor.begin.remote(self.settings, self.channels)
        super().setup(config)
        self.learner: BeamLearner = self.learner_group._learner
        self.validation = Validation(self.settings, self.channels)
        if begun:
            self.share_precoder(ray.get(begun))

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
        played: list[tuple[np.ndarray, ...]] = []
        losses: list[float] = []
        self.hindsight: list[Mapping[str, np.ndarray]] = []
        while self.env_steps < goal:
            weights = weights_of(self.learner.beam_module.network)
            fragments: list[Fragment] = self.on_runners(
                functools.partial(BeamRunner.sample, weights=weights, epsilon=self.epsilon)
            )
            for fragment in fragments:
                self.replay.add(fragment)
                self.hindsight += fragment.hindsight
                played.append(
                    (fragment.selected, fragment.noise, fragment.sum_rates, fragment.rewards.ravel())
                )
            steps = sum(fragment.actions.size for fragment in fragments)
            self.env_steps += steps
            self.metrics.log_value(
                (ENV_RUNNER_RESULTS, NUM_ENV_STEPS_SAMPLED_LIFETIME), steps, reduce="lifetime_sum"
            )
            if self.env_steps >= dqn.learning_starts:
                updates, self._updates_due = divmod(self._updates_due + steps, dqn.steps_per_update)
                losses += [self._learn() for _ in range(int(updates))]
        selected, noise, sum_rates, rewards = map(np.concatenate, zip(*played, strict=True))
        self.selections = selected, noise
        means: dict[str, Any] = {
            "losses/td_loss": losses,
            "train/sum_rate": sum_rates,
            "train/reward": rewards,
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

    def share_precoder(self, weights: Weights) -> None:
        """Make these the weights of the model and, in joint training, of every runner's reward."""
        self.precoder_weights = weights
        if self.settings.precoder.training == "joint":
            self.on_runners(functools.partial(BeamRunner.set_precoder, weights=weights))

    def start_from(self, model: Model) -> None:
        """Take a trained model's weights, before the first iteration."""
        start, module = starting_weights(model, self.settings), self.learner.beam_module
        for network in (module.network, module.target):
            set_weights(network, start.selector)
        if self.precoder_actor and start.precoder is not None:
            ray.get(self.precoder_actor.start_from.remote(start.precoder))
            self.share_precoder(start.precoder)

    def model(self, **info: Any) -> Model:
        """The selector and the precoder as they are now."""
        selector = weights_of(self.learner.beam_module.network)
        if not all(np.isfinite(values).all() for values in selector.values()):
            raise DivergedError(f"the Q-network diverged in iteration {self.iteration}")
        info |= {"iteration": self.iteration, "env_steps": self.env_steps}
        return Model(self.settings, selector, self.precoder_weights, info)

    def validate(self) -> dict[str, float]:
        scores = self.validation.score(self.model())
        if not np.isfinite(list(scores.values())).all():
            raise DivergedError(f"the validation rate is not finite in iteration {self.iteration}")
        return scores | {"iteration": self.iteration, "env_steps": self.env_steps}

    def checkpoint_files(self, **info: Any) -> dict[str, bytes]:
        """All that training needs to go on exactly, with no pickle. RLlib's checkpoints omit most of it."""
        precoder = ray.get(self.precoder_actor.snapshot.remote()) if self.precoder_actor else {}
        buffers = {"dqn": self.replay.get_state(), "precoder": precoder.pop("buffer", {})}
        state = {
            "counters": [self.iteration, self.env_steps, self._updates_due],
            "learner": self.learner.snapshot(),
            "runners": {str(n): one for n, one in enumerate(self.on_runners(BeamRunner.snapshot))},
            "precoder": precoder,
        }
        return {
            MODEL_FILE: self.model(**info).to_bytes(),
            STATE_FILE: pack("training-state", STATE_VERSION, state),
            REPLAY_FILE: pack("replay", STATE_VERSION, buffers),
        }

    def restore_files(self, files: dict[str, bytes]) -> None:
        """The reverse. Without the replay file, which a finished trial drops, the buffers start empty."""
        state = unpack("training-state", STATE_VERSION, files[STATE_FILE], STATE_FILE)
        self._iteration, self.env_steps, self._updates_due = state["counters"]
        self.learner.return_to(state["learner"])
        self.local_replay_buffer = self._create_local_replay_buffer_if_necessary(self.config)
        if REPLAY_FILE in files:
            buffers = unpack("replay", STATE_VERSION, files[REPLAY_FILE], REPLAY_FILE)
            self.replay.set_state(buffers["dqn"])
            state["precoder"]["buffer"] = buffers["precoder"]
        if self.precoder_actor:
            ray.get(self.precoder_actor.return_to.remote(state["precoder"]))
            self.share_precoder(state["precoder"]["weights"])
        self.on_runners(
            [functools.partial(BeamRunner.return_to, snapshot=s) for s in state["runners"].values()]
        )

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        for name, data in self.checkpoint_files().items():
            write_whole(Path(checkpoint_dir, name), data)

    def load_checkpoint(self, checkpoint_dir: str) -> None:
        self.restore_files(
            {file.name: file.read_bytes() for file in Path(checkpoint_dir).glob("*.safetensors")}
        )

    def get_state(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """With `set_state`, this makes RLlib's `save_to_path` and `from_checkpoint` complete as well."""
        return {"raylens": self.checkpoint_files()}

    def set_state(self, state: dict[str, Any]) -> None:
        self.restore_files(state["raylens"])

    def get_checkpointable_components(self) -> list[Any]:
        return []

    def save_to_path(self, path: str | Path | None = None, **kwargs: Any) -> str:
        """RLlib's checkpoint, with the model file that `raylens.load` reads beside it."""
        saved = super().save_to_path(
            path if path is None or "://" in str(path) else Path(path).absolute(), **kwargs
        )
        if Path(saved).is_dir():
            self.model().save(Path(saved, MODEL_FILE))
        return saved

    def cleanup(self) -> None:
        super().cleanup()
        if self.precoder_actor is not None:
            release_actor(self.precoder_actor)
            self.precoder_actor = None


def _numbered(job: Callable[[BeamRunner], Any], runner: BeamRunner) -> tuple[int, Any]:
    return runner.worker_index, job(runner)
