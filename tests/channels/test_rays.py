import numpy as np
import pytest
from channels import writers as w

from raylens.channels.files import load_channels, rays, read_channels
from raylens.channels.files.folders import source_files
from raylens.errors import InputError


def read(path, **options):
    return read_channels(path, keep_scale=True, **options)


def close(values):
    return pytest.approx(values, rel=0, abs=1e-14)


@pytest.fixture(params=w.RAY_FILES)
def ray_file(request, tmp_path):
    w.RAY_FILES[request.param](tmp_path / request.param)
    return tmp_path / request.param


def test_rays_give_the_conjugate_of_the_physical_channel_on_any_array(ray_file):
    assert read(ray_file, antennas=16)[0] == close(w.EXPECTED)
    planar = w.beamspace(w.responses(4, 8).sum(axis=2), rows=4)
    assert read(ray_file, array="4x8")[0] == close(planar)
    assert read(ray_file, array=(4, 8, 2))[0] == close(np.vstack([planar, planar]) / np.sqrt(2))
    assert read(ray_file.parent, antennas=16)[0] == close(w.EXPECTED)
    assert {*source_files(ray_file)} == {*ray_file.parent.iterdir()}


def test_delays_give_subcarriers(ray_file):
    turns = [np.exp(-2j * np.pi * f * np.nan_to_num(w.DELAY)) for f in (-2e7, -1e7, 0, 1e7)]
    expected = np.array([w.beamspace((w.A * turn[:, None]).sum(axis=2)) for turn in turns])
    assert read(ray_file, antennas=16, subcarriers=4, bandwidth=4e7)[0] == close(expected)


def test_facing_turns_the_array(tmp_path):
    header, *rows = w.table_rows()
    turned = [[*row[:4], row[4] + 90, row[5]] for row in rows]
    (tmp_path / "a.csv").write_text(w.text([header, *turned], ","))
    assert read(tmp_path / "a.csv", antennas=16, facing=90)[0] == close(w.EXPECTED)
    np.save(tmp_path / "h.npy", w.G)
    with pytest.raises(InputError, match="leave out --facing"):
        read(tmp_path / "h.npy", axes="antenna,user", facing=90)


def test_the_limit_on_paths_holds(ray_file, monkeypatch):
    monkeypatch.setattr(rays, "MAX_PATH_SLOTS", 11)
    with pytest.raises(InputError, match="paths is over 11"):
        load_channels(ray_file)


@pytest.mark.parametrize(
    "write", [lambda path: path.write_text(w.text(w.insite_rows(False))), lambda path: w.raymobtime(path, 7)]
)
def test_missing_phases_come_from_the_delays(tmp_path, caplog, write):
    write(tmp_path / "old")
    with pytest.raises(InputError, match=r"no phases.*--carrier"):
        load_channels(tmp_path / "old")
    expected = w.beamspace(w.responses(phase=-360 * 28e9 * w.DELAY).sum(axis=2))
    assert read(tmp_path / "old", antennas=16, carrier=28e9)[0] == close(expected)
    assert "come from the delays" in caplog.text


@pytest.mark.parametrize(
    ("header", "convert"),
    [
        (
            "UE ID;Power [W];Phase (rad);AoDAzimuth;AoDElevation",
            lambda p, g, a, z: [abs(g) ** 2, np.angle(g), a, 90 - z],
        ),
        (
            "rx;gain_real;gain_imag;phi_t_rad;theta_t_rad",
            lambda p, g, a, z: [g.real, g.imag, *np.radians([a, z])],
        ),
        ("receiver;gain;AoD;ZoD;AoA;ZoA", lambda p, g, a, z: [g, a, z, 10, 85]),
        (
            "user;path loss (dB);phase;azimuth;zenith;kind",
            lambda p, g, a, z: [30 - p, np.angle(g, True), a, z, "LOS"],
        ),
        (
            "user;amplitude;phase;azimuth;zenith\n-;-;rad;deg;deg",
            lambda p, g, a, z: [abs(g), np.angle(g), a, z],
        ),
    ],
)
def test_a_header_names_the_quantities_and_units(tmp_path, header, convert):
    rows = [
        [f"ue{user + 8}", *convert(power, 10 ** (power / 20 - 1.5) * np.exp(1j * np.radians(phase)), *angles)]
        for user in w.REACHED
        for power, phase, _, *angles in w.user_rays(user)
    ]
    (tmp_path / "a.csv").write_text(f"{header}\n{w.text(rows[::-1], ';')}ue9;;\n")
    assert read(tmp_path / "a.csv", antennas=16)[0] == close(w.EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("user,power,phase,az,el\n1,-80,0,10,120\n", "call them zenith"),
        ("user,gain,phase,az,el\n1,0.5,0,10,20\n", "no unit"),
        ("user,power,az,el\n1,-80,10,20\n", "neither phases nor delays"),
        ("user,power,phase,az,phi\n1,-80,0,10,20\n", "both look like the azimuth"),
        ("user,tx,power,phase,az\n1,1,-80,0,10\n1,2,-80,0,10\n", "2 transmitters"),
        ("user,power,phase,az\n1,-80,0,10\n1,-80,0", "line 3"),
        ("user,power_w,phase,az\n1,-80,0,10\n", "power is nan"),
        (w.text(list(w.insite_rows())[:20]), "truncated"),
        (w.text(w.insite_rows()).replace("\n1 3\n", "\n1 2\n"), "a path more"),
    ],
)
def test_doubtful_rays_are_refused(tmp_path, content, message):
    (tmp_path / "a").write_text(content)
    with pytest.raises(InputError, match=message):
        load_channels(tmp_path / "a")


def test_a_spreadsheet_may_leave_points_in_the_delays(tmp_path):
    rows = [
        [cell if "e" in cell else cell.replace(".", ",") for cell in map(str, row)] for row in w.table_rows()
    ]
    (tmp_path / "a.csv").write_text(w.text(rows, ";"))
    assert read(tmp_path / "a.csv", antennas=16)[0] == close(w.EXPECTED)


def test_a_folder_pools_one_transmitters_rays(tmp_path):
    write = w.RAY_FILES["BS1_UE_0-5.mat"]
    for name in ("BS1_UE_0-5.mat", "BS1_UE_5-10.mat", "BS1_BS.mat"):
        write(tmp_path / name)
    assert read(tmp_path, antennas=16)[0] == close(np.hstack([w.EXPECTED] * 2))
    write(tmp_path / "BS2_UE_0-5.mat")
    with pytest.raises(InputError, match=r"several transmitters.*BS1, BS2"):
        load_channels(tmp_path)
    assert len(load_channels(tmp_path / "BS1_UE*")) == 8
