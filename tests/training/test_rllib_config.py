import pytest
from ray.rllib.callbacks.callbacks import RLlibCallback

from raylens.config.resolve import flatten, resolve
from raylens.errors import InputError
from raylens.training.algorithm import BeamDQN, algorithm_config
from raylens.training.rllib_config import honoured


def changes(config, before=None):
    """As Tune hands it over, and once more, as a checkpoint does."""
    config = honoured(BeamDQN, honoured(BeamDQN, config.to_dict()).get_state())
    now, then = (flatten(s.model_dump()) for s in (config.env_config["settings"], before or resolve()))
    return {key: value for key, value in now.items() if value != then[key]}


@pytest.mark.parametrize(
    "call, values, expected",
    [
        ("training", {}, {}),
        ("training", {"lr": 0.1, "gamma": 0}, {"lr": 0.1, "dqn.gamma": 0}),
        ("training", {"double_q": False, "dueling": False}, {"dqn.double_q": False, "dqn.dueling": False}),
        ("training", {"noisy": False, "sigma0": 0.5}, {"dqn.noisy": False, "dqn.noise_scale": 0.5}),
        ("training", {"train_batch_size_per_learner": 32}, {"dqn.batch_size": 32}),
        ("training", {"num_steps_sampled_before_learning_starts": 5}, {"dqn.learning_starts": 5}),
        (
            "training",
            {"train_batch_size": 32, "training_intensity": 4, "target_network_update_freq": 80},
            {"dqn.batch_size": 32, "dqn.steps_per_update": 8, "dqn.target_period": 10},
        ),
        ("training", {"replay_buffer_config": {"capacity": 999}}, {"dqn.buffer_size": 999}),
        ("training", {"replay_buffer_config": {"type": "EpisodeReplayBuffer"}}, {"dqn.prioritized": False}),
        (
            "training",
            {"epsilon": [(0, 1.0), (15 * 4096, 0.5)]},
            {"dqn.epsilon_start": 1, "dqn.epsilon_end": 0.5, "dqn.epsilon_decay": 1},
        ),
        ("debugging", {"seed": 3, "log_level": "ERROR"}, {"seed": 3}),
        (
            "env_runners",
            {"num_env_runners": 2, "num_envs_per_env_runner": 4, "rollout_fragment_length": 5},
            {"dqn.env_runners": 2, "dqn.envs": 4, "dqn.fragment": 5},
        ),
        ("reporting", {"min_sample_timesteps_per_iteration": 100}, {"budget.steps_per_iteration": 100}),
        ("framework", {"framework": "torch"}, {}),
    ],
)
def test_rllibs_values_become_settings(call, values, expected):
    assert changes(getattr(algorithm_config(resolve()), call)(**values)) == expected


def test_settings_that_are_swapped_in_keep_their_values():
    paper = resolve({"preset": "paper"})
    config = algorithm_config(resolve()).environment(env_config={"settings": paper}).training(dueling=False)
    assert changes(config, paper) == {"dqn.dueling": False}


def test_tune_reserves_the_env_runners():
    config = algorithm_config(resolve()).env_runners(num_env_runners=2)
    assert BeamDQN.default_resource_request(config.to_dict()).required_resources == {"CPU": 3}


class PerEpisode(RLlibCallback):
    def on_episode_end(self, **kwargs):
        pass


@pytest.mark.parametrize(
    "call, values, named",
    [
        ("training", {"n_step": 3, "num_atoms": 51}, "num_atoms, n_step"),
        ("training", {"grad_clip": 1.0}, "grad_clip"),
        ("training", {"lr": [[0, 1e-3], [100, 1e-4]]}, "lr should be"),
        ("training", {"epsilon": [(0, 1), (5, 0.5), (9, 0)]}, "epsilon"),
        ("training", {"replay_buffer_config": {"type": "Other"}}, "replay_buffer_config"),
        ("learners", {"num_learners": 2}, "num_learners"),
        ("evaluation", {"evaluation_num_env_runners": 1}, "evaluation_num_env_runners"),
        ("rl_module", {"model_config": {"fcnet_hiddens": [8]}}, "model_config"),
        ("environment", {"env": "CartPole-v1"}, "env;"),
        ("environment", {"env_config": {"users": 3}}, "users"),
        ("callbacks", {"callbacks_class": PerEpisode}, "on_episode_end"),
    ],
)
def test_the_others_are_refused_by_name(call, values, named):
    with pytest.raises(InputError, match=named):
        changes(getattr(algorithm_config(resolve()), call)(**values))
