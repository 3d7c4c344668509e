"""RLlib's config of a trial, and the way back from it: each value is honoured or refused by name."""

from collections.abc import Mapping
from typing import Any

from ray.rllib.algorithms.dqn import DQNConfig
from ray.rllib.callbacks.callbacks import RLlibCallback
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.rl_module.rl_module import RLModuleSpec

from raylens.channels.sets import Channels
from raylens.config.resolve import flatten, resolve
from raylens.config.settings import Settings
from raylens.errors import InputError
from raylens.migrate.settings import restored_settings
from raylens.training.callbacks import TrainPrecoder, Validate
from raylens.training.learner import GRADIENT_NORM, BeamLearner
from raylens.training.module import BeamModule
from raylens.training.runner import BeamRunner

# RLlib's names for our settings.
SAME = {
    "lr": "lr",
    "gamma": "dqn.gamma",
    "double_q": "dqn.double_q",
    "dueling": "dqn.dueling",
    "noisy": "dqn.noisy",
    "sigma0": "dqn.noise_scale",
    "train_batch_size": "dqn.batch_size",
    "num_steps_sampled_before_learning_starts": "dqn.learning_starts",
    "num_env_runners": "dqn.env_runners",
    "num_envs_per_env_runner": "dqn.envs",
    "rollout_fragment_length": "dqn.fragment",
    "evaluation_duration": "data.validation_samples",
}
# These too, but they are unset until the user sets them, as RLlib would act on them itself.
IF_SET = {
    "seed": "seed",
    "_train_batch_size_per_learner": "dqn.batch_size",
    "min_sample_timesteps_per_iteration": "budget.steps_per_iteration",
}
CONVERTED = ("replay_buffer_config", "training_intensity", "target_network_update_freq", "epsilon")
# What RLlib itself takes care of.
PASSED_ON = {
    *("seed", "evaluation_interval", "store_buffer_in_checkpoints", "env_runner_cls", "_learner_class"),
    *("num_gpus_per_learner", "num_cpus_for_main_process", "num_cpus_per_env_runner", "placement_strategy"),
    *("custom_resources_per_env_runner", "custom_resources_for_main_process", "log_level", "log_sys_usage"),
    *("extra_python_environs_for_driver", "extra_python_environs_for_worker", "callbacks_on_algorithm_init"),
    *(
        f"callbacks_on_{event}"
        for event in ("train_result", "checkpoint_loaded", "evaluate_start", "evaluate_end")
    ),
}
_REBUILT = {"algo_class", "_is_frozen", "env_config", "callbacks_class", "_rl_module_spec", "as_made"}
_REBUILT |= {"simple_optimizer"}  # RLlib's own check of a config sets it
_BUFFERS = {"PrioritizedEpisodeReplayBuffer": True, "EpisodeReplayBuffer": False}
_NEVER_CALLED = ("on_episode_", "on_sample_end", "on_environment_created", "on_postprocess_trajectory")


def config_of(algorithm: type, settings: Settings, channels: Channels) -> DQNConfig:
    """A config that shows these settings under RLlib's names."""
    config = (
        DQNConfig(algo_class=algorithm)
        .environment("raylens/BeamSelection-v0", env_config={"settings": settings, "channels": channels})
        .env_runners(env_runner_cls=BeamRunner)
        .rl_module(rl_module_spec=RLModuleSpec(BeamModule, model_config={"settings": settings.model_dump()}))
        .learners(learner_class=BeamLearner, num_learners=0)
        .training(grad_clip=GRADIENT_NORM, store_buffer_in_checkpoints=True)
        .callbacks([TrainPrecoder, Validate])
        .reporting(min_time_s_per_iteration=None, min_sample_timesteps_per_iteration=0)
        # A new runner would lose its episodes and its random state. Going back to a checkpoint does not.
        .fault_tolerance(restart_failed_env_runners=False)
        .debugging(log_sys_usage=False)
    )
    vars(config).update(_shown(settings))
    config.as_made = _shown(settings)  # tells the user's changes from ours, even if they swap the settings
    return config


def _shown(settings: Settings) -> dict[str, Any]:
    flat, dqn, budget = flatten(settings.model_dump()), settings.dqn, settings.budget
    kind = next(name for name, prioritized in _BUFFERS.items() if prioritized == dqn.prioritized)
    decay = max(round(dqn.epsilon_decay * budget.iterations * budget.steps_per_iteration), 1)
    return {name: flat[key] for name, key in SAME.items()} | {
        "replay_buffer_config": {
            "type": kind,
            "capacity": dqn.buffer_size,
            "alpha": dqn.alpha,
            "beta": dqn.beta,
        },
        "training_intensity": dqn.batch_size / dqn.steps_per_update,
        "target_network_update_freq": dqn.target_period * dqn.steps_per_update,
        "epsilon": [[0, dqn.epsilon_start], [decay, dqn.epsilon_end]] if dqn.epsilon_greedy else 0.0,
    }


def honoured(algorithm: type, given: DQNConfig | Mapping[str, Any]) -> DQNConfig:
    """The config again, with the user's changes taken into its settings.

    Raises:
        InputError: A changed value has no meaning here. The message names it.
    """
    if isinstance(given, Mapping):  # a checkpoint's state, or what Tune has made of the config
        given = DQNConfig.from_state(dict(given)) if "class" in given else DQNConfig().update_from_dict(given)
    if not isinstance(given.env_config.get("settings"), Settings):
        raise InputError("the config must come from raylens.training.algorithm.algorithm_config")
    if unknown := given.env_config.keys() - {"settings", "channels"}:
        raise InputError(f"env_config takes settings and channels, not {', '.join(sorted(unknown))}")
    settings = restored_settings(given.env_config["settings"])  # a checkpoint pickles them
    plain = config_of(algorithm, settings, given.env_config["channels"])
    if not hasattr(given, "as_made"):  # then it has no changes of the user's to tell from ours
        return plain.learners(num_gpus_per_learner=given.num_gpus_per_learner)
    before = vars(plain) | given.as_made
    changed = {
        name: now
        for name, now in vars(given).items()
        if name not in _REBUILT and _differs(now, before.get(name, now))
    }
    refused = [name for name in changed if name not in {*SAME, *IF_SET, *CONVERTED, *PASSED_ON}]
    spec, callbacks = given._rl_module_spec, _users_callbacks(given.callbacks_class)
    if getattr(spec, "module_class", None) is not BeamModule:
        refused.append("rl_module_spec")
    refused += [
        name
        for own in callbacks
        for name in dir(own)
        if name.startswith(_NEVER_CALLED) and getattr(own, name) != getattr(RLlibCallback, name, None)
    ]
    if refused:
        names = ", ".join(name.strip("_").removesuffix("_str") for name in refused)
        raise InputError(f"raylens's DQN cannot honour {names}; docs/rllib.md lists the values that it takes")
    config = config_of(algorithm, _with_changes(settings, changed), given.env_config["channels"])
    vars(config).update({k: v for k, v in vars(given).items() if k in PASSED_ON or k not in before})
    return config.callbacks([TrainPrecoder, Validate, *callbacks])


def _differs(one: Any, other: Any) -> bool:
    """Tune copies the values, and turns those of `policies` into tuples."""
    if isinstance(one, Mapping) and isinstance(other, Mapping) and DEFAULT_MODULE_ID in other:
        return one.keys() != other.keys()
    return one is not other and bool(one != other) and repr(one) != repr(other)


def _users_callbacks(given: Any) -> list[Any]:
    """`callbacks(...)` replaces the list, but the precoder must go on training."""
    listed = given if isinstance(given, list | tuple) else [given]
    return [one for one in listed if one not in (None, RLlibCallback, TrainPrecoder, Validate)]


def _with_changes(settings: Settings, changed: Mapping[str, Any]) -> Settings:
    def changing(values: Mapping[str, Any]) -> Settings:
        return resolve(settings.model_dump(), values)

    settings = changing({key: changed[name] for name, key in (SAME | IF_SET).items() if name in changed})
    for name in (name for name in CONVERTED if name in changed):  # each may rest on the one before
        try:
            settings = changing(_converted(name, changed[name], settings))
        except (TypeError, ValueError, LookupError, ZeroDivisionError) as error:
            raise InputError(f"raylens's DQN cannot honour {name}={changed[name]!r}: {error}") from error
    return settings


def _converted(name: str, value: Any, settings: Settings) -> dict[str, Any]:
    dqn, budget = settings.dqn, settings.budget
    if name == "training_intensity":  # transitions replayed for each one played
        return {"dqn.steps_per_update": max(round(dqn.batch_size / value), 1)}
    if name == "target_network_update_freq":  # in env steps
        return {"dqn.target_period": max(round(value / dqn.steps_per_update), 1)}
    if name == "replay_buffer_config":
        keys = {"capacity": "dqn.buffer_size", "alpha": "dqn.alpha", "beta": "dqn.beta"}
        prioritized = _BUFFERS[getattr(value["type"], "__name__", value["type"])]
        return {keys[key]: one for key, one in value.items() if key != "type"} | {
            "dqn.prioritized": prioritized
        }
    points = [[0, value]] * 2 if isinstance(value, int | float) else value
    total = budget.iterations * budget.steps_per_iteration
    if len(points) != 2 or points[0][0] != 0 or points[1][0] > total:
        raise ValueError(f"give a number, or two points from step 0 to at most the budget's {total}")
    ends = {"dqn.epsilon_start": points[0][1], "dqn.epsilon_end": points[1][1]}
    return ends | {"dqn.epsilon_greedy": True, "dqn.epsilon_decay": points[1][0] / total}
