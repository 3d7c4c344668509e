"""The env on tracks."""

import itertools

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from moving_models import TINY_TRACKS, lively, on_tracks, with_random_heads

import raylens
from raylens.env.vector import vector_env
from raylens.kernels.tracking.features import FEATURES, IN_PLAN, MARGIN
from raylens.kernels.tracking.knowledge import knowledge
from raylens.schemes.tracking.scores import frame_rates


def make(settings=None, **more):
    return gymnasium.make("raylens/BeamSelection-v0", settings=settings or on_tracks(), **more).unwrapped


def played(env, policy, tracks):
    observation, rewards = (
        env.reset(seed=0, options={"channel": tracks.true[0], "seen": tracks.seen[0]})[0],
        [],
    )
    while True:
        observation, reward, ended, _, info = env.step(policy(observation))
        rewards.append(reward)
        if ended:
            return np.array(rewards), info


def by_the_rule(observation):
    return np.where(observation["action_mask"], observation["state"][:, MARGIN], -np.inf).argmax()


def one_group(settings):
    return raylens.Channels().tracks("test", settings.scenario, 1)


def test_it_passes_gymnasiums_checker():
    check_env(make(), skip_render_check=True)


def test_the_rule_earns_nothing_and_is_the_classical_scheme():
    tracks = one_group(on_tracks())
    rewards, info = played(make(), by_the_rule, tracks)
    design = raylens.scheme("velocity-aged-robust").track_problem(tracks.seen, tracks.problem)
    assert len(rewards) == 30 and not rewards.any()
    np.testing.assert_array_equal(info["beams"], design.beams[0])


AIMS = [{}, {"objective": "max_min"}, {"objective": "proportional_fair", "users": 5, "schedule": True}]
SHAPES = [{}, {"subcarriers": 2, "rows": 2}, {"pilot_slots": 2}, {"angular_error": 0.02}]


@pytest.mark.parametrize("aim, shape", list(itertools.product(AIMS, SHAPES)))
def test_an_episode_reaches_what_track_does_with_the_same_model(aim, shape):
    settings = on_tracks({"scenario": aim | shape})
    model, tracks = with_random_heads(settings), one_group(settings)

    def greedy(observation):
        batch = {key: torch.from_numpy(value[None]) for key, value in observation.items()}
        return int(model.parts["select"].network(batch).argmax())

    rewards, info = played(make(settings, model=model), greedy, tracks)
    design = model.track_problem(tracks.seen, tracks.problem)
    np.testing.assert_array_equal(info["beams"], design.beams[0])
    assert info["sum_rate"] == pytest.approx(frame_rates(design, tracks).sum(axis=2).mean())
    assert np.isfinite(rewards).all()


def test_without_foresight_a_frame_is_paid_its_rate_less_the_rules():
    settings, steps = on_tracks({"reward.foresight": 0}), itertools.count()
    tracks = one_group(settings)

    def strays_in_the_last_frame(observation):
        strays = next(steps) == 27
        return (
            np.flatnonzero(observation["state"][:, IN_PLAN] == 0)[0] if strays else by_the_rule(observation)
        )

    rewards, ours = played(make(settings), strays_in_the_last_frame, tracks)
    theirs = played(make(settings), by_the_rule, tracks)[1]
    assert rewards.sum() == pytest.approx(6 * (ours["sum_rate"] - theirs["sum_rate"])) != 0


def test_a_forecast_is_worth_most_where_it_is_right():
    coming = np.eye(8)[:, :2] + 1e-4
    right, vague, wrong = (
        knowledge(forecast, coming, np.ones(2), 0.01)
        for forecast in (coming, coming + 0.1, coming[::-1].copy())
    )
    assert right > vague > wrong


def test_its_state_goes_on_exactly_in_the_middle_of_a_frame():
    first, second = (vector_env(2, on_tracks(), model=lively(), autoreset_mode="SameStep") for _ in range(2))
    actions = np.random.default_rng(0).integers(16, size=(60, 2))
    first.reset(seed=0)
    for action in actions[:37]:
        first.step(action)
    second.set_state(first.get_state())
    for action in actions[37:]:
        np.testing.assert_equal(first.step(action)[:3], second.step(action)[:3])


def test_it_takes_an_array_of_tracks():
    tracks = one_group(on_tracks())
    env = gymnasium.make("raylens/BeamSelection-v0", channels=tracks.true, frames=10).unwrapped
    env.reset(seed=0)
    assert env.settings.scenario.antennas == 16 and env.step(0)[1] == 0
    with pytest.raises(raylens.InputError, match="has 10 frames, not 5"):
        gymnasium.make("raylens/BeamSelection-v0", channels=tracks.true, frames=5)
    with pytest.raises(raylens.InputError, match=r"\(frames, beams, users\)"):
        env.reset(options={"channel": tracks.true[0, 0]})


def outside_scores(observation):
    return -observation["state"][..., MARGIN]


contrary = raylens.PolicySelector(outside_scores, make())


def test_an_outside_policy_tracks_as_it_plays():
    tracks = one_group(on_tracks())

    def policy(observation):
        return np.where(observation["action_mask"], outside_scores(observation), -np.inf).argmax()

    design = raylens.scheme(f"velocity-{__name__}:contrary-robust").track_problem(tracks.seen, tracks.problem)
    np.testing.assert_array_equal(design.beams[0], played(make(), policy, tracks)[1]["beams"])


class TimesHeard:
    def hear(self, heard):
        self.counts = getattr(self, "counts", np.zeros(heard.array.size))
        self.counts[heard.rows] += 1

    def features(self):
        return self.counts[:, None] / 10


class Remembering(torch.nn.Linear):
    remembered, new_track = 1, TimesHeard

    def forward(self, features, mask):
        return super().forward(features)


def test_an_own_q_network_sees_what_it_remembers():
    settings = on_tracks({"network.kind": f"{__name__}:Remembering"})
    env = make(settings)
    env.reset(seed=0)
    for _ in range(9):
        observation = env.step(0)[0]
    assert observation["state"].shape == (16, FEATURES + 1)
    assert observation["state"][:, -1].max() == pytest.approx(0.3)
    tracks = one_group(settings)
    assert with_random_heads(settings).track_problem(tracks.seen, tracks.problem).beams.shape == (1, 10, 3)


class Stingy(raylens.TrackReward):
    def worth(self, problem, rates, forecast, coming):
        return 0.0


def test_a_reward_of_ones_own_is_paid_and_one_for_single_channels_is_refused():
    settings = on_tracks({"reward.kind": f"{__name__}:Stingy"})
    rewards, _ = played(
        make(settings), lambda seen: np.flatnonzero(seen["action_mask"])[-1], one_group(settings)
    )
    assert not rewards.any()
    with pytest.raises(raylens.InputError, match=r"subclass of raylens\.TrackReward"):
        make(on_tracks({"reward.kind": "raylens.env.rewards:PaperReward"}))
    with pytest.raises(raylens.InputError, match="use the default preset"):
        raylens.resolve(TINY_TRACKS, {"preset": "paper"})
