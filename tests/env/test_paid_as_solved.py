"""The env's last reward is the value that `solve` reaches with the same beams."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from own_parts import ESTIMATOR, PRECODER
from untrained import untrained

import raylens
from raylens.env.single import BeamSelectionEnv
from raylens.schemes.selection import Selection

SMALL = {"antennas": 16, "users": 3, "rf_chains": 3, "snr_db": 20}
KNOWLEDGE = {
    "exact": {},
    "pilots": {"pilot_snr_db": 15},
    "angle": {"angular_error": 0.1},
    "few pilots": {"pilot_snr_db": 25, "pilot_slots": 3},
}
BANDS = [{}, {"subcarriers": 3}, {"subcarriers": 35}]  # beams are chosen on 32 at most
AIMS = [
    {},
    {"weights": 1},
    {"objective": "max_min"},
    {"objective": "proportional_fair"},
    {"users": 6, "schedule": True},
    {"users": 6, "schedule": True, "weights": 1},
]
PARTS = {
    "built in": {},
    "paper": {"preset": "paper"},
    "wmmse": {"precoder.kind": "wmmse"},
    "own precoder": PRECODER,
    "own estimator": ESTIMATOR,
    "both own": PRECODER | ESTIMATOR,
}


class Kept(raylens.Channels):
    def episode(self, rng, settings):
        self.last = super().episode(rng, settings)
        return self.last


class ValueAtTheEnd(raylens.Reward):
    def pay(self, actions, sum_rates, precoder):
        return sum_rates


def paid_and_solved(model, seed, reward=f"{__name__}:ValueAtTheEnd"):
    """For random beams: the rewards, the potential at the start, and `solve`'s value on the true channel."""
    channels = Kept()
    env = BeamSelectionEnv(settings=model.settings, channels=channels, model=model, reward={"kind": reward})
    observation, rewards = env.reset(seed=seed)[0], []
    start = getattr(env._batch.reward, "potentials", [0])[0]
    for action in np.random.default_rng(seed).permutation(observation["action_mask"].sum())[:3]:
        _, reward, _, _, info = env.step(action)
        rewards.append(reward)
    solver, drawn = raylens.Solver(), channels.last
    solver.pipeline = replace(model.pipeline, select=lambda belief, problem: Selection(info["beams"][None]))
    rates = solver.solve_problem(drawn.seen, drawn.problem).rates_on(drawn.true, 20)
    return rewards, start, drawn.problem.value(rates)[0]


@pytest.mark.parametrize("parts, knowledge", list(itertools.product(PARTS, KNOWLEDGE)))
@settings(max_examples=12, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    band=st.sampled_from(BANDS),
    aim=st.sampled_from(AIMS),
    array=st.sampled_from([{}, {"rows": 2, "polarisations": 2}]),
    seed=st.integers(0, 1000),
)
def test_for_every_kind_of_problem_and_part(project, monkeypatch, parts, knowledge, band, aim, array, seed):
    monkeypatch.syspath_prepend(project)
    model = untrained({"scenario": SMALL | KNOWLEDGE[knowledge] | band | aim | array} | PARTS[parts])
    rewards, _, value = paid_and_solved(model, seed)
    assert rewards == pytest.approx([0, 0, value], rel=1e-4)


@pytest.mark.parametrize(
    "scenario, parts",
    [
        ({"subcarriers": 4}, PRECODER),
        ({"subcarriers": 4, "users": 8, "schedule": True}, {}),
        ({"subcarriers": 4, "users": 8, "schedule": True, "pilot_snr_db": 15}, {}),
    ],
)
def test_a_band_is_foreseen_by_the_parts_that_will_finish_it(project, monkeypatch, scenario, parts):
    """Where the greedy finish keeps to its plan, its potential is already the final value."""
    monkeypatch.syspath_prepend(project)
    model = untrained({"scenario": SMALL | scenario} | parts)
    rewards, start, value = paid_and_solved(model, 0, "potential")
    assert start + sum(rewards) == pytest.approx(value, rel=1e-4)
    env = BeamSelectionEnv(settings=model.settings, model=model)
    env.reset(seed=0)
    steps = [env.step(action) for action in np.flatnonzero(~env._batch.reward.plans[0])]
    assert [step[1] for step in steps] == pytest.approx([0, 0, 0], abs=1e-9)
