import os
import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from raylens.channels.files import blocks, load_channels, numpy_files, read_channels, stored
from raylens.errors import InputError
from raylens.link.lens import lens_matrix, steering

RNG = np.random.default_rng(0)
G = 1e-9 * (RNG.normal(size=(7, 8, 3)) + 1j * RNG.normal(size=(7, 8, 3)))
AXES = "sample,antenna,user"
EXPECTED = lens_matrix(8) @ G / np.sqrt((abs(G) ** 2).sum(axis=1).mean())


def records(values):
    return np.rec.fromarrays([values.real, values.imag], names="real,imag")


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(f"run/{name}", data=values, compression="gzip")


def mat73(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["H"] = records(values.T)
        file["H"].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def long_table(path):
    rows = [f"{u + 1},{s + 1},{a + 1},{v.real},{v.imag}\n" for (s, a, u), v in np.ndenumerate(G)]
    path.write_text("User,Sample,Antenna,Re,Im\n" + "".join(reversed(rows)))


FORMATS = {
    "plain.npy": (lambda p: np.save(p, G), AXES),
    "fortran.npy": (lambda p: np.save(p, np.asfortranarray(G)), AXES),
    "big-endian.npy": (lambda p: np.save(p, G.astype(">c16")), AXES),
    "records.npy": (lambda p: np.save(p, records(G)), AXES),
    "moved.npy": (lambda p: np.save(p, G.transpose(2, 1, 0).copy()), ["Users", "antennas", "SAMPLE"]),
    "middle.npy": (lambda p: np.save(p, G.transpose(1, 0, 2).copy()), "antenna, sample, user"),
    "padded.npy": (lambda p: np.save(p, G[:, None, :, :, None]), AXES),
    "stacked.npy": (lambda p: np.save(p, np.stack([G.real, G.imag], 1)), "sample,complex,antenna,user"),
    "one.npz": (lambda p: np.savez_compressed(p, H=G, position=np.ones((3, 7)), note="text"), AXES),
    "parts.npz": (lambda p: np.savez(p, H_imag=G.imag, H_real=G.real), AXES),
    "v6.mat": (lambda p: scipy.io.savemat(p, {"H": G, "fc": 28e9, "name": "x", "c": [[1], "a"]}), AXES),
    "v7.mat": (lambda p: scipy.io.savemat(p, {"Hr": G.real, "Hi": G.imag}, do_compression=True), AXES),
    "struct.mat": (lambda p: scipy.io.savemat(p, {"s": {"n": 1, "t": {"H": G}}}, do_compression=True), AXES),
    "v73.mat": (lambda p: mat73(p, G), AXES),
    "native.h5": (lambda p: hdf5(p, H=G), AXES),
    "parts.h5": (lambda p: hdf5(p, re=G.real, im=G.imag), AXES),
    "long.csv": (long_table, None),
}


@pytest.fixture
def saved(tmp_path):
    def saved(values):
        np.save(tmp_path / "h.npy", values)
        return tmp_path / "h.npy"

    return saved


@pytest.mark.parametrize("small_blocks", [False, True])
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_channels(tmp_path, saved, monkeypatch, name, small_blocks):
    fingerprint = load_channels(saved(G), AXES).fingerprint
    if small_blocks:
        monkeypatch.setattr(blocks, "BLOCK_VALUES", 50)
        monkeypatch.setattr(numpy_files, "_SEEK_BYTES", 200)
        monkeypatch.setattr(numpy_files, "_PIECE_BYTES", 600)
    write, axes = FORMATS[name]
    write(tmp_path / name)
    assert np.allclose(read_channels(tmp_path / name, axes), EXPECTED, rtol=0, atol=1e-13)
    data = pickle.loads(pickle.dumps(load_channels(tmp_path / name, axes)))
    assert np.allclose(data.take(*data.plan(None, None, None, 0)), EXPECTED, rtol=0, atol=1e-13)
    assert data.fingerprint == fingerprint


def test_the_fingerprint_follows_the_meaning(saved):
    readings = [(G, AXES), (G, "sample,beam,user"), (G, "user,antenna,subcarrier"), (G[::-1], AXES)]
    prints = {load_channels(saved(values), axes).fingerprint for values, axes in readings}
    assert len(prints | {load_channels(saved(G), AXES, keep_scale=True).fingerprint}) == 5


@pytest.mark.parametrize(("factor", "dtype"), [(1e-16, np.complex64), (1e30, np.complex64), (1e-60, complex)])
def test_magnitude_does_not_matter_unless_it_is_kept(saved, factor, dtype):
    path = saved((G * factor).astype(dtype))
    assert np.allclose(read_channels(path, AXES), EXPECTED, atol=1e-6)
    assert np.array_equal(read_channels(path, "sample,beam,user", keep_scale=True), np.load(path))


@pytest.mark.parametrize("name", [name for name in FORMATS if not name.endswith(".csv")])
def test_a_truncated_file_is_refused(tmp_path, name):
    write, axes = FORMATS[name]
    write(tmp_path / name)
    content = (tmp_path / name).read_bytes()
    for size in (3, 20, 140, len(content) // 2, len(content) - 9):
        (tmp_path / name).write_bytes(content[:size])
        with pytest.raises(InputError, match="truncated"):
            read_channels(tmp_path / name, axes)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["plain.npy", "one.npz", "v6.mat", "struct.mat"])
def test_a_damaged_header_gives_channels_or_one_line(tmp_path, name):
    write, axes = FORMATS[name]
    write(tmp_path / name)
    content, rng, refused = (tmp_path / name).read_bytes(), np.random.default_rng(1), 0
    for place in range(0, 220, 2):
        (tmp_path / name).write_bytes(content[:place] + rng.bytes(1) + content[place + 1 :])
        try:
            assert np.isfinite(read_channels(tmp_path / name, axes)).all()
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
    assert refused > 10


def test_files_written_by_matlab_agree_with_scipy():
    files = sorted((Path(scipy.io.matlab.__file__).parent / "tests/data").glob("testcomplex_[67]*.mat"))
    if not files:
        pytest.skip("this SciPy has no test files")
    for path in files:  # both byte orders, with and without compression
        h = read_channels(path, "user,beam", keep_scale=True)
        assert np.array_equal(h[0].T, scipy.io.loadmat(path)["testcomplex"])


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    np.save(tmp_path / "a.npy", np.array([Marker()]))
    np.savez(tmp_path / "a.npz", H=np.array([Marker()]))
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(Marker()))
    for name in ("a.npy", "a.npz", "a.pkl"):
        with pytest.raises(InputError, match="pickle"):
            read_channels(tmp_path / name, AXES)
    assert not (tmp_path / "unpickled").exists()


def test_limits_are_checked_before_reading(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("H.npy", "w") as member:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**5, 256, 20)}
        np.lib.format.write_array_header_1_0(member, header)
    nested = {"H": G}
    for _ in range(stored.MAX_NESTING + 2):
        nested = {"s": nested}
    scipy.io.savemat(tmp_path / "a.mat", nested)
    np.save(tmp_path / "other.npy", G)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("blank", (10**5, 256, 20), complex)
        file.create_dataset("outside", G.shape, complex, external=[(tmp_path / "other.npy", 128, G.nbytes)])
    with h5py.File(tmp_path / "loop.h5", "w") as file:
        file["again"] = file["/"]
    for name, variable, message in [
        ("a.npz", None, "7.6 GiB"),
        ("a.mat", None, "levels"),
        ("loop.h5", None, "levels"),
        ("a.h5", "blank", "never written"),
        ("a.h5", "outside", "other files"),
    ]:
        with pytest.raises(InputError, match=message):
            read_channels(tmp_path / name, AXES, variable=variable)


def test_one_of_several_arrays_must_be_named(tmp_path):
    np.savez(tmp_path / "a.npz", true=G, estimate=G[::-1], x=G.real, y=G.imag, k_re=G.real, k_im=G.imag)
    for variable in ("true", "TRUE", "x,y", "k"):
        assert np.allclose(read_channels(tmp_path / "a.npz", AXES, variable=variable), EXPECTED)
    for variable, message in [
        (None, "--variable: 'true'.*'estimate'"),
        ("H", "can be 'true'"),
        ("x", "imaginary"),
    ]:
        with pytest.raises(InputError, match=message):
            read_channels(tmp_path / "a.npz", AXES, variable=variable)


@pytest.mark.parametrize(
    ("values", "axes", "message"),
    [
        (G, None, r"\(7, 8, 3\).*ambiguous.*sample,antenna,user or sample,beam,user"),
        (G[0], None, r"antenna,user or beam,user \(8 antennas, 3 users\); user,antenna"),
        (G[:, None], None, "could be deepmimo"),
        (G, "antenna,user", "does not fit"),
        (G[0], "sample,antenna,user", "does not fit"),
        (G, "sample,antena,user", "unknown name 'antena'"),
        (G, "user,user,beam", "twice"),
        (G, "antenna,beam,user", "one of antenna and beam"),
        (np.stack([G.real, G.imag], -1), AXES, "sample,antenna,user,complex"),
        (G.real, "user,antenna,complex", "size 2"),
        (G[:0], AXES, "shape"),
        (G[:, :1], AXES, "2 to 16384 antennas"),
        (G, "sample,row,user", "row and column"),
        (G, "antenna,polarisation,user", "8 polarisations"),
        (G[:, None], "deepmimo,y=H^Hx", "every layout is y=Hx"),
        (G[:, None, None, :, None, None, :], "sionna", "8 transmitters.*sionna-uplink"),
        (G * 0, AXES, "all zeros"),
        (G * 1e-120, AXES, "magnitudes below"),
    ],
)
def test_unclear_layouts_are_refused(saved, values, axes, message):
    with pytest.raises(InputError, match=message):
        read_channels(saved(values), axes)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ((5, 4, 2), np.nan, "a NaN at sample 5, antenna 4, user 2"),
        ((6, 1, 0), complex(0, np.inf), "infinite.* at sample 6, antenna 1, user 0"),
        ((3, slice(None), 1), 0, "no paths.* at sample 3, user 1"),
    ],
)
def test_bad_values_are_located(saved, monkeypatch, place, value, message):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 50)
    values = G.copy()
    values[place] = value
    with pytest.raises(InputError, match=message):
        read_channels(saved(values), AXES)


def test_a_pool_leaves_out_blocked_users_and_empty_subcarriers(saved, caplog):
    values = G.copy()
    values[[1, 4]] = values[:, :, 0] = 0
    h = read_channels(saved(values), "user,beam,subcarrier")
    kept = G[[0, 2, 3, 5, 6], :, 1:].T
    assert np.allclose(h, kept / np.sqrt((abs(kept) ** 2).sum(axis=1).mean()))
    assert "no paths are left out: 1, 4" in caplog.text and "subcarriers are left out: 0" in caplog.text


def test_sionna_uplink_is_the_transposed_downlink(saved):
    uplink = G.conj()[:, None, :, :, None, None, None]
    assert np.allclose(read_channels(saved(uplink), "sionna-uplink"), EXPECTED)


SPATIAL = steering(np.random.default_rng(0).uniform(-0.5, 0.5, (40, 16)), 32)  # sample, user, antenna
BEAMS = SPATIAL @ lens_matrix(32).T
NOISE = np.random.default_rng(0).normal(size=(40, 16, 64)).view(complex)


@pytest.mark.parametrize(
    ("values", "axes", "message"),
    [
        (SPATIAL, "sample,user,beam", "should say antenna"),
        (SPATIAL, "sample,antenna,user", "user axis looks like the antenna axis"),
        (SPATIAL[0], "antenna,user", "user axis looks like the antenna axis"),
    ],
)
def test_values_that_contradict_their_axes_are_refused_until_checked(saved, values, axes, message):
    with pytest.raises(InputError, match=f"{message}.*add checked to --axes"):
        load_channels(saved(values), axes)
    assert not load_channels(saved(values), f"{axes},checked").notes


@pytest.mark.parametrize(
    "codebook",
    [
        np.fft.fft(np.eye(32), 64),
        np.fft.fft(np.eye(32), 48),
        steering(np.arange(128) / 128 - 0.5, 32).conj().T,
        steering(np.sin(np.linspace(-np.pi / 2, np.pi / 2, 96)) / 2, 32).conj().T,
        np.kron(np.fft.fft(np.eye(4), 8), np.fft.fft(np.eye(8), 16)),
    ],
)
def test_the_outputs_of_an_oversampled_codebook_are_no_beams(saved, codebook):
    with pytest.raises(InputError, match="oversampled codebook"):
        load_channels(saved(SPATIAL @ codebook), "sample,user,beam")


@pytest.mark.parametrize(
    ("values", "axes", "remark"),
    [
        (SPATIAL, "sample,user,antenna", None),
        (BEAMS, "sample,user,beam", None),
        (np.fft.fft(SPATIAL), "sample,user,beam", None),
        (NOISE, "sample,user,antenna", None),
        (NOISE, "sample,user,beam", None),
        (np.tile(NOISE[0, :4], (20, 1)), "user,antenna", None),
        (SPATIAL[0, :1] * np.exp(0.3j * np.arange(200))[:, None], "user,antenna", None),
        (BEAMS, "sample,user,antenna", "beams already"),
        (NOISE, "sample,beam,user", "more users"),
        (NOISE[:, :1], "sample,user,beam", "one user"),
    ],
)
def test_other_values_are_read_as_their_axes_say(saved, values, axes, remark):
    data = load_channels(saved(values), axes)
    assert remark in data.describe() if remark else not data.notes
