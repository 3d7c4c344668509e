import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import raylens
from raylens.channels.files import load_channels
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.evaluation.scoring import EvaluationSet, Score
from raylens.study.provenance import git_state

KEYS = """
import own_rule
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.evaluation.scoring import EvaluationSet
print(*(EvaluationSet(Scenario(), 5, 0).key(Channels(), s) for s in ("", "pdd", "own_rule:pick-zf")))
"""


def test_a_scores_key_follows_defaults_code_and_a_users_own_selector(tmp_path):
    package = shutil.copytree(
        Path(raylens.__file__).parent, tmp_path / "raylens", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "own_rule.py").write_text("pick = 1")

    def keys():
        return subprocess.check_output([sys.executable, "-B", "-c", KEYS], cwd=tmp_path, text=True).split()

    seen = [keys()]
    for file, old, new, changed in [
        (tmp_path / "own_rule.py", "1", "22", [False, False, True]),
        (package / "schemes/pdd.py", "SHRINK = 0.6", "SHRINK = 0.55", [False, True, True]),
        (package / "config/scenario.py", "fading: bool = True", "fading: bool = False", [True, True, True]),
    ]:
        file.write_text(file.read_text().replace(old, new))
        seen.append(keys())
        assert [now != then for now, then in zip(seen[-1], seen[-2], strict=True)] == changed


@pytest.mark.parametrize(
    "shape, axes, each", [((40, 8), "user,beam", 3), ((20, 4, 3, 8), "sample,subcarrier,user,beam", 1)]
)
def test_a_score_knows_which_users_or_samples_its_channels_share(tmp_path, shape, axes, each):
    tags = 1.0 + np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
    np.save(tmp_path / "h.npy", tags * np.exp(2j * np.pi * np.random.default_rng(0).random(shape)))
    channels = Channels(load_channels(tmp_path / "h.npy", axes))
    scenario = Scenario(antennas=8, users=3, rf_chains=3, pilot_snr_db=20)
    score = EvaluationSet(scenario, 30, 0).score(channels, "mm-zf")
    sources = Score.from_bytes(score.to_bytes(), "").sources
    seen_tags = np.abs(channels.held_out("test", scenario, 30).true[:, 0, :each]).round(6)
    assert sources.shape == seen_tags.shape and len(np.unique(sources)) == shape[0] // 5
    np.testing.assert_array_equal(*(np.unique(x, return_inverse=True)[1] for x in (sources, seen_tags)))


def test_the_commit_is_that_of_the_checkout_and_of_no_repository_around_it(tmp_path):
    def git(*words):
        author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        return subprocess.check_output(["git", *author, *words], cwd=tmp_path, text=True).strip()

    (tmp_path / "code.py").write_text("1")
    git("init", "-q")
    assert git_state(tmp_path) is None
    git("add", ".")
    git("commit", "-qm", "first")
    (record := tmp_path / "site/raylens-1.dist-info").mkdir(parents=True)
    assert git_state(tmp_path) == {"commit": git("rev-parse", "HEAD"), "dirty": False}
    (tmp_path / "code.py").write_text("2")
    assert git_state(tmp_path)["dirty"] and git_state(record.parent) is None
    (record / "direct_url.json").write_text('{"vcs_info": {"commit_id": "abc"}}')
    assert git_state(record.parent) == {"commit": "abc", "dirty": False}
