"""Real and imaginary parts: in two files, variables or columns, along one axis, and shifted."""

import h5py
import numpy as np
import pytest
from channels import writers as w

from raylens.channels.files import blocks, load_channels, read_channels
from raylens.errors import InputError

H = w.H[w.REACHED] / abs(w.H).max()  # users × antennas, for y = Hx
EXPECTED = pytest.approx(w.EXPECTED / abs(w.H).max(), rel=0, abs=1e-12)


def save(path, values):
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["x"] = values
        return
    writers = {
        ".npy": np.save,
        ".npz": lambda path, x: np.savez(path, x=x),
        ".mat": lambda path, x: w.mat5(path, {"x": x}),
        ".txt": lambda path, x: w.octave_text(path, {"x": x}),
        ".csv": lambda path, x: np.savetxt(path, x, delimiter=","),
    }
    writers[path.suffix](path, values)


def read(path, axes, **options):
    return read_channels(path, f"{axes},y=Hx", keep_scale=True, **options)[0]


@pytest.mark.parametrize("axes", ["user,antenna,complex", "user,antenna"])
@pytest.mark.parametrize(
    ("real", "imaginary"),
    [
        ("H_real.npy", "H_imag.npy"),
        ("Re_H.csv", "Im_H.csv"),
        ("Hr.mat", "Hi.mat"),
        ("h_I.npy", "h_Q.npy"),
        ("realpart.h5", "imgpart.h5"),
        ("real/H.npy", "imag/H.npy"),
    ],
)
def test_two_files_are_matched_by_their_names(tmp_path, real, imaginary, axes):
    save(tmp_path / real, H.real)
    save(tmp_path / imaginary, H.imag)
    assert read(tmp_path / "*/H.npy" if "/" in real else tmp_path, axes) == EXPECTED


def test_each_user_may_have_two_files(tmp_path):
    for number, h in zip((1, 2, 10, 11), H, strict=True):
        save(tmp_path / f"ue{number}_re.npy", h.real)
        save(tmp_path / f"ue{number}_im.npy", h.imag)
    assert read(tmp_path, "antenna,user") == EXPECTED
    (tmp_path / "ue2_im.npy").unlink()
    with pytest.raises(InputError, match=r"ue2_re\.npy lacks its other part"):
        read(tmp_path / "ue*", "antenna,user")


def test_files_whose_names_do_not_tell_are_refused(tmp_path):
    save(tmp_path / "a.npy", H.imag)
    save(tmp_path / "b.npy", H.real)
    with pytest.raises(InputError, match="do not say which file is the real part"):
        read(tmp_path, "user,antenna,complex")


@pytest.mark.parametrize("variable", [None, "H_imag,H_real", "H_real,H_imag"])
@pytest.mark.parametrize("axes", ["user,antenna,complex", "user,antenna"])
def test_two_variables_are_matched_by_their_names(tmp_path, variable, axes):
    np.savez(tmp_path / "h.npz", H_imag=H.imag, H_real=H.real)
    assert read(tmp_path / "h.npz", axes, variable=variable) == EXPECTED


def test_a_magnitude_and_a_phase_are_no_parts(tmp_path):
    np.savez(tmp_path / "h.npz", H_abs=abs(H), H_phase=np.angle(H))
    with pytest.raises(InputError, match="a magnitude or a phase"):
        read(tmp_path / "h.npz", "user,antenna", variable="H_abs,H_phase")


def test_one_named_part_is_not_cut_into_halves(tmp_path):
    np.savez(tmp_path / "h.npz", H_imag=H.imag, H_real=H.real)
    with pytest.raises(InputError, match="--variable H_real,H_imag"):
        read(tmp_path / "h.npz", "user,complex,antenna", variable="H_real")


@pytest.mark.parametrize("names", [("im_{}", "re_{}"), ("Q{}", "I{}"), ("h{} img", "h{} real")])
@pytest.mark.parametrize("corner", ["label,", ""])
def test_columns_are_matched_by_their_names_whatever_the_axes_say(tmp_path, names, corner):
    header = corner + ",".join(name.format(n) for name in names for n in range(16))
    rows = [[f"ue{user}", *h.imag, *h.real] for user, h in enumerate(H)]
    (tmp_path / "h.csv").write_text(f"{header}\n{w.text(rows, ',')}")
    assert read(tmp_path / "h.csv", "user,complex,antenna") == EXPECTED


def test_columns_that_contradict_the_axes_are_refused(tmp_path):
    (tmp_path / "h.csv").write_text("Imaginärteil 1,Realteil 1,Imag. 2,Realteil 2\n1.5,2,3,4\n5,6,7,8\n")
    with pytest.raises(InputError, match="for a real part"):
        read(tmp_path / "h.csv", "user,antenna,complex")


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "h5", "txt", "csv"])
@pytest.mark.parametrize(
    ("values", "axes"),
    [
        (np.hstack([H.real, H.imag]), "user,complex,antenna"),
        (np.vstack([H.real.T, H.imag.T]), "complex,antenna,user"),
        (np.vstack([H.real, H.imag]), "complex,user,antenna"),
        (H.copy().view(float), "user,antenna,complex"),
        (H.T.copy().view(float), "antenna,user,complex"),
    ],
)
def test_parts_share_an_axis_in_every_format(tmp_path, monkeypatch, suffix, values, axes):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 50)
    save(tmp_path / f"h.{suffix}", values)
    assert read(tmp_path / f"h.{suffix}", axes) == EXPECTED


def test_an_offset_of_a_half_is_subtracted_and_another_is_refused(tmp_path, channels):
    h = channels(1, 32, 12)[0].T
    h = 0.4 * h / abs(h).max()
    parts = np.stack([h.real, h.imag], axis=1)
    for offset in (0, 0.5):
        np.save(tmp_path / "h.npy", parts + offset)
        data = load_channels(tmp_path / "h.npy", "user,complex,beam", keep_scale=True)
        assert np.allclose(data.vectors[:, 0, 0], h) and ("around 0.5" in data.describe()) == bool(offset)
    for offset, words in [(0.3, "offset of about 0."), (128, "about 128")]:
        np.save(tmp_path / "h.npy", parts + offset)
        with pytest.raises(InputError, match=words):
            load_channels(tmp_path / "h.npy", "user,complex,beam")
