"""Every way in for channels says when the SNR flatters the median user."""

import numpy as np
import pytest

import raylens
from raylens.cli import main
from raylens.study.plan import make_plan

WARNING = "The median user is 20 dB below the mean user, to whom the SNR refers. So an SNR of 30 dB is 10 dB"
FILE = ["pool.npy", "--axes", "beam,user"]


@pytest.fixture
def pool(channels, tmp_path, monkeypatch):
    """Saves 200 users, of whom a tenth are so strong that the mean is this many times the others' energy."""
    monkeypatch.chdir(tmp_path)

    def save(ratio):
        h = channels(1, 8, 200)[0]
        energies = np.where(np.arange(200) % 10, 1, 10 * ratio - 9)
        np.save("pool.npy", 1e-4 * h / np.linalg.norm(h, axis=0) * np.sqrt(energies))

    return save


WAYS = {
    "solve": ["solve", *FILE, "--scheme=mm-zf", "--rf-chains=8", "--snr-db=30", "--out=d.npz"],
    "inspect": ["inspect", *FILE, "--no-plot"],
    "evaluate": ["evaluate", "--channels", *FILE, "--set", "data.test_samples=2", "baselines=[mm-zf]"],
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("ratio, flags, warned", [(100, [], 1), (5, [], 0), (100, ["--keep-scale"], 0)])
def test_a_command_warns_once(pool, caplog, way, ratio, flags, warned):
    pool(ratio)
    assert main([*WAYS[way], *flags]) == 0
    assert caplog.text.count(WARNING) == caplog.text.count("median user is") == warned


def test_reading_and_a_study_warn(pool, caplog):
    pool(100)
    raylens.read_channels("pool.npy", "beam,user")
    plan = make_plan(
        {"channels": {"file": "pool.npy", "axes": "beam,user"}, "sweep": {"scenario.snr_db": [0, 9]}}
    )
    [note] = plan.notes
    assert WARNING in caplog.text and WARNING in note


def test_generated_channels_warn_under_heavy_shadowing():
    """A log-normal factor of mean 1 and deviation σ dB has its median at −0.115 σ² dB."""
    [note] = make_plan({"sweep": {"scenario.shadowing_db": [0, 4, 12]}}).notes
    assert "shadowing_db=12" in note and int(note.split(" dB")[0].split()[-1]) == pytest.approx(16.6, abs=1.5)
