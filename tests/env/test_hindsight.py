"""Under an error, designs see the seen channel alone, and rewards come from the true one."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from untrained import untrained

import raylens
from raylens.channels.sets import Channels, ChannelSet
from raylens.env.vector import BeamSelectionVectorEnv
from raylens.kernels.selection.features import FEATURES
from raylens.kernels.selection.further_features import CHOSEN

SCENARIO = {
    "antennas": 32,
    "users": 4,
    "rf_chains": 5,
    "snr_db": 30,
    "angular_error": 0.04,
    "pilot_snr_db": 25,
}
KINDS = [{}, {"preset": "paper"}, {"precoder.kind": "wmmse"}, {"env.observation": "channel"}]


class OtherTruth(Channels):
    """The same seen channels, over true ones that have nothing to do with them."""

    def draw(self, rng, part, scenario, samples):
        drawn = super().draw(rng, part, scenario, samples)
        return ChannelSet(scenario, drawn.seen, drawn.true[:, ::-1] * 3j)


def model_of(values):
    return untrained({"scenario": SCENARIO} | values) if values else raylens.load()


@pytest.mark.parametrize("values", KINDS)
def test_no_observation_or_design_depends_on_the_true_channel(values):
    model, runs = model_of(values), []
    for source in (Channels(), OtherTruth()):
        shown, paid = [], []
        env = BeamSelectionVectorEnv(3, untrained({"scenario": SCENARIO} | values).settings, source, model)
        shown += env.reset(seed=0)[0].values()
        for action in (4, 0, 9, 2, 7):
            observation, rewards, *_ = env.step(np.full(3, action))
            shown += observation.values()
            paid.append(rewards)
        shown += [part for one in env.finished for part in (one.believed, one.example.seen)]
        runs.append((shown, paid))
    (shown, paid), (other_shown, other_paid) = runs
    for one, other in zip(shown, other_shown, strict=True):
        np.testing.assert_array_equal(one, other)
    assert (np.abs(np.sum(paid, axis=0) - np.sum(other_paid, axis=0)) > 1e-3).all()


def test_without_hindsight_the_seen_channel_is_taken_for_true():
    env = BeamSelectionVectorEnv(1, scenario=SCENARIO, env={"hindsight": False})
    assert env.reset(seed=0)[0]["state"].shape == (1, 18, 31)
    info = [env.step([action]) for action in range(5)][-1][4]
    [episode] = env.finished
    assert info["sum_rate"] == pytest.approx(
        raylens.scheme("fd-wmmse").solve(episode.believed, 5, 30).sum_rate
    )


def test_gymnasiums_checker_under_a_mix_of_errors():
    mix = {"users": [2, 4], "angular_error": [0, 0.04], "pilot_snr_db": [None, 10]}
    env = gymnasium.make("raylens/BeamSelection-v0", antennas=16, users=4, rf_chains=4, mix=mix).unwrapped
    assert env.observation_space["state"].shape == (16, 40)
    check_env(env)


def test_under_noisy_pilots_the_agent_sees_the_choice_of_uplink():
    env = BeamSelectionVectorEnv(20, antennas=24, users=4, rf_chains=4, snr_db=30, pilot_snr_db=20)
    flagged = env.reset(seed=0)[0]["state"][..., FEATURES + CHOSEN] == 1
    rng, uplink, same = np.random.default_rng(0), raylens.scheme("ep-uplink-robust"), []
    for beams, flags in zip(env.episodes.beams, flagged, strict=True):
        drawn = Channels().episode(rng, env.settings)
        same.append(set(beams[flags]) == set(uplink.solve_problem(drawn.seen, drawn.problem).beams[0]))
    assert (flagged.sum(axis=1) == 4).all() and np.mean(same) >= 0.7
