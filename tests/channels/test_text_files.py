import random

import numpy as np
import pandas as pd
import pytest

from raylens.channels.files import load_channels, read_channels
from raylens.errors import InputError
from raylens.link.lens import lens_matrix, steering

H = np.random.default_rng(0).normal(size=(3, 24)).view(complex) * [[1], [1e-7], [1e3]]  # users, beams
PATHS = [
    [[90.0, 1e-7, -70.0, 10.0, 5.0, 30.0, 0.0], [0.0, 2e-7, -50.0, 20.0, -5.0, 200.0, 60.0]],
    [[-45.5, 3e-7, -61.25, 350.0, 1.0, 100.5, -20.0]],
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels.txt"


def matrix(path, axes="user,beam"):
    return read_channels(path, axes, keep_scale=True)[0].T


def save_somehow(rng, path, rows, header=None):
    """Rows of cells, in a random one of the ways in which people and programs save them."""
    delimiter = rng.choice([",", ", ", ";", "; ", "\t", " ", "   "])
    mark = "." if "," in delimiter else rng.choice(".,")
    quote = rng.choice(["", "", '"'])
    lines = [delimiter.join(quote + cell.replace(".", mark) + quote for cell in row) for row in rows]
    lines = [delimiter.join(header), *lines] if header else lines
    lines = [line + rng.choice(["", delimiter]) for line in lines]
    title = rng.choice(
        ["", "Channels at 3.5 GHz, hall 2", "# run 7; seed 1", "% Messung für 60 GHz", "2024 export"]
    )
    lines.insert(rng.randrange(len(lines)), rng.choice(["", " ", delimiter * 3]))
    newline = rng.choice(["\n", "\r\n", "\r"])
    text = rng.choice([str.upper, str.lower, str])(newline.join([title, *lines]) + rng.choice(["", newline]))
    path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig"])))


def table(rng):
    """Rows, a header and axes for one of the forms of H."""
    form = rng.choice(["{}{:+}i", "({}{:+}j)", "spaced", "alternating", "halves", "named", "long"])
    pairs = [[(str(value.real), str(value.imag)) for value in row] for row in H]
    alternating = [[part for pair in row for part in pair] for row in pairs]
    if form == "spaced":
        rows = [[f"{v.real} {'-+'[int(v.imag > 0)]} {abs(v.imag)}i" for v in row] for row in H]
        return rows, None, "user,beam"
    if form == "alternating":
        return alternating, None, "user,beam,complex"
    if form == "halves":
        return [row[::2] + row[1::2] for row in alternating], None, "user,complex,beam"
    if form == "named":
        return alternating, [f"{part}_{beam}" for beam in range(12) for part in ("re", "im")], "user,beam"
    if form == "long":
        rows = [[str(user), str(beam), *pairs[user][beam]] for user, beam in np.ndindex(H.shape)]
        return rows, ["user", "beam", "real", "imag"], None
    return [[form.format(value.real, value.imag) for value in row] for row in H], None, "user,beam"


def path_rows():
    first, second = ([[str(value) for value in row] for row in user] for user in PATHS)
    return [*first, ["<ue>"], *second]


def expected_paths():
    def channel(rows):
        phase, _, power, _, _, azimuth, elevation = np.array(rows).T
        gains = np.sqrt(10 ** (power / 10) / 1000) * np.exp(1j * np.pi * phase / 180)
        directions = np.sin(np.pi * azimuth / 180) * np.cos(np.pi * elevation / 180) / 2
        return lens_matrix(16) @ (gains.conj() @ steering(directions, 16))

    return pytest.approx(np.array([channel(user) for user in PATHS]).T, rel=1e-9, abs=0)


def rendered(path):
    return read_channels(path, antennas=16, keep_scale=True)[0]


def test_a_table_reads_the_same_however_it_is_saved(path):
    for seed in range(400):
        rng = random.Random(seed)
        rows, header, axes = table(rng)
        save_somehow(rng, path, rows, header)
        assert np.array_equal(matrix(path, axes), H), seed


def test_a_path_list_follows_its_formula_however_it_is_saved(path):
    for seed in range(200):
        rng = random.Random(seed)
        rows = [["<ue>"]] * rng.randint(0, 1) + path_rows()
        save_somehow(rng, path, rows, rng.choice([None, ["phase", "toa", "power", "a", "b", "c", "d"]]))
        assert rendered(path) == expected_paths(), seed


def test_a_spoilt_cell_is_never_passed_over(path):
    for seed in range(400):
        rng = random.Random(seed)
        rows, header, axes = table(rng) if seed % 2 else (path_rows(), None, None)
        row = rng.choice([row for row in rows[:4] if len(row) > 1])
        row[rng.randrange(len(row))] = rng.choice(
            ["NaN", "-inf", "n/a", "#DIV/0!", "1e999", "(2.5)", "1..2", "?"]
        )
        save_somehow(rng, path, rows, header)
        with pytest.raises(InputError, match=r"line \d+"):
            load_channels(path, axes)


def test_damaged_bytes_give_finite_channels_or_one_line(path):
    refused = 0
    for seed in range(500):
        rng = random.Random(seed)
        rows, header, axes = table(rng) if seed % 2 else (path_rows(), None, None)
        save_somehow(rng, path, rows, header)
        content = bytearray(path.read_bytes())
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(content) + 1)
            content[start : start + rng.choice([0, 1, 9, 9999])] = rng.choices(b'\n\t ,;"#-+e9i(\xff', k=2)
        path.write_bytes(content)
        try:
            assert np.isfinite(read_channels(path, axes, samples=1)).all()
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
    assert 0 < refused < 500


def test_what_numpy_and_pandas_write(path):
    names = [f"beam_{beam}" for beam in range(12)]
    parts = pd.DataFrame(H.view(float), columns=[f"{part}{n}" for n in range(12) for part in ("Re", "Im")])
    for write in [
        lambda: np.savetxt(path, H),
        lambda: np.savetxt(path, H, delimiter=",", header="three users"),
        lambda: pd.DataFrame(H).to_csv(path),
        lambda: pd.DataFrame(H).to_csv(path, index=False, sep="\t"),
        lambda: pd.DataFrame(H, ["ue a", "ue b", "ue c"], names).sort_index(axis=1).to_csv(path),
        lambda: parts.sort_index(axis=1).assign(x=1.5, remark="seen").to_csv(path, sep=";", decimal=","),
        lambda: parts.set_axis(["re", "im"] * 12, axis=1).to_csv(path, index=False),
    ]:
        write()
        assert np.array_equal(matrix(path), H)


@pytest.mark.parametrize(
    ("text", "axes", "message"),
    [
        ("1.5,2,3,4\n5,6,7,8\n", "user,beam", "no imaginary parts.*user,antenna,complex"),
        ("1+2i,3+4i\n5+6i\n", "user,beam", "line 2.*truncated"),
        ("1+2i,3+4i\n5+6i,7.1", "user,beam", "line 2.*truncated"),
        ("9.5,1+2i,3+4i\n7.5,5+6i,1i\n", "user,beam", "column 1 is real"),
        ("1.5;1,234\n2.5;3.5\n", "user,beam,complex", "one decimal mark"),
        ("user1,user2\n1+2i,3+4i\n5+6i,1i\n", "user,beam", "columns are users"),
        ("a1,a2,a3\n1+2i,3+4i,\n5+6i,1i,\n", "user,beam", "header has 3 columns"),
        ("mag0,phase0,mag1,phase1\n1.5,2,3,4\n", "user,beam,complex", "magnitudes or angles"),
        ("user,beam,re,im\n0,0,1,1\n0,1,1,1\n1,0,1,1\n", None, "too few"),
        ("user,beam,re,im\n0,0,1,1\n0,1,1,1\n0,1,2,1\n", None, "line 4.*same user, beam"),
        ("user,beam,re,im\na,0,n/a,1.5\na,1,1,1\n", None, "line 2: 'n/a'"),
        ("rx,tau,a_real,a_imag,theta_t\n0,1e-7,1,2,1.5\n", None, "names rays.*aod_azimuth_deg"),
        ("user,beam,re,im\n0,0,1,1\n0,2,1,1\n", None, "steps of 1"),
        ("user,beam,re,im\n0,0,1,1\n0,1,1,1\n", "user,antenna", "leave out --axes"),
        ("0 1e-7 -60 0 0 10 120\n<ue>\n", None, "line 1: the departure elevation 120"),
        ("0 1e-7 -60 0 0 10 20\n<ue>\n0 1e-7 -6", None, "line 3.*truncated"),
        ("0 -60 1e-7 0 0 10 20\n<ue>\n", None, "delay -60"),
        ("phase_rad delay power a b c d\n0 1e-7 -60 0 0 10 20\n<ue>\n", None, "other units"),
        ("power delay phase a b c d\n0 1e-7 -60 0 0 10 20\n<ue>\n", None, "other columns"),
        ("0 1e-7 -60 0 0 10 20\n<ue>\n", "user,beam", "no axes"),
        ("<ue>\n<ue>\n", None, "no paths"),
        ("", None, "empty"),
    ],
)
def test_doubtful_text_is_refused(path, text, axes, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        load_channels(path, axes)


def test_a_full_header_orders_the_columns_of_a_path_list(path):
    header = ["phase", "delay", "power", "aoa_az", "aoa_el", "aod_az", "aod_el"]
    path.write_text("\n".join(",".join(row[::-1]) for row in [header, *path_rows()]))
    assert rendered(path) == expected_paths()


def test_users_without_paths_are_named_and_do_not_change_the_scale(path):
    path.write_text("\n".join(" ".join(row) for row in path_rows()).replace("<ue>", "<ue>\n<ue>\n<ue>"))
    assert "no paths are left out: 1, 2" in load_channels(path).describe()
    assert (abs(read_channels(path)) ** 2).sum() == pytest.approx(2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("{small} 1e-7 -60 0 0 {large} 0", "every phase.*degrees"),
        ("{large} 1e-7 -60 0 0 {small} 1.5", "every direction.*degrees"),
        ("{large} 1e-7 1e-9 0 0 {large} 0", "must be dBm"),
    ],
)
def test_a_path_list_in_radians_or_watts_is_refused(path, line, message):
    lines = [line.format(small=n / 4 - 1.5, large=30 * n - 150) for n in range(12)]
    path.write_text("\n<ue>\n".join(lines))
    with pytest.raises(InputError, match=message):
        load_channels(path)
