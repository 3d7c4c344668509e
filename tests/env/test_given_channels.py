"""The env on a user's own channels."""

import gymnasium
import numpy as np
import pytest

import raylens
from raylens.schemes.precoders import wmmse

ENV = "raylens/BeamSelection-v0"


def true_rows(env):
    """The candidates of the episode under way, and their true rows."""
    episodes = env.unwrapped._batch.episodes
    return episodes.beams[0], episodes.true[0]


def test_a_given_channel_is_played_and_paid(channels):
    env, [h] = gymnasium.make(ENV, antennas=16, users=3, rf_chains=4, snr_db=20), channels(1, 16, 3)
    env.reset(options={"channel": h})
    *_, info = [env.step(action) for action in range(4)][-1]
    rows = h[None, info["beams"]]
    assert info["sum_rate"] == pytest.approx(
        raylens.link.rates.user_rates(rows, wmmse(rows, 0.01), 0.01).sum()
    )


def test_it_gets_the_pilots_noise_unless_the_seen_one_is_given(channels):
    env, h = (
        gymnasium.make_vec(ENV, 2, antennas=16, users=3, rf_chains=4, pilot_snr_db=10),
        channels(2, 16, 3),
    )
    for more, alike in (({}, False), ({"seen": h + 0.1}, True)):
        first, second = (env.reset(seed=seed, options={"channel": h} | more)[0]["state"] for seed in (0, 1))
        assert np.array_equal(first, second) == alike
        np.testing.assert_array_equal(env.episodes.true[1], h[1, env.episodes.beams[1]])


def test_an_array_gives_the_sizes_and_every_episode(channels):
    h = channels(3, 16, 2)
    env, met = gymnasium.make(ENV, channels=h), set()
    for seed in range(20):
        env.reset(seed=seed)
        beams, rows = true_rows(env)
        [sample] = np.flatnonzero((h[:, beams] == rows).all(axis=(1, 2)))
        met.add(sample)
    assert met == {0, 1, 2} and env.unwrapped.settings.scenario.rf_chains == 2
    assert gymnasium.make(ENV, channels=np.stack([h, h], axis=1)).reset()


def test_a_file_gives_only_its_training_part(channels, tmp_path):
    np.save(tmp_path / "h.npy", channels(40, 16, 2))
    env = gymnasium.make(ENV, channels={"file": tmp_path / "h.npy", "axes": "sample,beam,user"})
    source, scenario = env.unwrapped._batch.channels, env.unwrapped.settings.scenario
    train = source.held_out("train", scenario, 40).true
    assert len(train) < 40 and (scenario.antennas, scenario.users) == (16, 2)
    for seed in range(20):
        env.reset(seed=seed)
        beams, rows = true_rows(env)
        assert np.isclose(np.sort(abs(train[:, beams])), np.sort(abs(rows))).all(axis=(1, 2)).any()


@pytest.mark.parametrize(
    "arguments, options, words",
    [
        ({"channels": "nowhere.npy"}, None, "nowhere.npy"),
        ({"channels": 3}, None, "channels must be a file's path"),
        ({"channels": np.ones((5, 2, 16))}, None, "has 2 antennas, not 16"),
        ({"channels": np.ones(5)}, None, "channels: h must have the shape"),
        ({"channels": np.ones((5, 16, 2)), "mix": {"users": [1, 2]}}, None, "has 2 users, not 1"),
        ({"channels": np.ones((5, 16, 2)), "angular_error": 0.1}, None, "no directions"),
        ({}, {"h": np.ones((16, 2))}, "options of reset are .* not 'h'"),
        ({}, {"channel": np.ones((2, 16))}, r"\(beams, users\), here \(16, 2\), not \(2, 16\)"),
        ({}, {"channel": np.full((16, 2), np.nan)}, "NaN or infinite"),
        ({}, {"channel": np.zeros((16, 2))}, "not zero"),
        ({}, {"seen": np.ones((16, 2))}, "needs the true channel"),
        ({}, dict.fromkeys(["channel", "seen"], np.ones((16, 2))), "told of an error"),
        ({"angular_error": 0.1}, {"channel": np.ones((16, 2))}, "give the rough one"),
    ],
)
def test_what_does_not_fit_is_named(arguments, options, words):
    with pytest.raises(raylens.InputError, match=words):
        gymnasium.make(ENV, antennas=16, users=2, rf_chains=2, **arguments).reset(options=options)
