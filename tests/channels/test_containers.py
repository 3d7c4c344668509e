"""Cells, struct arrays and folders, in every format that has them."""

import h5py
import numpy as np
import pytest
from channels import writers as w

from raylens.channels.files import load_channels, read_channels, stored
from raylens.errors import InputError

COLUMNS = [w.G[:, [user]] if count else np.empty((0, 0)) for user, count in enumerate(w.COUNTS)]
CODEBOOK = np.fft.fft(np.eye(16))


def data_set(channel, stations=1):
    users = w.cell([{"channel": channel(user), "loc": np.ones((1, 3))} for user in range(5)])
    station = {"user": users, "basestation": w.cell([{"channel": CODEBOOK}])}
    return {"DeepMIMO_dataset": w.cell([station] * stations)}


def gives_the_channels(path, axes, variable=None):
    h = read_channels(path, axes, variable=variable, keep_scale=True)
    return np.allclose(h[0], w.EXPECTED, rtol=0, atol=1e-14)


@pytest.fixture(params=[w.mat5, w.mat73, w.octave_text, w.octave_hdf5])
def saved(request, tmp_path):
    def saved(variables):
        request.param(tmp_path / "h.mat", variables)
        return tmp_path / "h.mat"

    return saved


@pytest.mark.parametrize(
    ("variables", "axes", "variable"),
    [
        ({"H": w.G}, "antenna,user", None),
        ({"H": w.H}, "user,antenna,y = Hx", None),
        ({"H": np.stack([w.G.real, w.G.imag], 1)}, "antenna,complex,user", "H"),
        ({"H": w.cell([w.G[:8], w.G])}, "antenna,user", "H{2}"),
        ({"H": w.cell([w.G[:8], w.G])}, "antenna,user", "h{1, 2}"),
        ({"H": w.cell([CODEBOOK] * 3 + [w.G, CODEBOOK, CODEBOOK], (2, 3))}, "antenna,user", "H{2,2}"),
        ({"H": w.cell(COLUMNS), "codebook": CODEBOOK}, "antenna,user", "H"),
        ({"H": w.cell([w.cell([CODEBOOK]), w.cell(COLUMNS)])}, "antenna,user", "H{2}"),
        ({"a": w.cell([w.G.real, w.G.imag])}, "antenna,user", "a{1},a{2}"),
        (
            {"H_re": w.cell([*w.G.T[:, None].real]), "H_im": w.cell([*w.G.T[:, None].imag])},
            "antenna,user",
            None,
        ),
        ({"ue": w.struct_array(h=COLUMNS, position=[np.ones((1, 3))] * 5)}, "antenna,user", "ue.h"),
        ({"run": w.struct_array(H=[CODEBOOK, w.G])}, "antenna,user", "run(2).H"),
        (data_set(lambda user: w.H[[user]]), "deepmimo", None),
        (data_set(lambda user: w.H[user, :, None]), "deepmimo", None),
        (data_set(lambda user: w.H[[user], :, None] * [1, 1], 2), "deepmimo", "DeepMIMO_dataset{2}"),
        (data_set(lambda user: w.A[[user], :, : w.COUNTS[user]]), "deepmimo-time", None),
    ],
)
def test_entries_are_found_and_stacked(saved, variables, axes, variable):
    assert gives_the_channels(saved(variables), axes, variable)


@pytest.mark.parametrize(
    ("variables", "axes", "message"),
    [
        ({"H": w.cell(COLUMNS), "codebook": CODEBOOK}, "antenna,user", "several.*'H'.*'codebook'"),
        ({"H": w.cell([w.G[:8], w.G])}, "antenna,user,sample", r"H\{1\} is \(8, 5\), H\{2\} is \(16, 5\)"),
        (data_set(lambda user: w.H[[user]], 2), "deepmimo", r"'DeepMIMO_dataset\{1\}.user.channel'"),
        (data_set(lambda user: CODEBOOK), "deepmimo", "two readings"),
        (data_set(lambda user: w.A[[user], :, : w.COUNTS[user]]), "deepmimo", "deepmimo-time"),
    ],
)
def test_what_is_ambiguous_is_refused(saved, variables, axes, message):
    with pytest.raises(InputError, match=message):
        load_channels(saved(variables), axes)


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [("MAX_ENTRIES", 4, "over 4 entries"), ("MAX_NESTING", 0, "levels"), ("MAX_LOADED_BYTES", 999, "GiB")],
)
def test_the_limits_hold(saved, monkeypatch, limit, value, message):
    monkeypatch.setattr(stored, limit, value)
    with pytest.raises(InputError, match=message):
        load_channels(saved({"H": w.cell(COLUMNS)}), "antenna,user")


def test_a_cell_that_holds_itself_is_refused(tmp_path):
    w.mat73(tmp_path / "h.mat", {"H": w.cell(COLUMNS)})
    with h5py.File(tmp_path / "h.mat", "r+") as file:
        file["H"][0, 0] = file["H"].ref
    with pytest.raises(InputError, match="reached twice"):
        load_channels(tmp_path / "h.mat", "antenna,user")


def test_a_dataset_can_be_named_as_its_container_has_it(tmp_path):
    w.octave_hdf5(tmp_path / "h.h5", {"H": w.G})
    assert gives_the_channels(tmp_path / "h.h5", "user,antenna", "H/value")
    np.savez(tmp_path / "h.npz", **{"H(3)": w.G})
    assert gives_the_channels(tmp_path / "h.npz", "antenna,user")


@pytest.mark.parametrize(
    ("suffix", "write", "axes"),
    [
        ("npy", np.save, "antenna,user"),
        ("npz", lambda path, h: np.savez(path, h=h, position=np.ones((2, 3))), "antenna,user"),
        ("mat", lambda path, h: w.mat5(path, {"h": h}), "antenna,user"),
        ("npy", lambda path, h: np.save(path, h.conj()[None, :, None]), "deepmimo"),
        (
            "csv",
            lambda path, h: np.savetxt(path, np.c_[h.real, h.imag], delimiter=","),
            "antenna,complex,user",
        ),
        ("csv", lambda path, h: path.write_text("antenna,h\n" + w.text(enumerate(h), ",")), "antenna,user"),
    ],
)
def test_a_folder_or_pattern_has_a_file_for_each_user(tmp_path, suffix, write, axes):
    for number, h in zip((1, 2, 3, 10, 11), w.G.T, strict=True):
        write(tmp_path / f"ue{number}.{suffix}", h)
    (tmp_path / "README.txt").write_text("Five users.")
    assert gives_the_channels(tmp_path, axes)
    np.save(tmp_path / "positions.npy", np.ones((5, 3)))
    assert gives_the_channels(tmp_path / f"ue*.{suffix}", axes)
    for path, message in [(tmp_path, r"several kinds.*ue\*"), (tmp_path / "bs*", "matches no")]:
        with pytest.raises(InputError, match=message):
            load_channels(path, axes)
