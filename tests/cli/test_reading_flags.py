"""Every command reads a file with the same flags."""

import json
from pathlib import Path

import numpy as np
import pytest
from channels import writers

import raylens
from raylens.cli import main
from raylens.study import launch
from raylens.study.folder import claim

READING = ["--axes", "antenna,user_antenna,user", "--array", "2x4x2", "--user-antenna", "0"]
SOLVE = ["solve", "h.npy", *READING, "--users", "3", "--samples", "4", "--rf-chains", "4", "--snr-db", "20"]
SMALL = ["--set", "scenario.users=2", "scenario.rf_chains=2", "data.test_samples=4", "baselines=[]"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    h = np.random.default_rng(0).standard_normal((16, 2, 30, 2)) @ [1, 1j]
    np.save("h.npy", h)
    np.save("seen.npy", h + 0.1)


def test_solve_designs_for_the_planar_lens_and_numbers_its_beams(capsys):
    assert main([*SOLVE, "--scheme", "mm-zf", "--out", "d.npz"]) == 0
    h = raylens.read_channels("h.npy", READING[1], users=3, samples=4, array="2x4x2", user_antenna=0)
    result = np.load("d.npz")
    assert np.allclose(result["rates"], raylens.scheme("mm-zf").solve(h, 4, 20).rates)
    assert "beam m = (p * 2 + r) * 4 + c" in str(result["beam_numbering"])
    assert str(result["beam_numbering"]) in capsys.readouterr().out
    fitted = ["--scheme", "lmmse-greedy-wmmse", "--fit", "seen.npy", "--pilot-snr-db", "20"]
    assert main([*SOLVE, *fitted, "--out", "d.npz"]) == 0


def test_solve_renders_rays_across_a_band():
    Path("site.p2m").write_text(writers.text(writers.insite_rows(phases=False)))
    band = ["--carrier", "28e9", "--subcarriers", "3", "--bandwidth", "1e8", "--array", "4x4"]
    design = ["--scheme", "mm-zf", "--rf-chains", "4", "--snr-db", "20", "--out", "d.npz"]
    assert main(["solve", "site.p2m", *band, *design]) == 0
    assert np.load("d.npz")["precoder"].shape == (1, 3, 4, 4)
    assert main(["solve", "site.p2m", *band, *design, "--no-wideband"]) == 0
    assert np.load("d.npz")["file_subcarrier"].tolist() == [0, 1, 2]


def test_evaluate_takes_the_array_from_the_file(capsys):
    assert main(["evaluate", "--channels", "h.npy", *READING, *SMALL, "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert [summary["scenario"][key] for key in ("antennas", "rows", "polarisations")] == [16, 2, 2]
    assert "user antenna 0 taken" in summary["channels"]


@pytest.mark.parametrize(
    "words, message",
    [
        (["evaluate", "--array", "4x8"], "set scenario.rows"),
        (["train", "--user-antenna", "0"], "--user-antenna describes a file"),
        (["evaluate", "--channels", "h.npy", "--carrier", "nan"], "carrier should be a finite number"),
        (["sweep", "lr", "--channels", "h.npy", "--array", "4by4"], "ROWSxCOLUMNS"),
    ],
)
def test_what_cannot_work_is_refused(words, message, capsys):
    assert main(words) == 2
    assert message in capsys.readouterr().err


def test_solve_never_replaces_one_of_several_input_files(capsys):
    writers.deepmimo_4(Path("power_t001_tx000_r000.npz"))
    words = ["solve", "power_t001_tx000_r000.npz", "--rf-chains", "4", "--snr-db", "20"]
    assert main([*words, "--out", "phase_t001_tx000_r000.npz"]) == 2
    assert "the channel file itself" in capsys.readouterr().err


def test_a_folder_goes_on_only_under_the_same_reading(monkeypatch, capsys):
    plans = []

    def only_claim(plan, folder, command, address):
        with claim(folder, plan, command):
            plans.append(plan)

    def train(*flags):
        words = [
            "train",
            "--local",
            "--channels",
            "h.npy",
            "--estimates",
            "seen.npy",
            *READING,
            *flags,
            *SMALL,
        ]
        monkeypatch.setattr("sys.argv", ["raylens", *words])
        return main(words)

    monkeypatch.setattr(launch, "run_here", only_claim)
    assert train() == train("--array", "2 X 4 X 2") == 0
    assert plans[0].file.estimates.reading == plans[0].file.reading
    assert train("--array", "4x2x2") == train("--user-antenna", "1") == 2
    assert capsys.readouterr().err.count("holds another study") == 2
