"""Every parser of our own, on text that is saved in other ways and on damaged files."""

import random
import re

import numpy as np
import pytest
import scipy.io
from channels import writers as w
from channels.test_text_files import save_somehow

from raylens.channels.files import read_channels
from raylens.errors import InputError

NESTED = {"s": {"ue": w.struct_array(h=[*w.G.T[..., None]]), "c": w.cell([np.ones((2, 1, 2))])}}
PARTS = np.stack([w.G.real, w.G.imag], 1)
TEXTS = {
    "path list": (w.path_list_rows, None),
    "InSite": (w.insite_rows, None),
    "rays": (w.table_rows, None),
    "rays with labels": (lambda: w.table_rows("ue{}".format), None),
    "numbered rays": (w.numbered_rows, None),
    "NYUSIM": (w.nyusim_rows, None),
    "Octave": (lambda: w.octave_rows("s", NESTED["s"]), "antenna,user"),
    "Octave, real": (lambda: w.octave_rows("H", PARTS), "antenna,complex,user"),
}
FILES = {
    **{
        name: (lambda path, rows=rows: path.write_text(w.text(rows())), axes)
        for name, (rows, axes) in TEXTS.items()
    },
    "cells": (lambda path: scipy.io.savemat(path, NESTED, appendmat=False), "antenna,user"),
    "scenario": (
        lambda path: scipy.io.savemat(path, {"channels": w.deepmimo_3_cell()}, appendmat=False),
        None,
    ),
    "O1.1.CIR.mat": (w.deepmimo_2, None),
    "qdOutput.json": (w.qd_json, None),
    "Tx0Rx1.txt": (w.RAY_FILES["Tx0Rx1.txt"], None),
    "trace.txt": (lambda path: path.write_text(w.text(w.ns3_rows(), ",")), None),
    "ray arrays": (lambda path: scipy.io.savemat(path, {"s": w.ray_arrays()}, appendmat=False), None),
}
ODD = [b"0", b"-1", b"1e999", b"nan", b"999999999", b"2.5", b"1i", b"", b"cell", b"struct", b"9" * 5000]
ROUNDS = 250


def outcome(path, axes):
    """Whether the file was refused."""
    try:
        assert np.isfinite(read_channels(path, axes, antennas=16, samples=1)).all()
    except InputError as error:
        assert "\n" not in str(error)
        return True
    return False


@pytest.mark.parametrize("name", TEXTS)
def test_text_reads_the_same_however_it_is_saved(tmp_path, name):
    rows, axes = TEXTS[name]
    for seed in range(50):
        save_somehow(random.Random(seed), tmp_path / "a", [[str(cell) for cell in row] for row in rows()])
        h = read_channels(tmp_path / "a", axes, antennas=16, keep_scale=True)
        assert np.allclose(h[0], w.EXPECTED, rtol=0, atol=1e-14), seed


def damage(rng, content):
    start, kind = rng.randrange(len(content) + 1), rng.randrange(4)
    if kind == 0:
        return content[:start] + rng.choice([rng.randbytes(1), b"\0", b"\xff", b"\1"]) + content[start + 1 :]
    if kind == 1:
        return (
            content[:start]
            + bytes(rng.choices(b'\n\t ,;"#-+e9i(', k=2))
            + content[start + rng.choice([0, 9999]) :]
        )
    pieces = re.split(rb"([\w.+-]+)", content) if kind == 2 else content.splitlines(keepends=True) or [b""]
    pieces[rng.randrange(len(pieces))] = rng.choice([rng.choice(ODD), rng.choice(pieces)])
    return b"".join(pieces)


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_gives_channels_or_one_line(tmp_path, name):
    (write, axes), path = FILES[name], tmp_path / name
    write(path)
    original, refused = re.sub(rb"Created on: .{24}", b" " * 36, path.read_bytes()), 0
    for seed in range(ROUNDS):
        rng, content = random.Random(seed), original
        for _ in range(rng.randint(1, 3)):
            content = damage(rng, content)
        path.write_bytes(content)
        refused += outcome(path, axes)
    assert 0 < refused < ROUNDS


@pytest.mark.parametrize("write", [w.mat73, w.octave_hdf5, w.mat5, w.octave_text])
def test_odd_contents_and_names_give_channels_or_one_line(tmp_path, write):
    def value(depth):
        kind = rng.randrange(5 if depth < 2 else 2)
        if kind < 2:
            shape = rng.choice([(0, 0), (1, 1), (16, 1), (16, 2), (8, 2), (1, 16, 2), (1, 2, 2, 8)])
            return np.full(shape, rng.choice([1j, 1.0, 1j, np.nan]))
        entries = [value(depth + 1) for _ in range(2)]
        return [w.cell(entries), w.struct_array(p=entries), {rng.choice(["p", "user"]): entries[0]}][kind - 2]

    refused, rounds = 0, ROUNDS // 10
    for seed in range(rounds):
        rng = random.Random(seed)
        name = rng.choice(["channels", "allEpisodeData", "H"])
        write(tmp_path / "a.mat", {name: value(0), "tau": value(1)})
        variable = name + "".join(rng.choices(["{1}", "(2)", ".p", "{:}", "{", ",tau", "", "", ""], k=2))
        for axes in (None, "antenna,user", "deepmimo", "deepmimo-time", "antenna,user,complex"):
            try:
                h = read_channels(tmp_path / "a.mat", axes, samples=1, variable=rng.choice([None, variable]))
                assert np.isfinite(h).all()
            except InputError:
                refused += 1
    assert 0 < refused < 5 * rounds
