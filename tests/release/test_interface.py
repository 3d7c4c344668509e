"""A program written against a release keeps working."""

import functools
import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from release import interface
from release.releases import RELEASES

import raylens
from raylens.cache import cache_folder
from raylens.config.resolve import flatten, resolve
from raylens.config.study import find_config, read_study
from raylens.link.rates import take_beams
from raylens.schemes import PRECODERS, SELECTORS, Solver
from raylens.study.plan import make_plan

ROOT = Path(__file__).parents[2]
RELEASED = {
    version: json.loads((release.folder / "interface.json").read_text())
    for version, release in RELEASES.items()
}
every_release = pytest.mark.parametrize("version", RELEASES)


def accepts(now, then):
    """Whether every call that fitted the parameters `then` fits `now`."""
    now, then = now.split(), then.split()
    by_place = next((n for n, word in enumerate(then) if word.startswith("*")), len(then))
    names = [word.rstrip("=") for word in now]
    return (
        names[:by_place] == [word.rstrip("=") for word in then[:by_place]]
        and all(word in now or f"{word}=" in now for word in then)
        and all(word in then or word.endswith("=") or word.startswith("*") for word in now)
    )


@pytest.mark.parametrize(
    "now, fits",
    [
        ("a b= * c=", True),
        ("a= b= d= * c= e=", True),
        ("b= a * c=", False),
        ("a b * c=", False),
        ("a b=", False),
        ("a b= * c= e", False),
        ("a * b= c=", False),
    ],
)
def test_the_check_of_signatures(now, fits):
    assert accepts(now, "a b= * c=") == fits


@pytest.mark.parametrize(
    "version, path", [(version, path) for version in RELEASES for path in RELEASED[version]["modules"]]
)
def test_every_module_keeps_its_names_and_signatures(version, path):
    module, renamed = importlib.import_module(path), RELEASES[version].renamed
    for name, then in RELEASED[version]["modules"][path].items():
        value = functools.reduce(getattr, name.split("."), module)
        now = interface.parameters(value) if then is not None else None
        then = then and " ".join(renamed.get(word, word) for word in then.split())
        assert then is None or accepts(now, then), f"{name} took ({then}) and takes ({now})"


@every_release
def test_every_setting_keeps_its_key_and_its_default(version):
    """A folder whose trials differ in their preset does not spell its defaults out. So to change one, teach
    `raylens.config.migrations` the old value first, and only then excuse it here."""
    now = interface.defaults()
    paper = {"preset": "paper", "preset_version": RELEASES[version].paper_preset}
    now["paper"] = flatten(resolve(paper).model_dump())
    for section, then in RELEASED[version]["defaults"].items():
        assert {key: now[section].get(key, "gone") for key in then} == then


@every_release
def test_every_flag_config_and_script_stays(version):
    now = interface.flags()
    for command, then in RELEASED[version]["flags"].items():
        assert {flag: now[command].get(flag) for flag in then} == then
        assert not any(required for flag, (_, required) in now[command].items() if flag not in then)
    assert all(find_config(name).is_file() for name in RELEASED[version]["configs"])
    assert all((ROOT / "studies" / name).is_file() for name in RELEASED[version]["scripts"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "version, pages", [(version, pages) for version in RELEASES for pages in RELEASES[version].programs]
)
def test_the_python_examples_of_its_docs_run(version, pages, tmp_path):
    for example in (text for page in pages for text in RELEASED[version]["examples"][f"{page} python"]):
        first = example.split()[:2]
        with (tmp_path / (first[1] if first[0] == "#" else "main.py")).open("a") as file:
            file.write(example)
    home = {"HOME": str(tmp_path), "RAYLENS_CACHE": str(cache_folder())}
    subprocess.run([sys.executable, "main.py"], cwd=tmp_path, env=os.environ | home, check=True)


@every_release
def test_the_file_recipes_of_its_docs_run(version, channels, tmp_path, monkeypatch):
    from scipy.io import savemat

    from raylens.cli import main

    monkeypatch.chdir(tmp_path)
    pool = channels(1, 32, 30)[0]
    given = {
        "raylens": raylens,
        "channels": pool.T[:, None, :, None],
        "h_freq": pool.T[:, None, None, :, None, None],
    }
    savemat("channels.mat", {"H": pool})
    for example in RELEASED[version]["examples"]["channels.md python"]:
        exec(example, given)
    assert given["h"].shape == (100, 32, 8)
    for line in "".join(RELEASED[version]["examples"]["channels.md sh"]).splitlines():
        savemat("channels.mat", {"H": channels(3, 32, 8).transpose(1, 2, 0) if ",sample" in line else pool})
        assert main(line.split()[1:]) == 0, line


@every_release
def test_the_configs_of_its_docs_are_valid(version, tmp_path):
    examples = RELEASED[version]["examples"]
    (tmp_path / "study.yaml").write_text(examples["studies.md yaml"][0] + examples["report.md yaml"][0])
    plan = make_plan(read_study(tmp_path / "study.yaml", quick=True))
    assert len(plan.trials) == 18 and plan.study.report.figures == ["robustness", "fairness"]


PARTS = """
import numpy as np
from raylens.env.rewards import Reward

calls = []

def first(h, rf_chains, noise, precoder):
    calls.append((h.shape, rf_chains, noise, precoder(h[:, :rf_chains], noise).shape))
    return np.tile(np.arange(rf_chains), (len(h), 1))

class Own(Reward):
    def __init__(self, settings, episodes):
        super().__init__(settings, episodes)

    def refresh(self, which, precoder):
        calls.append(which.tolist())

    def pay(self, actions, sum_rates, precoder):
        e = self.episodes
        again = precoder.sum_rates(e.selected(e.left >= 0), e.noise)
        calls.append((actions.tolist(), e.seen.shape, e.users.tolist(), e.rf_chains.tolist(), e.free.sum()))
        return sum_rates + again * (e.left == 0)
"""


def test_a_selector_and_a_reward_of_ones_own_are_called_as_before(channels, tmp_path, monkeypatch):
    (tmp_path / "released_parts.py").write_text(PARTS)
    monkeypatch.syspath_prepend(tmp_path)
    design = raylens.scheme("released_parts:first-rzf").solve(channels(3, 8, 2), 4, 20)
    assert design.beams.tolist() == [[0, 1, 2, 3]] * 3
    sizes = {"antennas": 8, "users": 2, "rf_chains": 2}
    env = gymnasium.make("raylens/BeamSelection-v0", reward={"kind": "released_parts:Own"}, **sizes).unwrapped
    env.reset(seed=0)
    env.step(0)
    _, reward, _, _, info = env.step(1)
    assert reward == pytest.approx(2 * info["sum_rate"])
    assert sys.modules["released_parts"].calls == [
        ((3, 8, 2), 4, 0.01, (3, 4, 2)),
        [True],
        ([0], (1, 8, 2), [2], [2], 7),
        ([1], (1, 8, 2), [2], [2], 6),
    ]


def test_a_solver_of_ones_own_and_the_tables_of_parts(channels):
    class Own(Solver):
        def design(self, h, rf_chains, noise, refine):
            beams = SELECTORS["greedy"](h, rf_chains, noise, PRECODERS["wmmse"])
            return beams, PRECODERS["wmmse"](take_beams(h, beams), noise)

    h, built_in = channels(3, 16, 4), raylens.scheme("greedy-wmmse")
    own = Own().solve(h, 5, 20)
    np.testing.assert_array_equal(own.rates, built_in.solve(h, 5, 20).rates)
    np.testing.assert_allclose(own.precoder, built_in.design(h, 5, 0.01, False)[1], atol=1e-9)
    assert (
        raylens.load().design(h, 5, 0.01, False)[0].tolist() == raylens.load().solve(h, 5, 20).beams.tolist()
    )
