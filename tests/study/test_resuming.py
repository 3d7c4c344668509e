"""Which settings a command runs under, when its folder already holds a study."""

import argparse
import shlex
import shutil
import subprocess

import numpy as np
import pytest
import yaml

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


def date_back(folder):
    """Make it the folder of an earlier release."""
    config = yaml.safe_load((folder / "config.yaml").read_text())
    config["record"]["versions"]["raylens"] = "0.0.1"
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))


def test_an_edit_to_a_shipped_config_is_not_taken_for_an_upgrade(start, tmp_path):
    before = start("snr")
    (tmp_path / "shipped/snr.yaml").write_text("variants: {new: {lr: 0.5}}")
    with pytest.raises(InputError, match="holds another study"):
        start("snr")
    assert start("run/config.yaml") == before


def test_nor_is_an_edit_in_a_checkout_that_has_been_upgraded_too(start, tmp_path):
    git = ["git", "-c", "user.name=a", "-c", "user.email=a@example.org"]
    for words in (["init"], ["add", "shipped"], ["commit", "-m", "Ship"]):
        subprocess.run([*git, *words], check=True, capture_output=True)
    before = start("snr")
    date_back(tmp_path / "run")
    (tmp_path / "shipped/snr.yaml").write_text("variants: {new: {lr: 0.5}}")
    with pytest.raises(InputError, match="holds another study"):
        start("snr")
    subprocess.run([*git, "commit", "-am", "Upgrade"], check=True, capture_output=True)
    assert start("snr") == before


@pytest.mark.parametrize("name", ["lr.yaml", "lr.yml"])
def test_a_config_in_the_working_folder_goes_before_a_shipped_one(start, tmp_path, name):
    (tmp_path / name).write_text("lr: 0.123")
    assert {settings.lr for settings in start("lr")[0]} == {0.123}


@pytest.mark.parametrize("upgraded", [False, True])
def test_a_changed_report_section_reaches_the_folder(start, tmp_path, upgraded):
    start("lr")
    if upgraded:
        date_back(tmp_path / "run")
        (tmp_path / "shipped/lr.yaml").write_text("report.title: New\nvariants: {exact: {lr: 0.5}}")
    start("lr", "report.lead=exact")
    report = yaml.safe_load((tmp_path / "run/config.yaml").read_text())["report"]
    assert report["lead"] == "exact" and report["title"].startswith("Learning rates")


def test_a_lead_must_be_a_variant_and_goes_when_its_variant_does(start):
    with pytest.raises(InputError, match=r"report\.lead is 'exat', which is not a variant"):
        start("lr", "report.lead=exat")
    assert len(start("lr", "variants.moving=null")[0]) == 15


def test_an_upgraded_shipped_config_leaves_an_old_folder_as_it_began(start, tmp_path, capsys):
    trials, _ = start("snr", "seeds=[4]", "dqn.gamma=0.1")
    date_back(tmp_path / "run")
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
    last, first = (resuming.request_of(f"raylens sweep {words}") for words in (f"snr {flag}", f"{flag} snr"))
    assert last is not None and last == first and last.config.name == "snr.yaml"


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
    date_back(tmp_path / "run")
    (tmp_path / "shipped/snr.yaml").write_text("variants: {new: {lr: 0.5}}")
    assert trials() == before
    assert resuming.request_of(command) != resuming.request_of(command.replace("--wide", "--no-wide"))
