"""Replay, exploration and the heads, which need no Ray."""

import numpy as np
import pytest
import torch
from ray.rllib.core.columns import Columns

from raylens.config.resolve import resolve
from raylens.env.vector import BeamSelectionVectorEnv
from raylens.training.module import BeamModule
from raylens.training.replay import Fragment, Replay


def numbered(start, steps=4, envs=2):
    """A fragment whose observation counts the steps of each env."""
    count = np.arange(start, start + steps + 1)[:, None] + 1000 * np.arange(envs)
    return Fragment({"state": count}, count[:-1], count[:-1] * 1.0, count[:-1] % 3 == 0)


def test_every_transition_keeps_its_successor_as_the_ring_wraps():
    replay = Replay(27, 2, 0.6, seed=0)
    for start in range(0, 40, 4):
        replay.add(numbered(start))
        _, batch = replay.sample(200, 0.4)
        np.testing.assert_array_equal(batch["now"]["state"], batch["actions"])
        np.testing.assert_array_equal(batch["next"]["state"], batch["actions"] + 1)
        assert {start + 3, start + 1003} <= set(batch["actions"])  # an episode's last steps are drawn too


@pytest.mark.parametrize("alpha", [0.0, 0.5, 1.0])
def test_draws_follow_the_priorities_and_weights_undo_that(alpha):
    replay, errors = Replay(10, 2, alpha, seed=0), np.arange(1.0, 9) ** 2
    replay.add(numbered(0))
    replay.update(np.arange(8), -errors)
    indices, batch = replay.sample(20_000, beta=1.0)
    np.testing.assert_allclose(np.bincount(indices) / 20_000, errors**alpha / sum(errors**alpha), atol=2e-3)
    np.testing.assert_allclose(np.bincount(indices, batch["weights"]) / 20_000, 1 / 8, atol=3e-3)


def module_and_batch(**dqn):
    settings = resolve({"scenario": {"antennas": 16, "users": 4, "rf_chains": 4}, "dqn": dqn})
    env = BeamSelectionVectorEnv(400, settings)
    env.reset(seed=0)
    observation = {key: torch.from_numpy(value) for key, value in env.step(np.full(400, 2))[0].items()}
    spaces = {"observation_space": env.single_observation_space, "action_space": env.single_action_space}
    return BeamModule(**spaces, model_config={"settings": settings}), {Columns.OBS: observation}


@pytest.mark.parametrize("noisy", [False, True])
def test_noisy_layers_explore_and_inference_does_not(noisy):
    module, batch = module_and_batch(noisy=noisy, noise_scale=1.0)
    greedy = module.forward_inference(batch)[Columns.ACTIONS]
    assert torch.equal(greedy, module.forward_inference(batch)[Columns.ACTIONS])
    assert torch.equal(greedy, module.forward_exploration(batch)[Columns.ACTIONS]) != noisy
    assert any("sigma" in name for name in module.state_dict()) == noisy


@pytest.mark.parametrize("epsilon", [0.0, 0.3, 1.0])
def test_epsilon_is_the_share_of_random_allowed_actions(epsilon):
    module, batch = module_and_batch(noisy=False)
    actions = module.forward_exploration(batch, epsilon=epsilon)[Columns.ACTIONS]
    other = (actions != module.forward_inference(batch)[Columns.ACTIONS]).float().mean().item()
    assert other == pytest.approx(epsilon * 14 / 15, abs=0.07 * bool(epsilon))
    assert 2 not in actions


@pytest.mark.parametrize("dueling", [False, True])
def test_dueling_centres_the_advantages_on_the_value(dueling):
    module, batch = module_and_batch(dueling=dueling)
    network, observation = module.network, batch[Columns.OBS]
    allowed = observation["action_mask"].bool()
    with torch.no_grad():
        before = network(observation)
        network.advantage.bias += 1
        shift = (network(observation) - before)[allowed]
        torch.testing.assert_close(shift, torch.full_like(shift, 0.0 if dueling else 1.0), atol=1e-5, rtol=0)
        if dueling:
            network.value.weight.zero_()
            mean = network(observation)[allowed].reshape(400, 15).mean(dim=1)
            torch.testing.assert_close(mean, network.value.bias.expand(400), atol=1e-5, rtol=0)
    assert (before[~allowed] == -torch.inf).all()
