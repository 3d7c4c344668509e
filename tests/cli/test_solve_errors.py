import shutil
from pathlib import Path

import numpy as np
import pytest
from channels import writers

import raylens
from raylens.cli import main
from raylens.link.rates import design_rates
from raylens.model import SHIPPED

SOLVE = [
    "solve",
    "seen.npy",
    "--axes",
    "sample,beam,user",
    "--rf-chains",
    "5",
    "--snr-db",
    "30",
    "--out",
    "d.npz",
]


@pytest.fixture
def seen(channels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("true.npy", 1e-3 * channels(40, 32, 4, seed=1))
    np.save("seen.npy", 1e-3 * channels(6, 32, 4))
    return raylens.read_channels("seen.npy", "sample,beam,user")


def without_its_noise(seen):
    """The scale at which the channels under noise of 20 dB on each of 32 beams have unit energy."""
    return seen * np.sqrt(1.32)


def test_a_noisy_file_is_scaled_by_its_channels_and_not_by_their_noise(channels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    true = channels(100, 32, 4)
    true /= np.sqrt((abs(true) ** 2).sum(axis=1).mean())
    noise = np.random.default_rng(0).normal(size=(100, 32, 8)).view(complex) * np.sqrt(10**-1.5 / 2)
    np.save("seen.npy", 1e-4 * (true + noise))  # half of its energy is noise
    assert main([*SOLVE, "--scheme", "soft-greedy-robust", "--pilot-snr-db", "15"]) == 0
    written = np.load("d.npz")
    in_python = raylens.scheme("soft-greedy-robust").solve(true + noise, 5, 30, pilot_snr_db=15)
    assert written["channel_scale"] == pytest.approx(1e4, rel=0.01)
    assert written["rates"].sum() == pytest.approx(in_python.rates.sum(), rel=0.01)
    assert "50% pilot noise" in str(written["channels"])


def test_under_a_stated_error_the_printed_and_stored_rates_are_the_links(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scenario = raylens.Scenario(antennas=32, users=4, rf_chains=5, pilot_snr_db=20)
    drawn = raylens.Channels().held_out("test", scenario, 60)
    np.save("seen.npy", drawn.seen)
    assert main([*SOLVE, "--scheme", "greedy-wmmse", "--pilot-snr-db", "20", "--keep-scale"]) == 0
    written = np.load("d.npz")
    stored = written["rates"].sum(axis=1).mean()
    real = design_rates(drawn.true, written["beams"], written["precoder"], 1e-3).sum(axis=1).mean()
    assert stored == pytest.approx(real, rel=0.12)
    assert f"Mean expected sum-rate {stored:.3f}" in capsys.readouterr().out
    assert "to expect over the true channels" in str(written["rates_meaning"])


@pytest.mark.parametrize("flags", [["paths.txt", "--antennas", "16"], [*SOLVE[1:4], "--keep-scale"]])
def test_stated_noise_changes_neither_the_scale_of_rays_nor_a_kept_one(seen, flags):
    writers.RAY_FILES["paths.txt"](Path("paths.txt"))
    scales = []
    for stated in ([], ["--pilot-snr-db", "10"]):
        sizes = ["--users", "2", "--samples", "2"]
        assert main(["solve", *flags, *SOLVE[4:], *sizes, "--scheme", "mm-zf", *stated]) == 0
        scales.append(np.load("d.npz")["channel_scale"])
    assert scales[0] == scales[1]


def test_the_flags_reach_the_model_and_the_result(seen):
    assert main([*SOLVE, "--pilot-snr-db", "20", "--angular-error", "0.04"]) == 0
    written = np.load("d.npz")
    told = raylens.load().solve(without_its_noise(seen), 5, 30, pilot_snr_db=20, angular_error=0.04)
    np.testing.assert_allclose(written["precoder"], told.precoder, atol=1e-9)
    assert not np.allclose(written["rates"], raylens.load().solve(seen, 5, 30).rates)
    assert (written["pilot_snr_db"], written["angular_error"]) == (20, 0.04)


def test_the_probed_rows_are_in_the_result(seen):
    assert main([*SOLVE, "--pilot-snr-db", "20", "--pilot-slots", "2"]) == 0
    told = raylens.load().solve(without_its_noise(seen), 5, 30, pilot_snr_db=20, pilot_slots=2)
    np.testing.assert_array_equal(np.load("d.npz")["probed"], told.probed)


def test_a_fitted_estimator_needs_true_channels(seen, capsys):
    arguments = [*SOLVE, "--scheme", "lmmse-greedy-robust", "--pilot-snr-db", "20"]
    assert main(arguments) == 2 and "--fit FILE" in capsys.readouterr().err
    assert main([*arguments, "--fit", "true.npy"]) == 0
    written = np.load("d.npz")
    fitted = raylens.scheme("lmmse-greedy-robust").fit(np.load("true.npy") * written["channel_scale"])
    np.testing.assert_allclose(
        written["rates"], fitted.solve(without_its_noise(seen), 5, 30, pilot_snr_db=20).rates, atol=1e-3
    )
    assert main([*SOLVE, "--fit", "true.npy"]) == 2 and "learns a site" in capsys.readouterr().err


def test_an_estimator_that_works_unfitted_can_be_fitted_too(seen):
    precoders = []
    for fit in ([], ["--fit", "true.npy"]):
        assert main([*SOLVE, "--scheme", "ep-greedy-robust", "--pilot-snr-db", "20", *fit]) == 0
        precoders.append(np.load("d.npz")["precoder"])
    assert not np.allclose(*precoders)


def test_an_objective_weights_and_scheduling_reach_the_model_and_the_result(seen, capsys):
    assert main([*SOLVE, "--objective", "max_min"]) == 0 and "Mean weakest rate" in capsys.readouterr().out
    assert (
        np.ptp(np.load("d.npz")["rates"], axis=1).max() < 1e-6 and np.load("d.npz")["objective"] == "max_min"
    )
    np.save("w.npy", each := np.arange(24.0).reshape(6, 4))
    for words, weights in (
        (["w.npy"], each),
        (["1,2,0,4"], [1, 2, 0, 4]),
        (["1", "2", "0", "4"], [1, 2, 0, 4]),
    ):
        assert main([*SOLVE, "--rf-chains", "2", "--schedule", "--weights", *words]) == 0
        written, told = np.load("d.npz"), raylens.load().solve(seen, 2, 30, weights=weights, schedule=True)
        np.testing.assert_allclose(written["rates"], told.rates, atol=1e-9)
        np.testing.assert_array_equal(written["weights"], np.broadcast_to(weights, (6, 4)))


@pytest.mark.parametrize("words", ["1 2", "1 -2 3 4", "0,5 1,5 1 1", "missing.npy", "seen.npy", "nan 1 1 1"])
def test_wrong_weights_are_refused(seen, capsys, words):
    assert main([*SOLVE, "--weights", *words.split()]) == 2 and "weights" in capsys.readouterr().err


FITTED = ["--scheme", "lmmse-greedy-robust", "--pilot-snr-db", "20", "--fit"]


@pytest.mark.parametrize("link", ["hard", "from the input", "to the input"])
@pytest.mark.parametrize(
    "arguments, read",
    [
        ([], "seen.npy"),
        ([*FITTED, "true.npy"], "true.npy"),
        (["--weights", "w.npy"], "w.npy"),
        (["--model", "run/model.safetensors"], "run/model.safetensors"),
        (["--model", "run"], "run/model.safetensors"),
    ],
)
def test_the_result_never_replaces_an_input_through_a_link(seen, capsys, arguments, read, link):
    np.save("w.npy", np.arange(1.0, 5))
    Path("run").mkdir()
    shutil.copy(SHIPPED, "run/model.safetensors")
    read, out = Path(read).absolute(), Path("d.npz").absolute()
    before = read.read_bytes()
    if link == "hard":
        out.hardlink_to(read)
    elif link == "to the input":
        out.symlink_to(read)
    else:
        read.symlink_to(read.rename(out))
    assert main([*SOLVE, *arguments]) == 2 and "itself" in capsys.readouterr().err
    assert read.read_bytes() == out.read_bytes() == before


@pytest.mark.parametrize("named", ["d.npz", "./d.npz", "d.np?"])
def test_the_result_never_replaces_the_true_channels(seen, capsys, named):
    np.savez("d.npz", h=np.load("true.npy"))
    before = Path("d.npz").read_bytes()
    assert main([*SOLVE, *FITTED, named]) == 2 and "the file of --fit itself" in capsys.readouterr().err
    assert Path("d.npz").read_bytes() == before
