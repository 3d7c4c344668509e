"""Bands from the generator, from rays and from arrays."""

import numpy as np
import pytest

import raylens
from raylens.channels.files import load_channels
from raylens.channels.sets import Channels
from raylens.cli import main
from raylens.config.settings import Scenario
from raylens.link.lens import to_beamspace

BAND = {"subcarriers": 4, "bandwidth": 4e9, "carrier": 28e9}
AXES = "sample,time,subcarrier,beam,user"


@pytest.fixture
def rays(tmp_path):
    """A file of five users with two rays each, and their physical channels at 16 antennas: y = Hx."""
    rng, shape = np.random.default_rng(0), (5, 2)
    power, phase, delay, azimuth = (
        rng.uniform(*ends, shape) for ends in ((-90, -80), (0, 360), (0, 1e-8), (-80, 80))
    )
    rows = np.stack([np.indices(shape)[0], power, phase, delay, azimuth, 0 * azimuth], axis=2).reshape(-1, 6)
    header = "user,power,phase,delay,azimuth,elevation"
    np.savetxt(path := tmp_path / "rays.csv", rows, delimiter=",", header=header, comments="", fmt="%.17g")
    offsets = np.array([-2e9, -1e9, 0, 1e9])[:, None, None, None]
    positions = (np.arange(16)[:, None, None] - 7.5) * 0.5 / 28e9  # in seconds of light
    lead = (28e9 + offsets) * positions * np.sin(np.radians(azimuth))
    gains = 10 ** ((power - 30) / 20) * np.exp(1j * np.radians(phase))
    return path, (gains * np.exp(2j * np.pi * (lead - offsets * delay))).sum(axis=3) / 4


def test_rays_have_their_delays_and_their_squint(rays):
    path, physical = rays
    [h] = raylens.read_channels(path, antennas=16, users=5, keep_scale=True, **BAND)
    np.testing.assert_allclose(h, to_beamspace(physical.conj()), atol=1e-15)
    with pytest.raises(raylens.InputError, match="--carrier"):
        raylens.read_channels(path, wideband=True, subcarriers=4, bandwidth=4e9)


def test_a_scenario_renders_rays_as_the_reader_does(rays):
    scenario = Scenario(antennas=16, users=1, rf_chains=1, **BAND)
    files = (
        load_channels(rays[0], keep_scale=True),
        load_channels(rays[0], keep_scale=True, wideband=True, **BAND),
    )
    np.testing.assert_allclose(
        *(Channels(file).held_out("test", scenario, 2).true for file in files), atol=1e-15
    )


@pytest.mark.parametrize("more", [{}, {"cluster_spread": 0.02}, {"rows": 4, "polarisations": 2}])
def test_the_centre_of_a_generated_band_is_the_narrowband_channel(more):
    narrow = Scenario(antennas=32, users=3, rf_chains=3, **more)
    wide = Channels().held_out("test", narrow.model_copy(update=BAND), 4).true
    np.testing.assert_allclose(abs(wide[:, 2]), abs(Channels().held_out("test", narrow, 4).true), atol=1e-9)
    assert not np.allclose(abs(wide[:, 0]), abs(wide[:, 2]), atol=0.05)


def test_a_line_of_sight_drifts_in_proportion_to_the_frequency():
    scenario = Scenario(antennas=1024, users=6, rf_chains=6, paths=0, **BAND)
    places = abs(Channels().held_out("test", scenario, 1).true[0]).argmax(axis=1) - 511.5
    np.testing.assert_allclose(places[0], places[2] * 26 / 28, atol=1)


@pytest.fixture
def stored(channels, tmp_path):
    values = channels(5 * 2 * 3, 8, 2).reshape(5, 2, 3, 8, 2)
    np.save(tmp_path / "band.npy", values)
    return tmp_path / "band.npy", values


def test_subcarriers_stay_together_and_time_steps_are_samples(stored):
    path, values = stored
    for wideband, shape in [(None, (10, 3, 8, 2)), (True, (10, 3, 8, 2)), (False, (30, 8, 2))]:
        h = raylens.read_channels(path, AXES, keep_scale=True, wideband=wideband)
        np.testing.assert_array_equal(h, values.reshape(shape))


def test_a_study_draws_whole_bands_of_its_own_part(stored):
    channels = Channels(load_channels(stored[0], AXES, keep_scale=True))
    scenario = Scenario(antennas=8, users=2, rf_chains=2, subcarriers=3)
    held = {part: channels.held_out(part, scenario, 99).true for part in ("train", "test")}
    found = {
        part: [(stored[1] == h).all(axis=(2, 3, 4)).any(axis=1).argmax() for h in held[part]] for part in held
    }
    assert (
        len(found["train"]) == 6
        and len(set(found["train"])) == 3
        and not set(found["train"]) & set(found["test"])
    )
    assert len(channels.sources("test", scenario, 99)) == len(found["test"]) == 2
    with pytest.raises(raylens.InputError, match="has 3 subcarrier"):
        channels.check(scenario.model_copy(update={"subcarriers": 2}))


def test_the_command_writes_a_precoder_for_each_subcarrier(stored, tmp_path):
    words = f"solve {stored[0]} --axes {AXES} --rf-chains 3 --snr-db 20 --out {tmp_path}/d.npz"
    assert main(words.split()) == 0
    written = np.load(tmp_path / "d.npz")
    design = raylens.load().solve(raylens.read_channels(stored[0], AXES, wideband=True), 3, 20)
    np.testing.assert_allclose(written["precoder"], design.precoder, atol=1e-9)
    assert written["subcarriers"] == 3 and written["file_sample"].tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]
