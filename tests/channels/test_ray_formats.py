"""NYUSIM, Q-D and arrays of rays, in the forms that `writers.RAY_FILES` does not have."""

import json

import numpy as np
import pytest
from channels import writers as w

from raylens.channels.files import load_channels, read_channels
from raylens.errors import InputError

EXPECTED = pytest.approx(w.EXPECTED, rel=0, abs=1e-14)


def read(path, **options):
    return read_channels(path, antennas=16, keep_scale=True, **options)[0]


@pytest.mark.parametrize("header", [[], [w.NYUSIM_HEADER]])
@pytest.mark.parametrize(
    ("runs", "distances"), [((1, 2, 1, 2, 3), [100] * 5), ((1, 1, 1, 1, 1), (45, 52, 59, 66, 73))]
)
def test_joined_outputs_of_nyusim_keep_their_links(tmp_path, header, runs, distances):
    (tmp_path / "all.txt").write_text(w.text([*header, *w.nyusim_rows(runs, distances)], "\t"))
    assert read(tmp_path / "all.txt") == EXPECTED


def test_nyusims_header_may_come_again_between_its_outputs(tmp_path):
    rows = sorted([*w.nyusim_rows([1] * 5, [100] * 5)][:3])
    (tmp_path / "all.txt").write_text(w.text([w.NYUSIM_HEADER, *rows] * 3, "\t"))
    assert read(tmp_path / "all.txt") == pytest.approx(w.EXPECTED[:, [0, 0, 0]], rel=0, abs=1e-14)


def test_nyusims_header_may_have_lost_its_tabs(tmp_path):
    (tmp_path / "a.txt").write_text(w.text([w.NYUSIM_HEADER, *w.nyusim_rows()], "  "))
    assert read(tmp_path / "a.txt") == EXPECTED


def test_nyusims_other_files_are_named_for_what_they_are(tmp_path):
    for name, message in [("OmniPDP1.txt", "no directions"), ("DirPDPInfo.txt", "NYUSIM's rays have 11")]:
        (tmp_path / name).write_text("1 45.5 -80 110 2.5\n2 50.5 -82 112 3.5\n")
        with pytest.raises(InputError, match=message):
            load_channels(tmp_path / name)


def test_each_time_step_of_qd_is_a_user_of_one_transmitter(tmp_path):
    links = [w.qd_link(1, 0, 3, 2), w.qd_link(0, 1, 0, 1, 2), w.qd_link(0, 2, 3, 4)]
    links[2]["Delay"][1] = links[2]["Delay"][1][0]  # a single ray
    other_keys = [{key.replace("_", "").lower(): value for key, value in link.items()} for link in links]
    w.qd_json(tmp_path / "lines.json", links)
    (tmp_path / "list.json").write_text(json.dumps(other_keys, indent=2))
    for path in tmp_path.iterdir():
        assert read(path, variable="tx=0") == EXPECTED
        assert len(load_channels(path, variable="tx=0,step=0")) == 2


def qd_with_phases(path, phases):
    """phases: in radians, (users, paths)."""
    links = [w.qd_link(0, user + 1, user) for user in range(5)]
    w.qd_json(
        path,
        [link | {"Phase": [own[:n].tolist()]} for link, own, n in zip(links, phases, w.COUNTS, strict=True)],
    )
    return path


def with_phases(phases):
    return pytest.approx(w.beamspace(w.responses(phase=np.degrees(phases)).sum(axis=2)), rel=0, abs=1e-13)


@pytest.mark.parametrize("last", [np.pi, 1.234], ids=["specular", "diffuse"])
def test_qds_phases_get_those_of_the_delays(tmp_path, last):
    reflections = np.tile([0, np.pi, last], (5, 1))
    path = qd_with_phases(tmp_path / "qdOutput.json", reflections)
    assert read(path, carrier=60e9) == with_phases(reflections - 2 * np.pi * 60e9 * w.DELAY)
    with pytest.raises(InputError, match="give --carrier"):
        read(path)


@pytest.mark.parametrize("carrier", [None, 60.123e9])
def test_qds_phases_that_hold_the_delays_are_taken_as_they_are(tmp_path, carrier):
    phases = ([0, np.pi, np.pi] + 2 * np.pi * 60.123e9 * w.DELAY) % (2 * np.pi)
    assert read(qd_with_phases(tmp_path / "qdOutput.json", phases), carrier=carrier) == with_phases(phases)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"H": [[1, 2], [3, 4]]}', "is JSON.*lacks TX"),
        ("[[1, 2], [3, 4]]", "is JSON"),
        (json.dumps(w.qd_link(0, 1, 0))[:-20], "JSON that is truncated"),
        (json.dumps(w.qd_link(0, 1, 0) | {"Gain": [[-80]]}), "equally many"),
    ],
)
def test_other_json_is_refused_as_json(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        load_channels(tmp_path / "a.txt")


def each(change, padding=np.nan):
    return {name: change(values) for name, values in w.ray_arrays(padding).items()}


def per_user(values):
    return [row[None, :count] for row, count in zip(values, w.COUNTS, strict=True)]


@pytest.mark.parametrize("write", [w.mat5, w.mat73, w.octave_text])
@pytest.mark.parametrize(
    "variables",
    [
        w.ray_arrays(),
        each(np.transpose),
        w.ray_arrays(-7) | {"npaths": np.array([w.COUNTS], float)},
        w.ray_arrays() | {"aodEl": w.ZENITH},
        {"ue": w.struct_array(**each(per_user))},
        each(lambda values: w.cell(per_user(values))),
        each(lambda values: values[w.PRESENT][:, None]) | {"user": 1.0 * np.nonzero(w.PRESENT)[0][:, None]},
    ],
)
def test_arrays_of_rays_however_they_are_padded_or_nested(tmp_path, write, variables):
    write(tmp_path / "a.mat", variables)
    assert read(tmp_path / "a.mat") == EXPECTED


def test_many_paths_of_few_users_need_more_than_their_shape(tmp_path):
    power, phase, azimuth = np.random.default_rng(0).uniform([-90, -180, -60], [-70, 180, 60], (280, 10, 3)).T
    np.savez(tmp_path / "a.npz", power=power, phase=phase, azimuth=azimuth)
    with pytest.raises(InputError, match="10 users or 280"):
        load_channels(tmp_path / "a.npz")
    np.savez(tmp_path / "a.npz", power=-np.sort(-power, axis=0), phase=phase, azimuth=azimuth)
    assert len(load_channels(tmp_path / "a.npz")) == 280


def test_users_come_first_where_nothing_shows_the_axis_of_paths(tmp_path):
    np.savez(tmp_path / "a.npz", **each(lambda values: values[[0, 3]]))
    assert "is read as 2 users with 3 paths" in load_channels(tmp_path / "a.npz").describe()


def test_rays_that_lack_a_direction_are_named_for_what_they_are(tmp_path):
    np.savez(tmp_path / "a.npz", power=w.POWER, phase=w.PHASE, delay=w.DELAY)
    with pytest.raises(InputError, match=r"seems to hold rays.*aod_azimuth_deg"):
        load_channels(tmp_path / "a.npz")


def test_channels_beside_their_users_directions_are_no_rays(tmp_path):
    np.savez(tmp_path / "a.npz", H=w.H.view(float), power=np.ones(5), azimuth=np.ones(5))
    with pytest.raises(InputError, match="user,antenna,complex"):
        read(tmp_path / "a.npz", axes="user,antenna")


def test_channels_with_their_rays_beside_them_are_read_as_asked(tmp_path):
    np.savez(tmp_path / "a.npz", H=w.G, **w.ray_arrays())
    with pytest.raises(InputError, match="ambiguous"):
        read(tmp_path / "a.npz")
    assert read(tmp_path / "a.npz", axes="antenna,user") == EXPECTED
    assert read(tmp_path / "a.npz", variable="aodAz") == EXPECTED
