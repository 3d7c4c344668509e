"""A program that follows the last release's manual keeps working. `manual.json` holds what it showed."""

import argparse
import importlib
import json
import pkgutil
import shlex

import gymnasium
import numpy as np
import pytest
import scipy.io
from manual import ROOT, file_name, follow, run, run_as_one_program
from release.releases import RELEASES

import raylens
from raylens.cli import main
from raylens.config.study import read_study
from raylens.study.plan import make_plan

MANUAL = json.loads((RELEASES["0.3.0"].folder / "manual.json").read_text())


def examples(language, *pages):
    return [text for page in pages for kind, text in MANUAL["blocks"][f"docs/{page}.md"] if kind == language]


def commands():
    """The words after `raylens` in each command that any page shows."""
    scripts = [text for blocks in MANUAL["blocks"].values() for kind, text in blocks if kind == "sh"]
    lines = "".join(scripts).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("raylens ")]


@pytest.mark.parametrize("path", MANUAL["paths"])
def test_each_path_that_it_shows_imports(path):
    assert pkgutil.resolve_name(path) is not None


@pytest.mark.parametrize("words", commands(), ids=" ".join)
def test_each_command_that_it_shows_is_understood(words):
    parser = argparse.ArgumentParser()
    importlib.import_module(f"raylens.cli.{words[0]}").add_arguments(parser)
    assert parser.parse_known_args(words[1:])[1] == []


def test_its_commands_read_and_solve_a_matlab_file(channels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arrays = {"antenna,user": channels(1, 32, 20)[0], "user,antenna,sample,y=Hx": channels(3, 32, 8).T}
    shown = [words for words in commands() if words[1] == "channels.mat"]
    assert {words[0] for words in shown} == {"inspect", "solve"}
    for words in shown:
        scipy.io.savemat("channels.mat", {"H": arrays[words[words.index("--axes") + 1]]})
        assert main(words) == 0, words
    scipy.io.savemat("channels.mat", {"H": arrays["antenna,user"]})
    names = {"raylens": raylens}
    exec(examples("python", "channels")[0], names)
    assert names["h"].shape == (100, 32, 8)


def test_its_configs_are_valid(tmp_path):
    (tmp_path / "study.yaml").write_text("".join(examples("yaml", "studies", "report")))
    plan = make_plan(read_study(tmp_path / "study.yaml", quick=True))
    assert len(plan.trials) == 18 and plan.study.report.figures == ["robustness", "fairness"]


def test_its_reward_is_paid(tmp_path, monkeypatch):
    [reward] = [text for text in examples("python", "extending") if file_name(text) == "my_reward.py"]
    (tmp_path / "released_reward.py").write_text(reward)
    monkeypatch.syspath_prepend(tmp_path)
    env = gymnasium.make(
        "raylens/BeamSelection-v0", users=2, rf_chains=2, reward={"kind": "released_reward:RateAtTheEnd"}
    )
    env.reset(seed=0)
    assert env.step(0)[1] == 0
    _, paid, _, _, info = env.step(1)
    np.testing.assert_allclose(paid, info["sum_rate"] / 2, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "pages",
    [("python", "extending", "imperfect", "pilots", "fairness", "wideband"), ("rllib",), ("studies",)],
    ids=lambda pages: pages[0],
)
def test_its_python_programs_run(pages, tmp_path):
    run_as_one_program(examples("python", *pages), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_its_steps_can_be_followed(page, tmp_path):
    follow([(kind, text) for kind, text in MANUAL["blocks"][page] if not text.startswith("make ")], tmp_path)
    assert list(tmp_path.glob("designs.*"))


@pytest.mark.slow
def test_its_notebook_runs(tmp_path):
    cells = json.loads((ROOT / "examples/own_parts.ipynb").read_text())["cells"]
    if MANUAL["notebook"] == ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]:
        pytest.skip("today's notebook has the same code, and tests/test_example.py runs it")
    (tmp_path / "main.py").write_text("\n".join(MANUAL["notebook"]))
    run("sh", "MPLBACKEND=agg python main.py", tmp_path)
