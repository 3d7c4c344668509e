"""Tables of rays: their units, which rays make a link, and what spreadsheets do to tables."""

import numpy as np
import pytest
from channels import writers as w

from raylens.channels.files import load_channels, read_channels
from raylens.errors import InputError

EXPECTED = pytest.approx(w.EXPECTED, rel=0, abs=1e-14)
VALUES = "power_dbm,phase_deg,delay_s,aod_azimuth_deg,aod_zenith_deg"
LINKS = [w.user_rays(user) for user in w.REACHED]


@pytest.fixture
def table(tmp_path):
    def table(header, rows):
        (tmp_path / "rays.csv").write_text(f"{header}\n{w.text(rows, ',')}", encoding="utf-8")
        return tmp_path / "rays.csv"

    return table


def labelled(*labels):
    """A label, or several between commas, before each link's rays."""
    return [[label, *ray] for label, rays in zip(labels, LINKS, strict=True) for ray in rays]


def read(path, **options):
    return read_channels(path, antennas=16, keep_scale=True, **options)[0]


@pytest.mark.parametrize(
    ("header", "in_radians", "guessed"),
    [
        ("phase,azimuth,zenith", [], []),
        ("phase,azimuth,zenith", [0], ["phase"]),
        ("phase,azimuth,zenith", [0, 1, 2], ["phase", "azimuth", "zenith"]),
        ("phase,azimuth,elevation", [1, 2], ["azimuth", "elevation"]),
        ("phase (°),azimuth_rad,elevation", [1, 2], []),
        ("phase_rad,phi_t,theta_t", [0, 1, 2], []),
        ("phase,phi_t,theta_t", [], []),
    ],
)
def test_a_unit_comes_from_the_name_or_the_values(table, header, in_radians, guessed):
    rows = []
    for user, power, phase, _, azimuth, zenith in labelled(1, 2, 3, 4):
        angles = np.array([phase, azimuth, 90 - zenith if "elevation" in header else zenith])
        angles[in_radians] = np.radians(angles[in_radians])
        rows.append([user, power, *angles])
    path = table(f"user,power,{header}", rows)
    assert read(path) == EXPECTED
    notes = load_channels(path).notes
    assert len(notes) == len(guessed) and all(f"{name!r} has no unit" in "".join(notes) for name in guessed)


@pytest.mark.parametrize(
    ("header", "rays", "words"),
    [
        ("phase,az", ["40,1", "170,2"], "'az' has no unit.*az_deg or az_rad"),
        ("phase,az", ["0,10", "3,20"], "'phase' has no unit.*could be either"),
        ("phase,az", ["4000,10", "170,20"], "beyond one turn"),
        ("phase_deg,az", [f"{n / 3},{10 * n}" for n in range(9)], "every phase is within ±2π"),
        ("delay,az", ["248,10", "260,20"], "delay_ns"),
        ("phase,az,el", ["40,10,88", "50,20,85", "60,30,80", "70,40,87"], "call the elevation zenith"),
    ],
)
def test_a_doubtful_unit_is_refused(table, header, rays, words):
    with pytest.raises(InputError, match=words):
        load_channels(table(f"user,power,{header}", [[1, -80, ray] for ray in rays]), carrier=28e9)


def test_powers_in_watts_are_not_taken_for_dbm(table):
    with pytest.raises(InputError, match="power_w"):
        load_channels(table("user,power,phase,az", [[1, 0.6, 40, 10], [1, 0.3, 170, 20]]))


def test_delays_in_an_unknown_unit_never_make_a_band(table):
    assert not load_channels(table("user,power,phase,delay,az", [[1, -80, 40, 248, 10]])).delays.any()


def test_outputs_that_were_joined_are_not_added_up(table):
    rows = [[user, *ray] for user in range(3) for ray in LINKS[0]]
    with pytest.raises(InputError, match="come again further down"):
        load_channels(table(f"user,{VALUES}", rows * 2))


@pytest.mark.parametrize(
    ("users", "rays", "message"), [(280, 10, "powers fall"), (2, 10, "powers fall"), (280, 1, "280 rays")]
)
def test_many_users_rays_without_a_user_column_are_refused(table, tmp_path, users, rays, message):
    rng = np.random.default_rng(0)
    values = rng.uniform([-90, -180, 1e-7, -60, 80], [-70, 180, 2e-7, 60, 100], (users, rays, 5))
    values[..., 0] = -np.sort(-values[..., 0], axis=1)
    rows = values.reshape(-1, 5)
    with pytest.raises(InputError, match=message):
        load_channels(table(VALUES, rows))
    np.savez(tmp_path / "rays.npz", **dict(zip(VALUES.split(","), rows.T, strict=True)))
    with pytest.raises(InputError, match=message):
        load_channels(tmp_path / "rays.npz")


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("time_s,user", ["0.0,1", "0.0,2", "0.1,1", "0.1,2"]),
        ("user,Timestamp", ["1,10:00", "2,10:00", "1,10:05", "2,10:05"]),
        ("seed,UE ID", ["7,a", "7,b", "8,a", "8,b"]),
        ("rx_x,rx_y", ["1,5", "1,6", "2,5", "2,6"]),
        ("link", ["1st", "2nd", "3rd", "4th"]),
        ("Run", [1, 2, 1, 2]),
        ("trial,user", ["1,1", "2,1", "1,1", "2,1"]),
        ("building,user", ["b,1", "a,2", "b,3", "a,4"]),
    ],
)
def test_columns_tell_links_apart(table, header, labels):
    assert read(table(f"{header},{VALUES}", labelled(*labels))) == EXPECTED


@pytest.mark.parametrize(
    ("header", "labels", "message"),
    [
        ("cell_id,user", ["1,1", "1,2", "2,1", "2,2"], "2 transmitters.*'cell_id'"),
        ("tx_x,user", ["1,1", "1,2", "2,1", "2,2"], "2 transmitters.*'tx_x'"),
        ("pol,user", ["V,1", "V,2", "H,1", "H,2"], "'pol' changes"),
        ("weather,user", ["dry,1", "dry,2", "wet,1", "wet,2"], "'weather' divides.*call it scene"),
        ("seat", [1, 2, 3, 4], "'seat' divides.*call it user"),
        ("distance_m", [31.5, 40.2, 18.0, 77.7], "'distance_m' divides"),
        ("time_s,user", ["0.0,1", ",2", "0.1,1", ",2"], "'time_s' is empty"),
        ("time_s,user", ["0.0,1", "0.0,2", "0.1,1", "soon,2"], "line 10.*'time_s' holds 'soon'"),
        ("user", [1, 2, "NaN", 4], "'user' holds 'NaN'"),
    ],
)
def test_a_column_that_would_merge_links_is_named(table, header, labels, message):
    with pytest.raises(InputError, match=message):
        read(table(f"{header},{VALUES}", labelled(*labels)))


def test_one_transmitter_can_be_chosen(table):
    others = [["B", user, *ray] for user, *ray in labelled(4, 3, 2, 1)]
    path = table(f"Cell ID,user,{VALUES}", others + labelled("A,1", "A,2", "A,3", "A,4"))
    assert read(path, variable="cell_id=a") == EXPECTED and read(path, variable="tx=A") == EXPECTED
    with pytest.raises(InputError, match="no rays with tx=C; it has B, A"):
        read(path, variable="tx=C")


def test_columns_that_describe_a_ray_change_nothing(table, caplog):
    rows = [
        [user, n, n > 0, min(n, 1), 0.37 * user + n / 7, *ray]
        for user, rays in enumerate(LINKS)
        for n, ray in enumerate(rays)
    ]
    for header in ("user", "run"):  # also when they are sorted by the ray's number
        path = table(f"{header},path_id,nlos,bounces,foo,{VALUES}", sorted(rows, key=lambda row: row[1]))
        assert read(path) == EXPECTED and not caplog.text


def test_rays_without_a_user_are_one_user_only_if_nothing_says_otherwise(table):
    assert "one user's" in load_channels(table(VALUES, LINKS[0])).describe()
    numbered = [[n, *ray] for rays in LINKS for n, ray in enumerate(rays)]
    rising = [[-80 - n, 10, 1e-7 * (1 + n) + 1e-9 * user, 20, 90] for user in range(4) for n in range(8)]
    for header, rows, message in [
        (f"ray,{VALUES}", numbered, "'ray' comes twice"),
        (f"los,{VALUES}", [[n == 0, *ray] for n, *ray in numbered], "line of sight"),
        (VALUES, [row for rays in LINKS for row in [*rays, []]], "several groups"),
        (VALUES, [*LINKS[0], [VALUES], *LINKS[1]], "several groups"),
        (f"id,{VALUES}", [[n, *rays[0]] for n, rays in enumerate(LINKS)], "'id' divides"),
        (VALUES, rising, "start again"),
        ("time_ns,power,phase,az", [[200 + n, -80, 10, 20] for n in range(4)], "call it delay"),
    ]:
        with pytest.raises(InputError, match=message):
            load_channels(table(header, rows))


@pytest.mark.parametrize(
    "spelling", ["CAFÉ 1", "café  1", "cafe\u0301 1", "café1", "café 1.", "ｃafé\u200b 1"]
)
def test_spellings_of_a_label_are_one_user(table, caplog, spelling):
    rows = labelled("café 1", "d", "e", "f")
    rows[1][0] = spelling
    assert read(table(f"user,{VALUES}", rows)) == EXPECTED and "count as one" in caplog.text


def test_a_total_is_no_user_among_rays(table, caplog):
    rows = [*labelled(1, 2, 3, 4), ["Total", -700, 30, 1e-6, 100, 170]]
    rows[1][0] = "1.0"
    assert read(table(f"user,{VALUES}", rows)) == EXPECTED and "'Total' on line 11" in caplog.text


@pytest.mark.parametrize(
    ("labels", "total"),
    [
        (["north", "south", "east", "west"], "Total"),
        (["1st", "2nd", "3rd", "4th"], "Grand total:"),
        (["3F", "12", "lobby", "1E"], "SUMME"),
        (["2024-05-01"] * 4, "All"),
        ([1, 2, 3, 4], "Sum"),
        ([1, 2, 3, 4], ""),
        (None, None),
    ],
)
def test_a_total_is_no_user_among_vectors(table, caplog, labels, total):
    rows = w.H[w.REACHED].copy().view(float).tolist()
    rows.append([f"{value:.4g}" for value in np.sum(rows, axis=0)])
    header = ",".join(f"{part}_{n}" for n in range(16) for part in ("re", "im"))
    if labels:
        header, rows = f"who,{header}", [[x, *row] for x, row in zip([*labels, total], rows, strict=True)]
    assert read(table(header, rows), axes="user,antenna,y=Hx") == EXPECTED and "line 6" in caplog.text


def test_a_table_with_a_line_for_each_value_may_name_its_users(table):
    rows = [[n, f"ue{8 + user}", x.real, x.imag] for (user, n), x in np.ndenumerate(w.H[w.REACHED])]
    rows[3][1] = "UE 8"
    assert read(table("antenna,user,re,im", rows[::-1]), axes="y=Hx") == EXPECTED
