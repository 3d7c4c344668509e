"""Stretches of a file's tracks. Each channel is tagged with its track and its step."""

from dataclasses import replace

import numpy as np
import pytest

from raylens.channels.file_tracks import FileTracks, steps_as_users
from raylens.channels.files import load_channels, open_channels
from raylens.channels.tracks_table import BLOCKED, TrackTable
from raylens.errors import InputError

TRACKS, STEPS = 4, 10
TAGS = 1 + np.arange(TRACKS)[:, None] + 1j * np.arange(STEPS)


@pytest.fixture
def path(tmp_path):
    np.save(tmp_path / "h.npy", TAGS[:, :, None, None] * [[1, 0], [2, 0], [3, 0]])
    return tmp_path / "h.npy"


@pytest.fixture
def data(path):
    return load_channels(path, "user,time,subcarrier,beam", keep_scale=True)


def tags(data, samples, frames, users):
    tracks = FileTracks(data)
    h = tracks.take(tracks.draw_picks(np.random.default_rng(0), samples, frames, users), 2)
    assert h.shape == (samples, frames, 3, 2, users) and np.array_equal(h[:, :, 2], 3 * h[:, :, 0])
    return h[:, :, 0, 0]


@pytest.mark.parametrize("form", [lambda data: data, steps_as_users])
def test_users_are_consecutive_steps_of_different_tracks(data, form):
    drawn = tags(form(data), 50, 6, 3)
    assert (np.diff(drawn, axis=1) == 1j).all() and set(drawn[:, 0].flat) == set(TAGS[:, :5].flat)
    assert all(len(set(sample.real)) == 3 for sample in drawn[:, 0])


def test_users_who_share_a_track_start_far_apart(data):
    for sample in tags(data, 20, 3, 8)[:, 0]:
        assert (np.diff(np.sort(sample).reshape(TRACKS, 2)) == 4j).all()
    assert set(tags(data, 1, 9, 8)[0, 0]) == set(TAGS[:, :2].flat)


def test_the_users_of_a_ready_sample_stay_together(tmp_path):
    np.save(tmp_path / "h.npy", TAGS.reshape(2, 2, STEPS, 1, 1) * [[1, 0], [2, 0], [3, 0]])
    data = load_channels(tmp_path / "h.npy", "sample,user,time,subcarrier,beam", keep_scale=True)
    assert (np.diff(tags(data, 20, 3, 2), axis=2) == 1).all()
    assert set(tags(steps_as_users(data), 1, STEPS, TRACKS).flat) == set(TAGS.flat)


def test_a_blocked_step_is_zeros_and_no_stretch_is_blocked_throughout(data):
    reached = np.broadcast_to(np.arange(STEPS) % 6 < 2, (TRACKS, 1, STEPS))
    drawn = tags(steps_as_users(data, reached), 50, 3, 2)
    assert drawn.any(axis=1).all() and set(drawn.flat) == {0, *TAGS[reached[:, 0]]}


def test_a_file_that_stays_open_gives_the_same_stretches(path, data):
    with open_channels(path, "user,time,subcarrier,beam", keep_scale=True) as streamed:
        assert np.array_equal(tags(steps_as_users(streamed), 5, 4, 2), tags(data, 5, 4, 2))


def test_a_part_of_the_tracks_gives_only_its_own_steps(data):
    pool = steps_as_users(data)
    table = pool.tracks.where((pool.tracks.step < 3) | (pool.tracks.step > 5))
    assert table.lengths.tolist() == [3, 4] * TRACKS
    part = replace(pool.subset(table.reached), tracks=table.renumbered(table.reached))
    assert set(tags(part, 30, 4, 2).flat) == set(TAGS[:, 6:].flat)


def test_joined_tables_keep_their_blocked_steps():
    table = TrackTable.of_grid(np.array([[0, BLOCKED, 1]]))
    assert TrackTable.joined([table, table], [0, 2]).rows.tolist() == [0, BLOCKED, 1, 2, BLOCKED, 3]


@pytest.mark.parametrize(
    ("users", "frames", "message"),
    [(1, 11, "at most 10 time steps"), (5, 10, "too few for 5 users"), (1, 0, "frames must be")],
)
def test_sizes_that_the_tracks_lack_are_refused(data, users, frames, message):
    with pytest.raises(InputError, match=message):
        FileTracks(data).check(2, users, frames)
