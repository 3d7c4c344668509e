"""A command never drops a flag, or changes the hardware, without a word."""

import json
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from release.releases import RELEASES

from raylens.channels.files import load_channels
from raylens.channels.options import sizes_of
from raylens.cli import main
from raylens.config.settings import Scenario

STORED = RELEASES["0.2.0"].folder
AXES = "sample,beam,user"


@pytest.fixture
def crowd(channels, tmp_path, monkeypatch):
    """Ready samples of 7 users on 8 beams."""
    monkeypatch.chdir(tmp_path)
    np.save("crowd.npy", channels(20, 8, 7))
    return ["--channels", "crowd.npy", "--axes", AXES]


@pytest.mark.parametrize("users, rf_chains", [(12, 3), (5, 3), (2, 3)])
def test_a_scenario_that_schedules_keeps_its_rf_chains_on_any_file(crowd, users, rf_chains):
    scenario = Scenario(users=users, rf_chains=rf_chains, schedule=True)
    assert sizes_of(load_channels("crowd.npy", AXES), scenario) == {"antennas": 8, "users": 7, "rf_chains": 3}
    pool = np.load("crowd.npy").transpose(1, 0, 2).reshape(8, -1)
    np.save("pool.npy", pool)
    assert sizes_of(load_channels("pool.npy", "beam,user"), scenario)["users"] == users


@pytest.mark.parametrize(
    "model, changes, rf_chains, warned",
    [
        ("scheduling", [], 3, False),
        ("default", [], 8, True),
        ("default", ["scenario.schedule=true"], 3, False),
    ],
)
def test_evaluate_keeps_the_rf_chains_or_says_that_it_does_not(
    crowd, capsys, caplog, model, changes, rf_chains, warned
):
    path = str(STORED / f"{model}.safetensors")
    assert main(["evaluate", path, *crowd, "--json", "--set", "baselines=[mm-zf]", *changes]) == 0
    scenario = json.loads(capsys.readouterr().out)["scenario"]
    assert (scenario["users"], scenario["rf_chains"]) == (7, rf_chains)
    assert ("trained with 3 RF chains, and is tested with 8" in caplog.text) == warned


@pytest.mark.parametrize("method", [["--scheme", "mm-zf"], []])
def test_a_variant_needs_a_model(crowd, capsys, method):
    solve = ["solve", *crowd[1:], "--rf-chains", "7", "--snr-db", "20", "--out", "d.npz"]
    assert main([*solve, *method, "--variant", "exact"]) == 2
    assert "--variant" in capsys.readouterr().err and not Path("d.npz").exists()


@pytest.mark.parametrize("flag", [["--axes", AXES], ["--variable", "H"], ["--keep-scale"]])
def test_a_flag_about_a_file_is_named_if_there_is_no_file(flag, caplog):
    assert main(["evaluate", str(STORED / "default.safetensors"), *flag]) == 0
    assert f"{flag[0]} has no effect without --channels" in caplog.text


def test_the_error_benchmark_takes_the_channels_that_a_model_was_trained_on(tmp_path, monkeypatch, capsys):
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/errors.py"))["main"]
    used = []
    monkeypatch.setitem(benchmark.__globals__, "parts", lambda model, channels: used.append(channels.file))
    monkeypatch.setattr(sys, "argv", ["errors.py", "--model", str(STORED / "path_list")])
    benchmark()
    assert used[0].name == "site.txt"
    sys.argv[2] = str(shutil.copy(STORED / "path_list/model.safetensors", tmp_path))
    with pytest.raises(SystemExit):
        benchmark()
    assert "give it with --channels" in capsys.readouterr().err
