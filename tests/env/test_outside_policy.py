"""A policy that another library has trained in the env, as a selector."""

import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, NormalizeObservation
from stable_baselines3 import DQN, PPO

import raylens
from raylens.evaluation.scoring import EvaluationSet, baseline_names
from raylens.own_code.live_objects import Survey, pickled
from raylens.study.plan import make_plan

SCENARIO = {"antennas": 16, "users": 3, "rf_chains": 3, "snr_db": 20}
MODULE = f"""
import gymnasium, raylens, stable_baselines3

env = gymnasium.make("raylens/BeamSelection-v0", **{SCENARIO})
env = gymnasium.wrappers.FlattenObservation(env)
policy = raylens.PolicySelector(stable_baselines3.PPO.load("ppo.zip"), env)
"""


def make(**more):
    return gymnasium.make("raylens/BeamSelection-v0", **SCENARIO | more)


def played(env, act, options):
    """The last `info` of the episode, and whether no step was wasted."""
    observation, ended = env.reset(options=options)[0], False
    while not ended:
        observation, _, ended, _, info = env.step(act(observation))
    return info, len(info["beams"]) == 3


def test_ppo_is_scored_on_a_studys_test_channels_beside_the_baselines(project):
    env = FlattenObservation(make(reward={"repeat_penalty": -5}))
    ppo = PPO("MlpPolicy", env, 3e-3, n_steps=256, n_epochs=4, gamma=0.5, seed=0)
    untrained = raylens.PolicySelector(ppo, env).weights_digest
    ppo.learn(1536).save("ppo.zip")
    (project / "my_ppo.py").write_text(MODULE)
    plan = make_plan(
        {"scenario": SCENARIO, "baselines": ["my_ppo:policy-wmmse"], "data": {"test_samples": 40}}
    )
    test, channels = EvaluationSet.of(plan.trials[0].settings), raylens.Channels()
    scores = {
        name: test.score(channels, name).sum_rates for name in baseline_names(plan.study, test.scenario)
    }
    ours = scores.pop("my_ppo:policy-wmmse")
    assert 0.3 < ours.mean() / scores["greedy-wmmse"].mean() < 1.05

    compared = 0
    for h, rate in zip(channels.held_out("test", test.scenario, 40).true, ours, strict=True):
        info, is_whole = played(env, lambda seen: ppo.predict(seen, deterministic=True)[0], {"channel": h})
        compared += is_whole
        assert not is_whole or info["sum_rate"] == pytest.approx(rate, rel=1e-4)
    assert compared >= 10
    policy = sys.modules["my_ppo"].policy
    assert policy.weights_digest != untrained and pickled(policy) and Survey(policy).digest


@pytest.mark.parametrize("more", [{"pilot_snr_db": 10}, {"subcarriers": 2}, {"preset": "paper"}], ids=str)
def test_it_sees_what_the_env_showed_it(more, monkeypatch):
    env = make(**more)
    weights = np.random.default_rng(0).normal(size=gymnasium.spaces.flatdim(env.observation_space["state"]))
    actions = env.action_space.n

    def scores(batch):
        state = (batch["state"].reshape(len(batch["state"]), -1) * weights).reshape(
            -1, *batch["state"].shape[1:]
        )
        each = (
            state.sum(axis=(1, 3)) - 1e3 * (batch["state"][:, 2, :, 0] == 0)
            if state.ndim == 4
            else state.sum(axis=2)
        )
        return np.where(batch["action_mask"], each, -np.inf).reshape(-1, actions)

    monkeypatch.setattr(raylens, "policy", raylens.PolicySelector(scores, env), raising=False)
    held = raylens.Channels().held_out("test", env.unwrapped.settings.scenario, 5)
    design = raylens.scheme("ep-raylens:policy-robust").solve_problem(held.seen, held.problem)
    for seen, true, beams in zip(held.seen, held.true, design.beams, strict=True):
        options = {"channel": true} | ({"seen": seen} if "pilot_snr_db" in more else {})
        info, _ = played(env, lambda one: scores({k: v[None] for k, v in one.items()}).argmax(), options)
        assert sorted(info["beams"]) == sorted(beams)


def test_it_chooses_on_tracks_too(monkeypatch):
    env = make(pilot_snr_db=20, frames=4)
    first_free = raylens.PolicySelector(lambda batch: batch["action_mask"], env)
    monkeypatch.setattr(raylens, "policy", first_free, raising=False)
    tracks = raylens.Channels().tracks("test", env.unwrapped.settings.scenario, 2)
    design = raylens.scheme("velocity-raylens:policy-robust").track(tracks.seen, 3, 20, pilot_snr_db=20)
    assert design.beams.shape == (2, 4, 3) and (design.rates_on(tracks.true, 20).sum(axis=2) > 0).all()


def test_a_dqn_on_the_dict_serves_a_larger_array_but_no_more_chains(channels):
    selector = raylens.PolicySelector(DQN("MultiInputPolicy", make(), buffer_size=10), make())
    assert [len(set(beams)) for beams in selector(channels(2, 64, 3), 3, 0.01, None)] == [3, 3]
    with pytest.raises(raylens.InputError, match="3 RF chains, not 3 and 4"):
        selector(channels(2, 64, 3), 4, 0.01, None)


@pytest.mark.parametrize(
    "arguments, words",
    [
        (lambda: ("ppo.zip", make()), "or is a function, not str"),
        (lambda: (len, gymnasium.make("CartPole-v1")), "env must come from"),
        (lambda: (len, NormalizeObservation(FlattenObservation(make()))), "what NormalizeObservation does"),
        (lambda: (PPO("MultiInputPolicy", make()), make(rf_chains=4)), "the policy observes"),
        (lambda: (lambda batch: np.zeros(2), make()), r"must score each action, in the shape \(2, 14\)"),
    ],
)
def test_what_cannot_be_played_is_named(arguments, words, channels):
    with pytest.raises(raylens.InputError, match=words):
        raylens.PolicySelector(*arguments())(channels(2, 16, 3), 3, 0.01, None)
