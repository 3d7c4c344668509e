"""Errors in what is seen of the channels, and the clustered generator."""

import numpy as np
import pytest

from raylens import InputError, Problem
from raylens.channels.clusters import cluster_paths
from raylens.channels.options import read_file
from raylens.channels.paths import draw_paths
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.config.study import ChannelFile

SIZE = {"antennas": 16, "users": 4, "rf_chains": 4}


@pytest.fixture
def pair(channels, tmp_path):
    """A site's true channels at −60 dB, and estimates that are twice as large."""
    true = 1e-3 * channels(1, 16, 50)[0]
    np.save(tmp_path / "true.npy", true)
    np.save(tmp_path / "estimates.npy", 2 * true)
    return ChannelFile(
        file=str(tmp_path / "true.npy"), estimates=str(tmp_path / "estimates.npy"), axes="beam,user"
    )


@pytest.mark.parametrize("from_file", [False, True])
def test_pilot_noise_has_its_power_and_leaves_the_true_channels_alone(pair, from_file):
    source = Channels(read_file(pair.model_copy(update={"estimates": None})) if from_file else None)
    exact, noisy = (source.held_out("test", Scenario(**SIZE, pilot_snr_db=snr), 300) for snr in (None, 20))
    np.testing.assert_array_equal(exact.true, noisy.true)
    error = noisy.seen - noisy.true
    assert [error.real.var(), error.imag.var()] == pytest.approx([0.005, 0.005], rel=0.05)


def test_both_errors_add_and_designs_may_be_told_others():
    angular, both = (
        Channels().held_out("test", Scenario(**SIZE, angular_error=0.04, pilot_snr_db=snr), 300)
        for snr in (None, 30)
    )
    assert np.mean(abs(both.seen - angular.seen) ** 2) == pytest.approx(1e-3, rel=0.05)
    assert both.problem == Problem(4, 40, 30, 0.04)
    told = both.scenario.model_copy(update={"assumed_angular_error": 0.0, "assumed_pilot_snr_db": 10})
    assert Problem.of(told) == Problem(4, 40, 10, 0.0)


def test_estimates_stay_with_their_true_channels_and_in_their_units(pair):
    source = Channels(read_file(pair), seed=3)
    for part in ("train", "test"):
        held = source.held_out(part, Scenario(**SIZE), 20)
        np.testing.assert_allclose(held.seen, 2 * held.true)
    # The error equals the channel, whose unit energy is spread over 16 entries.
    assert source.told(Scenario(**SIZE)).assumed_pilot_snr_db == pytest.approx(12, abs=1)
    assert source.told(Scenario(**SIZE, source="generated")).assumed_pilot_snr_db is None
    assert source.file.fingerprint != read_file(pair.model_copy(update={"estimates": None})).fingerprint


def test_estimates_that_do_not_fit_are_refused(pair):
    with pytest.raises(InputError, match="holds its own error"):
        Channels(read_file(pair)).check(Scenario(**SIZE, pilot_snr_db=20))
    with pytest.raises(InputError, match="need the true channels"):
        read_file(pair.model_copy(update={"file": None}))
    np.save(pair.estimates, np.load(pair.estimates)[:, :49])
    with pytest.raises(InputError, match=r"49 users.* against .*50 users"):
        read_file(pair)


def test_clusters_have_their_spread_blockage_and_shadowing():
    rng = np.random.default_rng(0)
    gains, directions = draw_paths(rng, 1, 20_000, fading=False)
    energy = (abs(gains) ** 2).sum(axis=2)
    rays, angles = cluster_paths(rng, gains, directions, cluster_spread=0.03)
    offsets = angles[..., 1:].reshape(1, -1, 3, 10) - directions[..., 1:, None]
    assert offsets.std() == pytest.approx(0.03, rel=0.02)
    assert (abs(rays) ** 2).sum(axis=2).mean() == pytest.approx(energy.mean(), rel=0.03)
    blocked = cluster_paths(rng, gains, directions, blockage=0.3)[0]
    assert (abs(blocked[..., 0]) < 0.9).mean() == pytest.approx(0.3, abs=0.02)
    np.testing.assert_allclose((abs(blocked) ** 2).sum(axis=2), energy)
    factors = abs(cluster_paths(rng, gains, directions, shadowing_db=4)[0][..., 0]) ** 2
    assert (np.std(10 * np.log10(factors)), factors.mean()) == pytest.approx((4, 1), rel=0.03)
    assert Channels().generate(rng, Scenario(cluster_spread=0.01), 2)[0].shape == (2, 20, 31)
