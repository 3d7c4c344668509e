"""`inspect` and `solve`, on the recipes of docs/channels.md and on public files."""

import os
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from channels import writers

from raylens.cli import main
from raylens.link.lens import lens_matrix, steering

MANUAL = (Path(__file__).parents[2] / "docs/channels.md").read_text(encoding="utf-8")
RNG = np.random.default_rng(0)
# What the tools give: y = H x, with H as users × antennas, here on two subcarriers.
H = 1e-6 * steering(RNG.uniform(-0.5, 0.5, 40), 64)[..., None] * RNG.normal(size=(40, 1, 4)).view(complex)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def block(recipe, language):
    section = MANUAL.split(f"## {recipe}\n")[1].split("\n## ")[0]
    return re.search(f"```{language}\n(.*?)```", section, re.DOTALL)[1]


def run_commands(recipe):
    for line in block(recipe, "sh").splitlines():
        assert main(shlex.split(line)[1:]) == 0


def rates_over_the_air(result, rows, subcarrier=None):
    """The rates of a design over the tool's own y = H x, at 30 dB. rows: (samples, users, antennas)."""
    precoder = result["precoder"] if subcarrier is None else result["precoder"][:, subcarrier]
    x = lens_matrix(64).conj()[result["beams"]].swapaxes(1, 2) @ precoder
    power = abs(result["channel_scale"] * rows @ x) ** 2
    signal = np.einsum("skk->sk", power)
    return np.log2(1 + signal / (power.sum(axis=2) - signal + 1e-3))


def rates_over_the_band(result, users):
    """With one set of beams on both subcarriers of H."""
    return np.mean([rates_over_the_air(result, H[users, :, n], n) for n in range(2)], axis=0)


def test_matlab_recipe(capsys):
    rows = H[..., 0].reshape(5, 8, 64)
    scipy.io.savemat("channels.mat", {"H": rows.transpose(1, 2, 0)}, do_compression=True)
    run_commands("MATLAB and Octave")
    result = scipy.io.loadmat("design.mat")
    assert np.allclose(result["rates"], rates_over_the_air(result, rows))
    shown = capsys.readouterr().out
    assert "numbered from 0" in shown and "y = Hx, as --axes says" in shown
    assert Path("channels-beams.png").read_bytes().startswith(b"\x89PNG")


def test_deepmimo_recipe():
    channels = H[:, None].astype(np.complex64)
    channels[7] = 0  # a blocked user
    np.save("deepmimo.npy", channels)
    run_commands("DeepMIMO")
    result = np.load("design.npz")
    assert np.allclose(result["rates"], rates_over_the_band(result, result["file_users"]), atol=1e-4)
    assert set(range(40)) - set(result["file_users"].flat) == {7}


@pytest.mark.parametrize("shape", [(5, 8, 1, 1, 64, 1, 2), (40, 1, 1, 64, 2, 1)])
def test_sionna_recipe(shape):
    np.save("sionna.npy", H.reshape(shape))
    run_commands("Sionna")
    result = np.load("design.npz")
    users = result["file_users"] + (8 * result["file_sample"][:, None] if len(shape) == 7 else 0)
    if shape[-1] == 2:
        assert np.allclose(result["rates"], rates_over_the_band(result, users))
    else:  # two time steps
        rows = H[users, :, result["file_subcarrier"][:, None]]
        assert np.allclose(result["rates"], rates_over_the_air(result, rows))


SOLVE = "solve h.npy --scheme ia-wmmse --rf-chains 8 --snr-db 30 --out d.npz --axes"


@pytest.mark.parametrize(
    "axes, order, said",
    [
        ("sample,user,antenna,y=Hx", (0, 1, 2), "y = Hx, as --axes says"),
        ("sample,user,antenna,y=H^Hx", (0, 1, 2), "y = Hᴴx, as --axes says"),
        ("sample,antenna,user", (0, 2, 1), "y = Hᴴx is assumed"),
    ],
)
def test_solve_says_and_stores_its_convention(capsys, axes, order, said):
    rows = H[..., 0].reshape(5, 8, 64)
    np.save("h.npy", (rows if "y=Hx" in axes else rows.conj()).transpose(order))
    assert main([*SOLVE.split(), axes]) == 0
    result = np.load("d.npz")
    assert said in capsys.readouterr().out and said in str(result["convention"])
    assert np.allclose(result["rates"], rates_over_the_air(result, rows))


def test_solve_does_not_guess_the_convention_of_users_by_antennas(capsys):
    np.save("h.npy", H[..., 0].reshape(5, 8, 64))
    assert main([*SOLVE.split(), "sample,user,antenna"]) == 2
    assert "--axes sample,user,antenna,y=Hx" in capsys.readouterr().err and not Path("d.npz").exists()


def test_a_design_for_a_path_list_holds_over_the_physical_link():
    writers.RAY_FILES["paths.txt"](Path("paths.txt"))
    command = "solve paths.txt --antennas 64 --scheme ia-wmmse --rf-chains 8 --snr-db 30 --out design.npz"
    assert main(command.split()) == 0
    result = np.load("design.npz")
    rows = writers.responses(1, 64).sum(axis=2)[result["file_users"]]
    assert np.allclose(result["rates"], rates_over_the_air(result, rows))


def test_inspect_takes_a_pattern_and_a_planar_array(capsys):
    writers.raymobtime("episode_0.hdf5")
    assert main(["inspect", "episode*", "--array", "4x8"]) == 0
    shown = capsys.readouterr().out
    assert all(fact in shown for fact in ("32 beams", "planar array of 4 × 8", "gains are conjugated"))
    assert Path("episode-beams.png").exists()


def test_solve_never_overwrites_its_input(capsys):
    np.savez("h.npz", h=H)
    before = Path("h.npz").read_bytes()
    command = (
        "solve h.npz --axes user,antenna,subcarrier --scheme mm-zf --rf-chains 20 --snr-db 9 --out ./h.npz"
    )
    assert main(command.split()) == 2
    assert "channel file itself" in capsys.readouterr().err and Path("h.npz").read_bytes() == before


def test_inspect_shows_what_was_understood(capsys):
    np.save("h.npy", 1e-3j * np.eye(16)[:, :5])
    assert main(["inspect", "h.npy", "--axes", "beam,user", "--no-plot"]) == 0
    shown = capsys.readouterr().out
    assert all(fact in shown for fact in ("16 beams × 5 users", "-60.0 dB", "1 of 16 beams", "5 different"))
    assert [path.name for path in Path().iterdir()] == ["h.npy"]


@pytest.mark.skipif("RAYLENS_TEST_DATA" not in os.environ, reason="needs the public channel files")
@pytest.mark.parametrize(
    ("name", "options", "contents"),
    [
        ("factory-60ghz/Info_BM.txt", [], "280 users with up to 10 paths"),
        ("berlin-quadriga/BERLIN_UMA_LOS.mat", ["--axes", "antenna,user"], "2048 users and 32 beams"),
    ],
)
def test_public_files(capsys, caplog, name, options, contents):
    file = [str(Path(os.environ["RAYLENS_TEST_DATA"]) / name), *options]
    assert main(["inspect", *file, "--no-plot"]) == 0
    assert contents in capsys.readouterr().out and not caplog.text
    assert main(["solve", *file, "--scheme=ia-zf", "--rf-chains=20", "--snr-db=40", "--out=r.npz"]) == 0
    rates = np.load("r.npz")["rates"]
    assert rates.shape == (500, 20) and (rates > 0).all()
    if not options:  # an independent implementation gives 114.2, with a standard error of 0.8
        assert rates.sum(axis=1).mean() == pytest.approx(114.2, abs=3)
