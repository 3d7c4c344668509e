"""The simulators' layouts: paths, users' antennas, and arrays that are not one row."""

import numpy as np
import pytest
from channels import writers as w

import raylens
from raylens.channels.files import blocks, load_channels, read_channels
from raylens.channels.paths import draw_paths
from raylens.channels.planar import beamspace_on_array, draw_vertical_and_polarisation
from raylens.errors import InputError
from raylens.link.lens import AntennaArray, lens_matrix, steering, to_beamspace
from raylens.schemes import ENVELOPE

CIR = w.A[None, :, None, None, :, :, None]
TAU = np.nan_to_num(w.DELAY, nan=-1)[None, :, None]
SIONNA = w.H[None, :, None, None, :, None, None]


@pytest.fixture
def read(tmp_path):
    def read(values, axes, tau=None, **options):
        np.savez(tmp_path / "h.npz", a=values, **({} if tau is None else {"tau": tau}))
        return read_channels(tmp_path / "h.npz", axes, keep_scale=True, **options)

    return read


def close(values):
    return pytest.approx(values, rel=0, abs=1e-14)


def generated(array, samples, users, paths=3, seed=0):
    rng = np.random.default_rng(seed)
    gains, directions = draw_paths(rng, samples, users, paths)
    return beamspace_on_array(
        array, gains, directions, *draw_vertical_and_polarisation(rng, array, directions)
    )


@pytest.mark.parametrize(
    ("values", "axes"),
    [
        (SIONNA, "sionna"),
        (np.stack([SIONNA.real, SIONNA.imag]), "complex,sionna"),
        (np.stack([CIR.real, CIR.imag], -1), "sionna-cir,complex"),
        (CIR, "sionna-cir"),
        (CIR[0], "sionna-cir"),
        (CIR.transpose(0, 3, 4, 1, 2, 5, 6), "sionna-uplink-cir"),
        (w.H[:, None, :, None, None], "deepmimo"),
        (w.A[:, None], "deepmimo-time"),
        (w.A[:, None, ..., None], "deepmimo-time"),
        (w.A.T, ["path", "antenna", "user", "y=Hx"]),
        (w.A.conj(), "y = H^H x, user, antenna, path"),
    ],
)
def test_layouts_give_the_channel_and_leave_out_a_blocked_user(read, caplog, values, axes):
    assert read(values, axes, TAU)[0] == close(w.EXPECTED)
    assert "no paths are left out: 1 " in caplog.text and "looks like" not in caplog.text


@pytest.mark.parametrize("tau", [TAU, np.broadcast_to(TAU[:, :, None, :, None], CIR.shape[:-1])])
def test_delays_give_subcarriers(read, monkeypatch, tau):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 50)
    lower = (w.A * np.exp(2j * np.pi * 1e7 * TAU[0])).sum(axis=2)
    h = read(CIR, "sionna-cir", tau, subcarriers=2, bandwidth=2e7)
    assert h[0] == close(np.array([w.beamspace(lower), w.EXPECTED]))


@pytest.mark.parametrize(
    ("axes", "words", "assumed"),
    [
        ("user,antenna", "y = Hᴴx is assumed", True),
        ("user,antenna,y=H^Hx", "y = Hᴴx, as --axes says", False),
        ("user,antenna,y=Hx", "y = Hx, as --axes says", False),
        ("quadriga", "y = Hx, as the layout quadriga has it", False),
    ],
)
def test_the_convention_says_what_decided_it(tmp_path, axes, words, assumed):
    np.save(tmp_path / "h.npy", w.H)
    data = load_channels(tmp_path / "h.npy", axes)
    assert data.convention.startswith(words) and data.convention_assumed == assumed


def test_paths_taken_for_something_else_are_refused(read):
    for arguments, layout in [
        ((np.vstack([CIR, CIR]), "sionna"), "sionna-cir"),
        ((CIR[:, [0, 3]], "sionna", TAU[:, [0, 3]]), "sionna-cir"),
        ((w.A[:, None], "deepmimo"), "deepmimo-time"),
        ((np.ones((40, 1, 16, 1)) * [3j, 2, 1], "deepmimo"), "deepmimo-time"),
    ]:
        with pytest.raises(InputError, match=f"--axes {layout}"):
            read(*arguments)


def test_a_users_antennas_are_combined_or_chosen(read, tmp_path):
    values = np.random.default_rng(0).normal(size=(4, 3, 16, 2)).view(complex)
    h = read(values, "deepmimo")[0]
    _, strengths, directions = np.linalg.svd(values[..., 0])
    best = lens_matrix(16) @ directions[:, 0].conj().T
    assert np.allclose([abs((best.conj() * h).sum(axis=0)), np.linalg.norm(h, axis=0)], strengths[:, 0])
    assert np.allclose(read(values, "deepmimo", user_antenna=2), read(values[:, 2:], "deepmimo"))
    read(values, "user,user-antenna,antenna")
    assert "strongest direction" in load_channels(tmp_path / "h.npz", "deepmimo").describe()
    assert "antenna 1 taken" in load_channels(tmp_path / "h.npz", "deepmimo", user_antenna=1).describe()
    values[1, 2, 5] = np.nan
    with pytest.raises(InputError, match="NaN at user 1, antenna 5"):
        read(values, "deepmimo")


def test_planar_and_dual_polarised_arrays_in_each_order(read):
    panel = w.responses(4, 8).sum(axis=2)
    expected = np.vstack([w.beamspace(panel, rows=4), w.beamspace(2j * panel, rows=4)])
    both = np.stack([panel, 2j * panel], axis=1).reshape(5, 2, 4, 8)
    downwards = both[:, :, ::-1].swapaxes(2, 3)
    assert read(both[:, 0].T, "column,row,user,y=Hx")[0] == close(expected[:32])
    assert read(both, "user,polarization,row,column,y=Hx")[0] == close(expected)
    assert read(both.reshape(5, 2, 32), "user,polarisation,antenna,y=Hx", array="4x8")[0] == close(expected)
    assert read(both.reshape(5, 1, 64, 1), "deepmimo", array="4x8x2")[0] == close(expected)
    assert read(downwards.reshape(5, 1, 1, 64, 1, 1), "sionna", array="4x8x2")[0] == close(expected)
    assert read(downwards.reshape(5, 64), "user,antenna,sionna", array="4x8x2")[0] == close(expected)
    by_column = both.swapaxes(2, 3).reshape(5, 64)
    assert read(by_column, "user,antenna,column-major,y=Hx", array="4x8x2")[0] == close(expected)
    alternating = both.T.reshape(64, 5)
    for values, axes in [
        (alternating, "antenna,user,quadriga"),
        (alternating, "quadriga"),
        (alternating[None, :, None], "quadriga"),
        (alternating[None, :, None] * [[0.25], [0.75]], "quadriga-cir"),
    ]:
        assert read(values, axes, array="4x8x2")[0] == close(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"array": "4x8"}, "not a planar array of 4 × 8"),
        ({"array": "4x4x3"}, "ROWSxCOLUMNS"),
        ({"array": "999x999"}, "2 to 16384"),
        ({"user_antenna": 1}, "1 antenna"),
        ({"carrier": 28}, "in Hz"),
        ({"subcarriers": 4}, "go together"),
        ({"subcarriers": 4, "bandwidth": 1e6}, "no delays"),
        ({"subcarriers": 4, "bandwidth": 1e6, "tau": TAU[..., :2]}, "not a delay for each path"),
    ],
)
def test_options_that_do_not_fit_are_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(CIR, "sionna-cir", **options)


@pytest.mark.parametrize("shape", ["1x64", "4x16", "16x4", "8x8", "1x32x2"])
@pytest.mark.parametrize("paths", [0, 3, 10])
def test_only_an_undeclared_planar_array_gets_a_warning(read, caplog, shape, paths):
    array = AntennaArray.of(shape)
    values = lens_matrix(array).conj().T @ generated(array, 1, 200, paths)[0]
    read(values, "antenna,user", array=shape if not array.is_linear else None)
    assert not caplog.text
    read(values, "antenna,user")
    assert (shape in caplog.text) != array.is_linear


def test_the_planar_lens_is_unitary_and_focuses_a_wave_into_one_beam():
    array = AntennaArray(3, 4, 2)
    lens = lens_matrix(array)
    assert np.allclose(lens @ lens.conj().T, np.eye(24)) and np.allclose(
        to_beamspace(np.eye(24), array), lens
    )
    wave = np.kron([0, 1], np.kron(steering(1 / 3, 3), steering(-1 / 8, 4)))
    assert np.allclose(lens @ wave, np.eye(24)[(1 * 3 + 2) * 4 + 1])
    assert (abs(generated(array, 200, 10)) ** 2).sum(axis=1).mean() == pytest.approx(1.3, rel=0.06)


def test_rays_follow_the_array_that_a_draw_asks_for(tmp_path):
    w.RAY_FILES["rays.csv"](tmp_path / "a.csv")
    array, free, fixed = (
        AntennaArray(2, 8),
        *(load_channels(tmp_path / "a.csv", array=a) for a in (None, "2x8")),
    )
    h = fixed.draw(np.random.default_rng(0), 3, 16, 2)
    assert np.array_equal(free.draw(np.random.default_rng(0), 3, array, 2), h)
    assert np.allclose(
        beamspace_on_array(array, *free.draw_planar_paths(np.random.default_rng(0), 3, 2, array)), h
    )
    with pytest.raises(InputError, match="needs a linear array"):
        fixed.draw_paths(np.random.default_rng(0), 3, 2, 16)
    with pytest.raises(InputError, match="2 × 8, not a planar array of 4 × 4"):
        fixed.check(AntennaArray(4, 4), 2)


def test_the_shipped_model_keeps_up_with_the_envelope_on_a_planar_array():
    h = generated(AntennaArray(16, 16), 16, 20)
    own, *others = (s.solve(h, 20, 40).rates.sum() for s in (raylens.load(), *map(raylens.scheme, ENVELOPE)))
    assert own >= 0.998 * max(others)
