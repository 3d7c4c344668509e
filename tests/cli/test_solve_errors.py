import numpy as np
import pytest

import raylens
from raylens.cli import main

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


def test_the_flags_reach_the_model_and_the_result(seen, capsys):
    assert main([*SOLVE, "--pilot-snr-db", "20", "--angular-error", "0.04"]) == 0
    written, told = np.load("d.npz"), raylens.load().solve(seen, 5, 30, pilot_snr_db=20, angular_error=0.04)
    np.testing.assert_allclose(written["precoder"], told.precoder, atol=1e-9)
    assert not np.allclose(written["rates"], raylens.load().solve(seen, 5, 30).rates)
    assert (written["pilot_snr_db"], written["angular_error"]) == (20, 0.04)
    assert "32% of its energy noise" in capsys.readouterr().out


def test_a_fitted_estimator_needs_true_channels(seen, capsys):
    arguments = [*SOLVE, "--scheme", "lmmse-greedy-robust", "--pilot-snr-db", "20"]
    assert main(arguments) == 2 and "--fit FILE" in capsys.readouterr().err
    assert main([*arguments, "--fit", "true.npy"]) == 0
    written = np.load("d.npz")
    fitted = raylens.scheme("lmmse-greedy-robust").fit(np.load("true.npy") * written["channel_scale"])
    np.testing.assert_allclose(written["rates"], fitted.solve(seen, 5, 30, pilot_snr_db=20).rates, atol=1e-3)
    assert main([*SOLVE, "--fit", "true.npy"]) == 2 and "lmmse or gmm" in capsys.readouterr().err
