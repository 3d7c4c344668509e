"""Which settings a command runs under, when its folder already holds a study."""

import argparse
import shlex
import shutil

import numpy as np
import pytest

from raylens import InputError
from raylens.cli import sweep
from raylens.config import resolve, study
from raylens.study import resuming
from raylens.study.folder import claim
from raylens.study.plan import make_plan


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Takes a command as far as the folder's claim, and returns the settings of its trials."""
    monkeypatch.chdir(tmp_path)
    shipped = shutil.copytree(study.shipped_configs(), tmp_path / "shipped")
    for module in (study, resuming):
        monkeypatch.setattr(module, "shipped_configs", lambda: shipped)
    (tmp_path / "mine.yaml").write_text("lr: 0.02\ndqn.gamma: 0.7\nsweep: {scenario.snr_db: [10, 20]}")

    def run(config, *assignments, quick=False, program=None):
        words = [*(program or ["raylens", "sweep", config]), *["--quick"] * quick]
        command = shlex.join([*words, "--set", "name=it", *assignments])
        values = study.read_study(config, quick, study.parse_overrides(["name=it", *assignments]))
        plan = make_plan(resuming.continued_values(values, tmp_path / "run", command))
        with claim(tmp_path / "run", plan, command):
            return [trial.settings for trial in plan.trials], plan.study.resources.retries

    return run


def test_a_changed_shipped_config_leaves_an_old_folder_as_it_began(start, tmp_path, capsys):
    trials, _ = start("snr", "seeds=[4]", "dqn.gamma=0.1")
    (tmp_path / "shipped/snr.yaml").write_text("variants: {new: {lr: 0.5}}")
    script = ["python", "studies/snr_sweep.py"]
    assert start("snr", "dqn.gamma=0.1", "seeds=[4]", "resources.retries=9", program=script) == (trials, 9)
    assert "keeps its own settings" in capsys.readouterr().out


@pytest.mark.parametrize("config", ["snr", "mine.yaml"])
def test_a_changed_default_leaves_an_old_folder_as_it_began(start, monkeypatch, config):
    before = start(config)
    monkeypatch.setitem(resolve.PRESETS, "default", {"dqn.batch_size": 7})
    assert start(config) == before


@pytest.mark.parametrize("again", [["lr=0.3"], [], ["lr=0.2", "dqn.gamma=0"]])
def test_another_command_is_refused(start, again):
    start("snr", "lr=0.2")
    with pytest.raises(InputError, match="holds another study"):
        start("snr", *again)
    with pytest.raises(InputError, match="holds another study"):
        start("snr", "lr=0.2", quick=True)


@pytest.mark.parametrize("old, new", [("0.7", "0.8"), ("dqn.gamma: 0.7", ""), ("10, 20", "10")])
def test_a_changed_config_of_ones_own_is_refused(start, tmp_path, old, new):
    start("mine.yaml")
    (tmp_path / "mine.yaml").write_text((tmp_path / "mine.yaml").read_text().replace(old, new))
    with pytest.raises(InputError, match="holds another study"):
        start("mine.yaml")


def sweep_flags():
    parser = argparse.ArgumentParser(add_help=False)
    sweep.add_study_arguments(parser)
    return [action for action in parser._actions if action.dest != "set"]


@pytest.mark.parametrize("action", sweep_flags(), ids=lambda action: action.dest)
def test_every_flag_of_the_command_is_understood_wherever_it_stands(action):
    flag = " ".join([action.option_strings[0], *([] if action.nargs == 0 else ["4"])])
    last, first = (resuming._request(f"raylens sweep {words}") for words in (f"snr {flag}", f"{flag} snr"))
    assert last is not None and last == first and last["config"].name == "snr.yaml"


def test_a_wideband_study_goes_on_after_its_shipped_config_has_changed(start, tmp_path, channels):
    np.save("band.npy", channels(40, 16, 4).reshape(20, 2, 16, 4))
    file = {"file": "band.npy", "axes": "sample,subcarrier,beam,user", "wideband": True}
    command = f"raylens sweep snr --channels band.npy --axes {file['axes']} --wideband"

    def trials():
        values = study.read_study("snr", False, [{"channels": file}])
        plan = make_plan(resuming.continued_values(values, tmp_path / "run", command))
        with claim(tmp_path / "run", plan, command):
            return [trial.settings for trial in plan.trials]

    before = trials()
    (tmp_path / "shipped/snr.yaml").write_text("variants: {new: {lr: 0.5}}")
    assert trials() == before
    assert resuming._request(command) != resuming._request(command.removesuffix(" --wideband"))
