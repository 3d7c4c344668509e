"""Which settings a command runs under, when its folder already holds a study."""

import shlex
import shutil

import pytest

from raylens import InputError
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
