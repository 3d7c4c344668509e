import numpy as np
import pytest
import scipy.io

import raylens
from raylens.cli import main

AXES = "sample,time,beam,user"


@pytest.fixture
def track(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = raylens.Scenario(antennas=16, users=3, rf_chains=3, frames=8)
    np.save("h.npy", raylens.Channels().tracks("test", scenario, 2).true)
    return lambda *more: main(["track", "h.npy", "--axes", AXES, "--rf-chains=4", "--snr-db=30", *more])


def test_the_command_writes_what_python_designs(track, capsys):
    assert track("--out=d.npz", "--pilot-snr-db=30", "--pilot-slots=2", "--weights", "1", "2", "3") == 0
    h = raylens.read_tracks("h.npy", axes=AXES, pilot_snr_db=30)
    design = raylens.scheme("velocity-aged-robust").track(
        h, 4, 30, pilot_snr_db=30, pilot_slots=2, weights=[1, 2, 3]
    )
    with np.load("d.npz") as written:
        for name in ("beams", "precoder", "rates", "heard", "slots"):
            np.testing.assert_array_equal(written[name], getattr(design, name))
    assert f"Mean sum-rate {design.sum_rate.mean():.3f}" in capsys.readouterr().out


def test_with_added_noise_the_rates_are_over_the_files_channels(track):
    assert (
        track("--out=d.mat", "--pilot-snr-db=10", "--add-noise", "--scheme=swept@2-aged-robust", "--frames=5")
        == 0
    )
    written, h = scipy.io.loadmat("d.mat"), raylens.read_tracks("h.npy", axes=AXES, frames=5)
    design = raylens.Design(written["beams_from_1"] - 1, written["precoder"], written["rates"])
    np.testing.assert_allclose(design.rates, design.rates_on(h, 30))
    assert design.rates.mean() < 0.9 * raylens.scheme("swept@2-aged-robust").track(h, 4, 30).rates.mean()


@pytest.mark.parametrize(
    "more, words",
    [
        (["--add-noise"], "needs --pilot-snr-db"),
        (["--frames=9"], "at most 8 time steps"),
        (["--axes=sample,subcarrier,beam,user"], "has no time steps"),
    ],
)
def test_what_cannot_be_followed_is_refused(track, capsys, tmp_path, more, words):
    assert track("--out=d.npz", *more) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "d.npz").exists()
