"""Whatever an error or a warning suggests is tried, and must read the file."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from channels import writers as w
from channels.test_containers import CODEBOOK, data_set
from channels.test_layouts import CIR, TAU, generated

from raylens.channels.data import VectorData
from raylens.channels.files import load_channels, read_channels, vectors
from raylens.channels.files.layout import element_places
from raylens.errors import InputError
from raylens.link.lens import AntennaArray, lens_matrix

EXPECTED = pytest.approx(w.EXPECTED, rel=0, abs=1e-14)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read_channels(path, **options)
    return str(caught.value)


def read(path, **options):
    return read_channels(path, antennas=16, keep_scale=True, **options)[0]


def word_after(words, message):
    return shlex.split(message.split(words, 1)[1].split(", or leave")[0])[0].rstrip(",;)")


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("suffix", ["npy", "mat"])
@pytest.mark.parametrize(
    "axes", [None, "user,antenna,sample,time,subcarrier,path,user_antenna,polarisation,complex"]
)
@pytest.mark.parametrize(
    "values",
    [
        *(
            noise(*shape)
            for shape in [(16, 5), (6, 16, 5), (5, 1, 16, 3), (5, 1, 1, 16, 3), (5, 1, 1, 16, 3, 1)]
        ),
        *(noise(*shape).real for shape in [(32, 5), (5, 32), (5, 16, 2), (6, 32, 5), (2, 5, 1, 1, 16, 3, 1)]),
    ],
    ids=lambda values: f"{values.dtype}{values.shape}",
)
def test_every_suggested_order_of_axes_reads_the_array(values, axes, suffix):
    np.save("h.npy", values)
    w.mat5("h.mat", {"H": values})
    axes = axes and axes.removesuffix(",complex" * np.iscomplexobj(values))
    advice = refusal(f"h.{suffix}", axes=axes).split("--axes could be ")[1].split("; or the like")[0]
    for option in re.split("; | or ", re.sub(r" \(.*?\)", "", advice.split(". ")[0])):
        assert np.isfinite(read_channels(f"h.{suffix}", option, samples=1)).all()


def test_axes_that_were_refused_are_not_suggested():
    np.save("h.npy", noise(4, 33).real)
    assert "user,complex,antenna" not in refusal("h.npy", axes="user,complex,antenna").split(";", 1)[1]


def test_suggested_layouts():
    np.save("uplink.npy", CIR.transpose(0, 3, 4, 1, 2, 5, 6))
    assert read("uplink.npy", axes=word_after("--axes", refusal("uplink.npy", axes="sionna-cir"))) == EXPECTED
    np.savez("cir.npz", a=np.vstack([CIR, CIR])[:, w.REACHED], tau=np.vstack([TAU, TAU])[:, w.REACHED])
    assert read("cir.npz", axes=word_after("--axes", refusal("cir.npz", axes="sionna"))) == EXPECTED
    w.mat5("paths.mat", data_set(lambda user: w.A[[user], :, : w.COUNTS[user]]))
    assert read("paths.mat", axes=word_after("--axes", refusal("paths.mat", axes="deepmimo"))) == EXPECTED
    w.mat5("two.mat", data_set(lambda user: CODEBOOK))
    for axes in re.findall(r"--axes (\S+)", refusal("two.mat", axes="deepmimo")):
        assert read("two.mat", axes=axes).shape[-2:] == (16, 5)
    Path("long.csv").write_text("user,antenna,h\n" + w.text([[*n, x] for n, x in np.ndenumerate(w.H)], ","))
    assert read("long.csv", axes=word_after("--axes", refusal("long.csv", axes="user,beam,y=Hx"))) == EXPECTED


def test_suggested_variables():
    w.mat5("stations.mat", data_set(lambda user: w.H[[user]], 2))
    w.qd_json(Path("qd.json"), [w.qd_link(0, 1, 0, 1, 2, 3, 4), w.qd_link(1, 0, 2)])
    np.savez("sionna.npz", **{k: v.repeat(2, axis=1 + (k == "a")) for k, v in w.sionna_paths().items()})
    header, *rays = w.table_rows()
    for name, column in [("cells.csv", "Base station"), ("pol.csv", "pol")]:
        rows = [[column, *header], *([label, *ray] for label in ("1st roof", "mast") for ray in rays)]
        Path(name).write_text(w.text(rows, ","))
    Path("links").mkdir()
    for name in ("Tx0Rx1.txt", "Tx1Rx0.txt"):
        w.RAY_FILES["Tx0Rx1.txt"](Path("links", name))
    np.savez("parts.npz", H_re=w.G.real, H_im=w.G.imag)
    for path, options in [
        *((name, {}) for name in ("qd.json", "sionna.npz", "cells.csv", "pol.csv", "links")),
        ("stations.mat", {"axes": "deepmimo"}),
        ("parts.npz", {"axes": "antenna,user", "variable": "H_re"}),
    ]:
        variable = word_after("--variable", refusal(path, **options))
        assert read(path, **options | {"variable": variable}) == EXPECTED, path


@pytest.mark.parametrize(
    ("variables", "axes"),
    [
        ({"a": w.G, "b": {"c": w.G}}, "antenna,user"),
        ({"a": w.ray_arrays(), "b": w.ray_arrays()}, None),
        ({f"channels_{pair}": w.deepmimo_3_cell() for pair in ("VV", "HH")}, None),
        ({f"DirPDPInfo_{n}": np.array([*w.nyusim_rows()]) for n in (1, 2)}, None),
    ],
)
def test_every_listed_variable_reads_the_file(variables, axes):
    w.mat5("a.mat", variables)
    names = re.findall(r"[A-Za-z][\w.]*", refusal("a.mat", axes=axes).split("--variable:")[1])
    assert len(names) == 2 and all(read("a.mat", axes=axes, variable=name) == EXPECTED for name in names)


def test_suggested_patterns():
    for folder in ("one", "many", "nyusim", "stations"):
        Path(folder).mkdir()
        np.save(f"{folder}/positions.npy", np.ones((5, 3)))
    for part, values in [("real", w.G.real), ("imag", w.G.imag)]:
        np.save(f"one/H_{part}.npy", values)
        for user in range(5):
            np.save(f"many/ue{user}_{part}.npy", values[:, user])
    for name in ("DirPDPInfo.txt", "DirPDPInfo.mat"):
        w.RAY_FILES[name](Path("nyusim", name))
    for name in ("BS1_UE_0-5.mat", "BS2_UE_0-5.mat"):
        w.RAY_FILES[name](Path("stations", name))
    for path, words in [
        ("one", "such as"),
        ("one/H_imag.npy", "the pattern"),
        ("many", "such as"),
        ("many/ue*_real.npy", "the pattern"),
    ]:
        assert read(word_after(words, refusal(path, axes="antenna,user")), axes="antenna,user") == EXPECTED
    assert read(word_after("such as", refusal("nyusim"))) == EXPECTED
    assert read(Path("stations", word_after("such as", refusal("stations")))) == EXPECTED


@pytest.mark.parametrize("name", w.RAY_FILES)
def test_rays_with_axes_are_told_to_leave_them_out(name):
    w.RAY_FILES[name](Path(name))
    assert refusal(name, axes="sionna-cir").endswith("leave out --axes") and read(name) == EXPECTED


def test_the_gains_of_rays_are_not_taken_for_antennas():
    np.savez("paths.npz", **w.sionna_paths())
    assert "leave out --axes" in refusal("paths.npz", axes="user,antenna")


def test_the_suggested_part_of_sionnas_gains():
    paths = w.sionna_paths()
    several = paths["a"] * np.ones((2, 1, 1, 1, 3))
    np.savez("paths.npz", **paths | {"a": several})
    assert refusal("paths.npz").endswith("a[..., :1, :, :, :, :1]")
    np.savez("paths.npz", **paths | {"a": several[..., :1, :, :, :, :1]})
    assert read("paths.npz") == EXPECTED


def test_suggested_options():
    np.save("h.npy", w.G)
    given = {"axes": "antenna,user"}
    for wrong in [{"variable": "H"}, {"subcarriers": 4, "bandwidth": 1e6}]:
        flags = " and ".join(f"--{name}" for name in wrong)
        assert refusal("h.npy", **given, **wrong).endswith(f"leave out {flags}")
    for name in ("antennas", "users"):
        size = int(word_after(f"use --{name}", refusal("h.npy", **given, **{name: 99})))
        assert read_channels("h.npy", **given, **{name: size}, keep_scale=True)[0] == EXPECTED
    Path("old.p2m").write_text(w.text(w.insite_rows(phases=False)))
    assert read("old.p2m", carrier=float(word_after("as in", refusal("old.p2m")))).shape == (16, 4)


@pytest.mark.parametrize(
    ("shape", "order", "given", "named"),
    [
        ("4x8", "column-major", "4x8", ""),
        ("2x16", "column-major", "2x16", ""),
        ("4x8x2", "", "4x8x2", "quadriga"),
        ("2x16", "", "4x8", ""),
        ("4x8x2", "", "8x8", ""),
        ("4x8", "", "2x16", ""),
        ("1x32", "", "4x8", ""),
        ("4x8", "", None, ""),
        ("1x16x2", "", "2x8x2", ""),
        ("4x8x2", "quadriga", "4x8x2", ""),
        ("1x16x2", "quadriga", "1x16x2", ""),
        ("4x8x2", "quadriga", None, ""),
        ("4x8x2", "sionna", "8x4x2", "sionna"),
    ],
)
def test_a_warning_on_the_antennas_order_leads_to_the_right_beams(shape, order, given, named):
    array = AntennaArray.of(shape)
    h = generated(array, 1, 100)[0]
    flat = np.empty_like(h)
    flat[element_places(array, order).ravel()] = lens_matrix(array).conj().T @ h
    np.save("h.npy", flat.conj())
    (warning,) = load_channels("h.npy", f"antenna,user,y=Hx,{named}", array=given).notes
    cure = warning.split(": ", 1)[1].split(", or")[0]
    named = "".join(re.findall(r"(\S+) in --axes", cure)) or named
    given = "".join(re.findall(r"--array (\w+)", cure)) or given
    data = load_channels("h.npy", f"antenna,user,y=Hx,{named}", keep_scale=True, array=given)
    assert not data.notes and np.allclose(data.vectors[:, 0, 0].T, h)


@pytest.mark.parametrize("step", [(VectorData, "take"), (vectors, "_energies")])
def test_running_out_of_memory_is_an_input_error(monkeypatch, step):
    np.save("h.npy", w.G)
    monkeypatch.setattr(*step, lambda *_: np.empty(2**58, bool))
    assert "does not fit in this machine's memory" in refusal("h.npy", axes="antenna,user")
