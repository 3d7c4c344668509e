"""Moving users in every layout. Each track goes through the five users of `writers`, one of them blocked."""

import os
import struct
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from channels import writers as w

from raylens.channels.files import (
    blocks,
    load_channels,
    numpy_files,
    open_channels,
    read_channels,
    read_tracks,
)
from raylens.cli import main
from raylens.errors import InputError
from raylens.link.lens import lens_matrix

WHO = (np.arange(5) + np.arange(3)[:, None]) % 5  # (tracks, steps); the second track starts blocked
PHYSICAL = w.H[WHO]
TRUE = (PHYSICAL.conj() @ lens_matrix(16).T).transpose(1, 2, 0)  # (steps, beams, tracks)
VALUES = next(w.table_rows())[1:]
TIMES = (8.0, 8.25, 8.5, 8.75, 9.0)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path, **options):
    [h] = read_tracks(path, antennas=16, keep_scale=True, **options)
    return h


def close(values):
    return pytest.approx(values, rel=0, abs=1e-13)


def written(rows, name="a.csv", delimiter=","):
    Path(name).write_text(w.text(rows, delimiter))
    return name


def path_list(users, name="a.txt"):
    blocks = [[[ph, t, p, 0, 0, az, 90 - ze] for p, ph, t, az, ze in w.user_rays(user)] for user in users]
    return written([row for block in blocks for row in [["<ue>"], *block]][1:], name, " ")


def table(header, labels):
    """In shuffled rows. labels(track, step) gives the cells before a ray's values."""
    rows = [[*labels(*place), *ray] for place, user in np.ndenumerate(WHO) for ray in w.user_rays(user)]
    return written([[header, *VALUES], *(rows[n] for n in np.random.default_rng(0).permutation(len(rows)))])


@pytest.mark.parametrize("tracks", [[0, 1, 2], [1, 0, 2], [0, 1], [1, 2]], ids=str)
def test_a_path_list_is_interleaved_even_if_it_starts_or_ends_blocked(tracks):
    assert read(path_list(WHO[tracks].T.flat), interleaved=len(tracks)) == close(TRUE[..., tracks])


def test_files_are_recordings_of_their_own_or_else_time_steps():
    for number in (1, 2):
        path_list(WHO.T.flat, f"drive{number}.txt")
    assert read("drive*.txt", interleaved=3) == close(np.dstack([TRUE, TRUE]))
    for step in range(5):
        np.savez(f"step{step}.npz", **{name: values[WHO[:, step]] for name, values in w.ray_arrays().items()})
    assert read("step*.npz", interleaved=3) == close(TRUE)


def test_a_pool_of_vectors_is_interleaved():
    np.save("h.npy", w.H[WHO.T.ravel()])
    assert read("h.npy", axes="user,antenna,y=Hx", interleaved=3) == close(TRUE)


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("time_s,user", lambda track, step: (TIMES[step], track)),
        ("t,ue", lambda track, step: (step - 2, f"ue{8 + track}")),
        ("frame,vehicle", lambda track, step: (8 + step, track)),
        ("Timestamp,user", lambda track, step: (f"2026-05-01 10:00:0{TIMES[step]}", track)),
        ("episode,scene,rx", lambda track, step: (track // 2, step, track % 2) if track else (9, step, 0)),
        ("frame,slot,user", lambda track, step: (*divmod(step, 2), track)),
        ("time_s,step,user,rx_x", lambda track, step: (TIMES[step], step, track, 0.1 * step + track)),
    ],
)
def test_a_column_gives_the_time_and_a_missing_link_is_blocked(header, labels):
    h = read(table(header, labels), frames=4, users=3, samples=1)
    if header.startswith("episode"):  # each has its own scenes, of which a lone user's blocked one is a gap
        assert h[..., 2] == close(TRUE[:4, :, 0]) and h[..., 1] == close(TRUE[:4, :, 2])
    else:
        assert h == close(TRUE[:4])


def test_users_on_clocks_of_their_own_are_not_blocked_between_their_ticks():
    rows = [[step + user / 3, user, *ray] for user in range(3) for step in range(4) for ray in w.user_rays(0)]
    tracks = load_channels(written([["time_s", "user", *VALUES], *rows])).tracks
    assert tracks.lengths.tolist() == [4, 4, 4] and len(tracks.reached) == 12


def test_a_long_pause_ends_a_track():
    rows = [[time, *w.user_rays(0)[0]] for time in (0, 1, 2, 3, 500, 501, 502)]
    assert load_channels(written([["time_s", *VALUES], *rows])).tracks.lengths.tolist() == [4, 3]


@pytest.mark.parametrize("padding", ["", "NaN", 0])
@pytest.mark.parametrize(
    "name",
    ["{quantity}_{ray}", "{ray}_{quantity}", "x{ray}_{quantity}", "path{ray}_{quantity}", "{quantity}{ray}"],
)
def test_numbered_columns_give_a_link_on_each_line(name, padding):
    header, *users = w.numbered_rows(name, padding)
    rows = [[TIMES[step], track, *users[user][1:]] for (track, step), user in np.ndenumerate(WHO)]
    assert read(written([["time_s", *header], *rows[::-1]])) == close(TRUE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[0].__setitem__(7, "remark"), "one column for the phase"),
        (lambda rows: rows[0].__setitem__(7, "phase_rad_2"), "differ in their names or units"),
        (lambda rows: rows[1].__setitem__(7, ""), "line 2.*column 8"),
    ],
)
def test_numbered_columns_that_lack_a_value_are_refused(change, message):
    change(rows := list(w.numbered_rows()))
    with pytest.raises(InputError, match=message):
        load_channels(written(rows))


@pytest.mark.parametrize("from_horizon", [False, True])
def test_each_link_of_qd_is_a_track(from_horizon):
    links = [w.qd_link(0, track + 1, *users) for track, users in enumerate(WHO)] + [w.qd_link(1, 0, 0, 2)]
    for link in links if from_horizon else ():
        link["AODEL"] = [[90 - zenith for zenith in step] for step in link["AODEL"]]
    w.qd_json(Path("qdOutput.json"), links)
    assert read("qdOutput.json", variable="tx=0") == close(TRUE)


def test_a_flat_list_of_qd_is_one_ray_in_time_if_it_hardly_changes():
    link = w.qd_link(0, 1, *[4] * 6)
    flat = {
        key: np.ravel(values).tolist() if isinstance(values, list) else values for key, values in link.items()
    }
    w.qd_json(Path("qdOutput.json"), [flat])
    assert read("qdOutput.json") == close(TRUE[[4] * 6, :, :1])
    w.qd_json(Path("qdOutput.json"), [flat | {"TARGET": 0}])
    with pytest.raises(InputError, match="targets"):
        read("qdOutput.json")


def test_sionnas_tracks_may_fade_and_end_blocked():
    fading = w.H[w.REACHED, :, None] * 0.97 ** np.arange(30)
    fading[0, :, -3:] = 0
    np.save("h.npy", fading[:, None, None, :, :, None])
    assert read("h.npy", axes="sionna") == close((lens_matrix(16) @ fading.conj()).T)


def test_a_trace_of_ns3_is_one_track():
    path = written(w.ns3_rows(), "any name.txt")
    assert read(path) == close(TRUE[..., :1])
    written(list(w.ns3_rows())[:-1], path)
    with pytest.raises(InputError, match=r"ns-3.*truncated"):
        read(path)


def test_a_receiver_of_raymobtime_keeps_its_index():
    rays = np.stack(
        [w.POWER, w.DELAY, w.ZENITH, w.AZIMUTH, w.ZENITH, w.AZIMUTH, 0 * w.POWER, w.PHASE], axis=2
    )
    with h5py.File("episode.hdf5", "w") as file:
        file["allEpisodeData"] = rays[WHO.T]
    assert read("episode.hdf5") == close(TRUE)


@pytest.mark.parametrize(
    ("values", "axes", "tracks"),
    [
        (PHYSICAL, "user,time,antenna,y=Hx", 3),
        (PHYSICAL.T, "antenna,time,user,y=Hx", 3),
        (PHYSICAL, "sample,time,antenna,y=Hx", 3),
        (PHYSICAL[0], "time,antenna,y=Hx", 1),
        (PHYSICAL[0].copy().view(float), "time,antenna,complex,y=Hx", 1),
        (PHYSICAL.swapaxes(1, 2)[None, :, None, None, :, :, None], "sionna", 3),
    ],
)
def test_an_axis_gives_the_time_and_blocked_steps_stay(values, axes, tracks):
    np.save("h.npy", values)
    assert read("h.npy", axes=axes) == close(TRUE[..., :tracks])
    pool = read_channels("h.npy", axes, users=4 * tracks, samples=1)
    assert np.allclose((abs(pool) ** 2).sum(axis=1).mean(), 1) and pool.any(axis=1).all()


def dynamic_scenario(stations):
    def station(step, gain):
        return {"user": w.cell([{"channel": gain * w.H[[user]]} for user in WHO[:, step]])}

    scenes = [w.cell([station(step, gain) for gain in range(1, stations + 1)]) for step in range(5)]
    return {"DeepMIMO_dataset": w.cell(scenes)}


@pytest.mark.parametrize("write", [w.mat5, w.mat73])
def test_the_scenes_of_deepmimo_are_time_steps(write):
    write(Path("a.mat"), dynamic_scenario(1))
    assert read("a.mat", axes="deepmimo") == close(TRUE)
    write(Path("a.mat"), dynamic_scenario(2))
    with pytest.raises(InputError, match=r"several base stations.*'DeepMIMO_dataset\{:\}\{1\}'"):
        read("a.mat", axes="deepmimo")
    assert read("a.mat", axes="deepmimo", variable="DeepMIMO_dataset{:}{2}") == close(2 * TRUE)


def test_tracks_on_a_band_and_a_planar_array():
    options = {"interleaved": 3, "array": "2x8", "subcarriers": 2, "bandwidth": 2e7}
    lower = (w.responses(2, 8) * np.exp(2j * np.pi * 1e7 * np.nan_to_num(w.DELAY))[:, None]).sum(axis=2)
    expected = (lower[WHO].conj() @ np.kron(lens_matrix(2), lens_matrix(8)).T).transpose(1, 2, 0)
    h = read(path_list(WHO.T.flat), **options)
    assert h.shape == (5, 2, 16, 3) and h[:, 0] == close(expected)
    apart = read("a.txt", wideband=False, **options)
    assert apart == close(h[:, 0]) or apart == close(h[:, 1])


def test_a_matlab_table_is_named():
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    w.mat5(Path("a.mat"), {"positions": np.ones((4, 3))})
    parts = element(6, struct.pack("<II", 17, 0)) + b"".join(
        element(1, x) for x in (b"rays", b"MCOS", b"table")
    )
    Path("a.mat").write_bytes(Path("a.mat").read_bytes() + element(14, parts))
    with pytest.raises(InputError, match=r"'rays', a MATLAB table.*writetable"):
        read("a.mat")


@pytest.mark.parametrize(
    ("write", "options", "message"),
    [
        (lambda: path_list(WHO.T.flat), {}, "no time steps.*--interleaved"),
        (lambda: path_list(WHO.T.flat), {"interleaved": 4}, "no whole number of time steps"),
        (lambda: path_list(WHO.T.flat), {"interleaved": 3, "frames": 6}, "at most 5 time steps"),
        (lambda: path_list(WHO.T.flat), {"interleaved": 3, "speed": 1}, "leave out speed"),
        (lambda: written(w.ns3_rows()), {"interleaved": 5}, "leave out --interleaved"),
        (lambda: np.save("h.npy", PHYSICAL) or "h.npy", {}, "user,time,antenna"),
    ],
)
def test_what_cannot_give_the_tracks_is_named(write, options, message):
    with pytest.raises(InputError, match=message):
        read(write(), **options)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("axes", ["user,time,beam", "time,user,beam", "user,beam,time", "time,beam"])
def test_long_tracks_are_streamed_in_one_pass(monkeypatch, axes, order):
    sizes = {"user": 4, "time": 3000, "beam": 64}
    values = np.random.default_rng(0).normal(size=(*(sizes[name] for name in axes.split(",")), 2)) @ [1, 1j]
    np.save("h.npy", np.asarray(values, order=order))
    options = {"axes": axes, "frames": 30, "users": 2, "samples": 1, "seed": 3}
    whole = read_tracks("h.npy", **options)
    sizes_read, read_range = [], numpy_files._read_range

    def counted(*arguments):
        sizes_read.append((found := read_range(*arguments)).size)
        return found

    monkeypatch.setattr(blocks, "BLOCK_VALUES", 4096)
    monkeypatch.setattr(numpy_files, "_PIECE_BYTES", 2**16)
    monkeypatch.setattr(numpy_files, "_read_range", counted)
    tracemalloc.start()
    streamed = read_tracks("h.npy", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.allclose(streamed, whole) and peak < values.nbytes / 3 and sum(sizes_read) < 1.1 * values.size


def test_blocks_of_time_give_one_fingerprint_in_any_order_of_axes(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 100)
    found = set()
    for values, axes in [
        (PHYSICAL, "user,time,antenna"),
        (PHYSICAL.swapaxes(0, 1).copy(), "time,user,antenna"),
    ]:
        np.save("h.npy", values)
        with open_channels("h.npy", axes) as data:
            found.add((data.fingerprint, load_channels("h.npy", axes).fingerprint))
    assert len(found) == 1


def test_inspect_speaks_of_time_steps_and_draws_tracks(capsys):
    np.save("h.npy", w.H[w.REACHED][WHO % 4])
    assert main(["inspect", "h.npy", "--axes", "user,time,antenna", "--out", "h.svg"]) == 0
    printed = capsys.readouterr().out
    assert "3, of 5 time steps each" in printed and "subcarrier" not in printed
    assert "Time step" in Path("h.svg").read_text() and "Track 2" in Path("h.svg").read_text()


def test_a_public_drive_has_its_known_beams(tmp_path):
    drive = Path(os.environ.get("RAYLENS_TEST_DATA", tmp_path), "drives-73ghz", "drive1.txt")
    if not drive.exists():
        pytest.skip("needs the public channel files")
    [h] = read_tracks(drive, antennas=64, interleaved=4, facing=90)
    assert h.shape == (190, 64, 4) and abs(h[[0, 95, 189], :, 0]).argmax(axis=1).tolist() == [21, 7, 4]
