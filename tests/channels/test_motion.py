"""Tracks in a study's sets: generated, from a file, and from 3GPP."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from raylens.channels import tr38901
from raylens.channels.files import load_channels, read_tracks
from raylens.channels.median_user import user_energies
from raylens.channels.motion import moving_paths
from raylens.channels.sets import PARTS, Channels
from raylens.channels.tracks_table import BLOCKED, TrackTable
from raylens.config.settings import Scenario
from raylens.errors import InputError
from raylens.evaluation.scoring import EvaluationSet
from raylens.evaluation.statistics import mean_interval
from raylens.link.lens import AntennaArray, lens_matrix

SMALL = {"antennas": 16, "users": 2, "rf_chains": 2, "frames": 5}


def motion(samples=100, **settings):
    """Magnitudes and directions, each (frames, samples, users, rays)."""
    rng, scenario = np.random.default_rng(0), Scenario(**SMALL | {"frames": 200} | settings)
    frames = list(moving_paths(rng, scenario, samples, partial(Channels()._generated_paths, rng)))
    return np.abs([paths.gains for paths in frames]), np.array([paths.directions for paths in frames])


@pytest.mark.parametrize(
    "settings, beams", [({}, 0.07), ({"speed": 14}, 0.14), ({"distance": 64, "frame_length": 0.005}, 0.0175)]
)
def test_directions_drift_smoothly_by_speed_times_frame_length_over_distance(settings, beams):
    steps = 64 * np.diff(motion(scatterer_lifetime=None, **settings)[1], axis=0)
    assert np.sqrt(np.mean(steps**2)) == pytest.approx(beams, rel=0.06)
    assert np.corrcoef(steps[0].ravel(), steps[1].ravel())[0, 1] > 0.99


def test_a_line_of_sight_is_blocked_once_a_second_for_a_fifth_of_one():
    sight = motion(fading=False)[0][..., 0]
    blocked = sight < 0.5
    np.testing.assert_allclose(20 * np.log10(sight[blocked]), -25)
    assert blocked[1:][~blocked[:-1]].mean() == pytest.approx(0.01, rel=0.15)
    assert (~blocked[1:])[blocked[:-1]].mean() == pytest.approx(0.05, rel=0.15)
    assert motion(5, fading=False, blockage_interval=None)[0][..., 0] == pytest.approx(1)


def test_scatterers_last_a_second_and_keep_their_mean_power():
    sizes = motion()[0][..., 1:]
    assert np.mean(abs(np.diff(sizes, axis=0)) > 1e-9) == pytest.approx(0.01, rel=0.1)
    assert np.mean(sizes[-1] ** 2) == pytest.approx(0.1, rel=0.15)


def test_a_cluster_moves_and_is_replaced_as_a_whole_near_its_user():
    sizes, directions = motion(10, cluster_spread=0.001, echo_spread=0.1, speed=1, scatterer_lifetime=0.1)
    steps, replaced = (np.diff(x[..., 1:], axis=0).reshape(-1, 10) for x in (directions, sizes))
    replaced = abs(replaced) > 1e-12
    assert (replaced == replaced[:, :1]).all() and 0.08 < replaced.mean() < 0.12
    kept = steps[~replaced[:, 0]]
    assert np.ptp(kept, axis=1).max() < 1e-12 < abs(kept).min()
    assert abs(directions - directions[..., :1]).max() < 0.09


def test_a_generated_track_keeps_its_beams_but_not_its_phases():
    h = Channels().tracks("test", Scenario(**SMALL | {"paths": 0, "blockage_interval": None}), 100).true
    np.testing.assert_allclose(abs(h[:, 1]), abs(h[:, 0]), atol=0.2)
    assert abs(np.mean(h[:, 1] * h[:, 0].conj())) < 0.2 * np.mean(abs(h) ** 2)


def test_generated_tracks_go_with_a_band_a_planar_array_errors_and_weights():
    exact = Scenario(
        **SMALL, rows=2, polarisations=2, subcarriers=3, cluster_spread=0.02, scatterer_lifetime=0.02
    )
    rough = exact.model_copy(update={"pilot_snr_db": 20, "angular_error": 0.01, "weights": 0.5})
    tracks = Channels().tracks("test", rough, 40)
    assert tracks.seen.shape == tracks.true.shape == (40, 5, 3, 16, 2) and tracks.weights.shape == (40, 2)
    assert np.mean(abs(tracks.seen - tracks.true) ** 2) == pytest.approx(0.01, rel=0.1)
    np.testing.assert_array_equal(tracks.true, Channels().tracks("test", exact, 40).true)
    np.testing.assert_array_equal(tracks.frame(3).true, tracks.true[:, 3])
    assert not np.allclose(tracks.true, Channels().tracks("validation", exact, 40).true)
    assert Channels().held_out("test", rough, 7).true.shape == (7, 3, 16, 2)


def test_the_channels_of_a_study_are_frames_from_all_along_the_tracks():
    scenario = Scenario(**SMALL | {"frames": 50}, paths=0, fading=False, sector=1e-6, speed=150, distance=300)
    h = lens_matrix(16).conj().T @ Channels().held_out("test", scenario, 300).true
    directions = np.angle(h[:, 1] / h[:, 0]) / (2 * np.pi)
    assert directions.std() == pytest.approx(150 * 0.01 / 600 * 50 / np.sqrt(3), rel=0.15)


def numbered(tmp_path, tracks, steps, subcarriers=1):
    """Random users whose first two beams give the track and the step."""
    h = np.random.default_rng(0).normal(size=(tracks, steps, subcarriers, 32)).view(complex)
    h[..., 0], h[..., 1] = 1e-3 * np.arange(1, tracks + 1)[:, None, None], 1e-3 * np.arange(steps)[:, None]
    np.save(tmp_path / "h.npy", h)
    return load_channels(tmp_path / "h.npy", "user,time,subcarrier,beam", keep_scale=True)


def numbers(h):
    return np.round(1e3 * h[..., 0, :].real).astype(int), np.round(1e3 * h[..., 1, :].real).astype(int)


@pytest.mark.parametrize("tracks, subcarriers", [(20, 1), (20, 3), (2, 1), (2, 3)])
def test_a_files_tracks_run_forward_in_time_and_no_step_is_in_two_parts(tmp_path, tracks, subcarriers):
    channels, seen = Channels(numbered(tmp_path, tracks, 50, subcarriers)), []
    for part in PARTS:
        h = channels.tracks(part, Scenario(**SMALL, subcarriers=subcarriers), 30).true
        assert h.shape == ((30, 5, 3, 16, 2) if subcarriers > 1 else (30, 5, 16, 2))
        track, step = numbers(h)
        assert (np.diff(track, axis=1) == 0).all() and (np.diff(step, axis=1) == 1).all()
        seen.append(set(zip(track.flat, step.flat, strict=True)))
    assert not (seen[0] & seen[1] or seen[0] & seen[2] or seen[1] & seen[2])


def test_a_blocked_step_is_zeros_in_a_track_and_never_a_channel_by_itself(tmp_path):
    pool = numbered(tmp_path, 20, 9).as_pool(by_step=True)
    table = TrackTable(np.where(pool.tracks.step % 3 == 1, BLOCKED, pool.tracks.rows), pool.tracks.lengths)
    channels = Channels(replace(pool, rows=table.reached, tracks=table))
    h = channels.tracks("test", Scenario(**SMALL | {"frames": 9}), 3).true
    assert (h.any(axis=2) == (np.arange(9) % 3 != 1)[:, None]).all()
    drawn = channels.held_out("test", Scenario(**SMALL), 50).true
    sources = channels.sources("test", Scenario(**SMALL), 50)
    assert drawn.any(axis=1).all() and len(set(zip(numbers(drawn)[0].flat, sources.flat, strict=True))) == 4


def test_frames_of_one_track_do_not_count_as_independent(tmp_path):
    def width(tracks):
        channels = Channels(numbered(tmp_path, tracks, 50))
        score = EvaluationSet(Scenario(**SMALL), 200, 0).score(channels, "mm-zf")
        track, step = numbers(channels.held_out("test", Scenario(**SMALL), 200).true)
        of_the_tracks = (track + step / 100).sum(axis=1)
        shared, alone = (mean_interval(of_the_tracks, sources) for sources in (score.sources, None))
        return (shared.high - shared.low) / (alone.high - alone.low)

    assert 3 < width(40) < width(2) == np.inf


def test_what_has_no_such_tracks_is_refused(tmp_path):
    with pytest.raises(InputError, match="at most 10 time steps, not 11"):
        Channels(numbered(tmp_path, 2, 50)).check(Scenario(**SMALL | {"frames": 11}), ("test",))
    with pytest.raises(InputError, match="has no time steps"):
        Channels(numbered(tmp_path, 20, 1)).check(Scenario(**SMALL))
    with pytest.raises(InputError, match="move as the file has it"):
        Channels(numbered(tmp_path, 20, 9)).check_acts([Scenario(**SMALL)], ["speed"])
    with pytest.raises(ValueError, match="give only one"):
        Scenario(**SMALL, slots=2)


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(tr38901, "cache_folder", lambda: tmp_path)


def test_3gpp_directions_drift_as_the_geometry_says(monkeypatch):
    """In the office, where nearly every user has a line of sight."""
    topologies, along_tracks = [], tr38901.along_tracks
    monkeypatch.setattr(
        tr38901, "along_tracks", lambda *given: topologies.append(along_tracks(*given)) or topologies[-1]
    )
    link = tr38901.Link("inh", False, AntennaArray(1, 32), 28e9, (0.0,), frames=5, step=0.5)
    first_paths = tr38901.impulse_response(link, (0, 0))[0][..., 0].reshape(20, 5, 32)
    found = abs(np.fft.fft(first_paths, 4096)).argmax(axis=2) / 4096
    (topology,) = topologies
    apart = (topology.user_places - topology.station_places).numpy()
    yaw = topology.station_orientations[..., 0].numpy()
    expected = (apart[..., 1] * np.cos(yaw) - apart[..., 0] * np.sin(yaw)) / np.linalg.norm(apart, axis=2) / 2
    drift, expected_drift = ((x[:, -1] - x[:, 0] + 0.5) % 1 - 0.5 for x in (found, expected))
    assert np.linalg.norm(np.diff(apart, axis=1), axis=2) == pytest.approx(0.5, abs=1e-4)
    assert np.median(abs(expected_drift)) > 0.02 and np.median(abs(drift / expected_drift - 1)) < 0.05


def test_3gpp_tracks_keep_their_beams_from_frame_to_frame_on_a_band(own_cache):
    band = {"subcarriers": 2, "bandwidth": 1e7}
    h = read_tracks("3gpp:umi+pathloss", frames=5, users=10, samples=2, antennas=32, speed=1, **band)
    assert h.shape == (2, 5, 2, 32, 10) and user_energies(h).mean() == pytest.approx(1)
    shapes = abs(h) / np.linalg.norm(h, axis=3, keepdims=True)
    assert (
        np.median((shapes[:, 1:] * shapes[:, :-1]).sum(axis=3))
        > 0.85
        > np.median((shapes[0] * shapes[1]).sum(axis=2)) + 0.4
    )


def test_a_study_has_3gpp_tracks_of_its_own_in_each_part(own_cache):
    channels, scenario = (
        Channels(load_channels("3gpp:rma", keep_scale=True)),
        Scenario(**SMALL | {"antennas": 2, "frames": 2}),
    )
    channels.check(scenario)
    assert [len(channels.part(part, scenario)) for part in PARTS] == [150, 50, 50]
    tracks = channels.tracks("test", scenario, 3).true
    assert tracks.shape == (3, 2, 2, 2) and channels.held_out("test", scenario, 3).true.shape == (3, 2, 2)
    assert not np.allclose(tracks[:, 0], tracks[:, 1])
    still = channels.tracks("test", scenario.model_copy(update={"speed": 0.0}), 3).true
    np.testing.assert_allclose(still[:, 0], still[:, 1], atol=0.02)
