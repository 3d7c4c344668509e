"""No user of one part is known to another: not as a copy, and not from a moment earlier."""

from dataclasses import replace

import numpy as np
import pytest

from raylens.channels.data import Picks
from raylens.channels.files import load_channels
from raylens.channels.paths import beamspace_from_paths, draw_paths
from raylens.channels.sets import Channels
from raylens.channels.tracks_table import TrackTable
from raylens.config.settings import Scenario
from raylens.errors import InputError

BEAMS = 32


@pytest.fixture
def saved(tmp_path):
    def saved(values, axes="user,beam"):
        np.save(tmp_path / "h.npy", values)
        return load_channels(tmp_path / "h.npy", axes, keep_scale=True)

    return saved


def still(users, seed=0):
    return beamspace_from_paths(*draw_paths(np.random.default_rng(seed), 1, users), BEAMS)[0].T


def moving(tracks, steps):
    """(tracks, steps, beams), with new phases at every step."""
    rng = np.random.default_rng(0)
    gains, directions = draw_paths(rng, 1, tracks, fading=False)
    gains = gains * np.exp(2j * np.pi * rng.random((steps, tracks, 4)))
    directions = directions + np.arange(steps)[:, None, None] * rng.normal(0, 0.1 / BEAMS, (tracks, 4))
    return beamspace_from_paths(gains, directions, BEAMS).transpose(2, 0, 1)


def held(part, users):
    """Which of `users` (…, beams) the part holds, in any scale and phase."""
    picks = Picks(*np.broadcast_arrays(*np.ix_(part.rows, part.subcarriers, range(part.users or 1))))
    h = part.take(Picks(*(index.reshape(-1, 1) for index in picks)), BEAMS)[..., 0]
    cosines = abs(users @ h.conj().T) / np.linalg.norm(h, axis=1) / np.linalg.norm(users, axis=-1)[..., None]
    return (cosines > 1 - 1e-6).any(axis=-1)


@pytest.mark.parametrize("users", [3, 7, 20, 60, 400])
def test_independent_users_are_dealt_out_by_one_permutation(saved, users):
    for seed in range(5):
        h = still(users, seed)
        data, order = saved(h), np.random.default_rng(seed).permutation(users)
        assert data.splits_at_random and "at random, by user" in data.describe_split()
        assert set(np.flatnonzero(held(data.split(seed)[2], h))) == set(order[-max(1, round(users / 5)) :])


@pytest.mark.parametrize("stored", ["exactly", "rescaled", "in single precision", "with four digits"])
def test_a_user_who_is_stored_several_times_counts_once(saved, stored):
    rng, users = np.random.default_rng(1), still(80)
    h = rng.permutation(np.tile(users, (5, 1)))
    if stored != "exactly":
        h = h * rng.normal(size=(400, 2)).view(complex)
    if stored == "in single precision":
        h = h.astype(np.complex64)
    if stored == "with four digits":
        h = np.vectorize(lambda x: float(f"{x:.4g}"))(h.view(float)).view(complex)
    data = saved(h)
    assert (sum(held(part, users) for part in data.split(0)) == 1).all()
    assert not data.splits_at_random and "without 320 copies" in data.describe_split()


@pytest.mark.parametrize("sharing", ["whole samples", "a pool"])
def test_ready_samples_that_share_users_keep_them_on_one_side(saved, sharing):
    rng, users = np.random.default_rng(1), still(80)
    if sharing == "a pool":
        chosen = np.array([rng.choice(80, 4, replace=False) for _ in range(200)])
    else:
        chosen = rng.permutation(np.tile(np.arange(80).reshape(20, 4), (3, 1)))
    data = saved(users[chosen], "sample,user,beam")
    assert (sum(held(part, users) for part in data.split(0)) == 1).all()
    drawn = Channels(data).held_out("test", Scenario(antennas=BEAMS, users=4, rf_chains=4), 10).true
    assert (np.linalg.matrix_rank(drawn) == 4).all()


def test_a_file_of_one_user_and_its_copies_is_refused(saved):
    with pytest.raises(InputError, match="3 or more different users"):
        saved(still(1) * np.arange(1, 9)[:, None]).split(0)


def test_estimates_follow_the_split_of_the_true_channels(saved):
    h = np.tile(still(20), (2, 1))
    estimates = saved(h + 1e-2 * still(40, seed=1))
    channels = Channels(replace(saved(h), estimates=estimates))
    drawn = channels.held_out("test", Scenario(antennas=BEAMS, users=2, rf_chains=2), 10)
    assert 0 < abs(drawn.seen - drawn.true).max() < 0.1


def stored_as(saved, layout, h):
    if layout == "a time axis":
        return saved(h, "user,time,beam")
    if layout == "time as samples":
        return saved(h.swapaxes(0, 1), "sample,user,beam")
    data = saved((h.swapaxes(0, 1) if layout == "step after step" else h).reshape(-1, BEAMS))
    if layout == "a table":
        return replace(data, tracks=TrackTable.of_grid(data.rows.reshape(h.shape[:2])))
    return data


LAYOUTS = ["a time axis", "a table", "track after track", "step after step"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_of_many_tracks_stays_in_one_part(saved, layout):
    h = moving(30, 20)
    parts = np.array([held(part, h) for part in stored_as(saved, layout, h).split(0)])
    assert (parts.sum(axis=0) == 1).all() and (parts == parts[..., :1]).all()
    assert parts.mean(axis=(1, 2)) == pytest.approx([0.6, 0.2, 0.2], abs=0.07)


@pytest.mark.parametrize("tracks", [1, 4])
@pytest.mark.parametrize("layout", [*LAYOUTS, "time as samples"])
def test_few_tracks_are_cut_into_stretches_with_gaps(saved, layout, tracks):
    h = moving(tracks, 100)
    data = stored_as(saved, layout, h)
    assert "stretches" in data.describe_split() and not data.splits_at_random
    for seed in range(3):
        train, validation, test = (held(part, h) for part in data.split(seed))
        assert test.mean() == pytest.approx(0.2) and train.mean() > 0.4 and validation.mean() > 0.1
        for one, other in ((train, test), (validation, test), (train, validation)):
            for track in range(tracks):
                apart = np.flatnonzero(one[track])[:, None] - np.flatnonzero(other[track])
                assert (abs(apart) > 4).all()


def test_a_track_that_is_stored_twice_stays_in_one_part(saved):
    h = moving(10, 20)
    parts = stored_as(saved, "a table", np.concatenate([h, 2j * h])).split(0)
    assert (sum(held(part, h) for part in parts) == 1).all()
    assert [len(part.tracks.lengths) for part in parts] == [12, 4, 4]


@pytest.mark.parametrize("drive", ["drive1", "drive2", "drive7"])
def test_on_a_public_drive_no_test_user_has_a_neighbouring_step_in_training(public_data, drive):
    data = load_channels(public_data / f"drives-73ghz/{drive}.txt")
    for seed in range(5):
        train, _, test = data.split(seed)
        assert np.mean(np.isin(test.rows - 4, train.rows) | np.isin(test.rows + 4, train.rows)) == 0


def test_public_files_of_independent_users_are_split_at_random(public_data):
    assert load_channels(public_data / "factory-60ghz/Info_BM.txt").splits_at_random
    assert load_channels(public_data / "umi-28ghz/h_freq.npy", "sionna").splits_at_random
    berlin = public_data / "berlin-quadriga/BERLIN_UMA_LOS.mat"
    assert load_channels(berlin, "antenna,user", "H").splits_at_random
