"""A folder holds one study, which is known by the content of all that decides it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from release.releases import RELEASES

import raylens
from raylens.channels.sets import Channels
from raylens.config.study import read_study, users_values
from raylens.evaluation.scoring import EvaluationSet
from raylens.study.folder import claim
from raylens.study.launch import plan_for

SMALL = {"scenario": {"antennas": 16, "users": 2, "rf_chains": 2}, "seeds": [0], "wandb.mode": "disabled"}
REWARD = """
from raylens.env.rewards import REWARDS

class Mine(REWARDS["potential"]):
    factor = 1
"""


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def claimed(values, folder="run"):
    plan = plan_for(read_study(SMALL, False, [values]), Path(folder).absolute(), "")
    with claim(Path(folder).absolute(), plan, ""):
        return plan


def as_format_3(folder):
    config = Path(folder, "config.yaml")
    lines = config.read_text().replace("format_version: 4", "format_version: 3").splitlines(keepends=True)
    config.write_text("".join(line for line in lines if not line.startswith(("  decoded", "  rewards_in"))))


def save_rays(name, delay):
    rng = np.random.default_rng(0)
    rows = [
        f"{user},{-80 - ray},{rng.uniform(-180, 180)},{rng.uniform(-60, 60)},0,{ray * delay}\n"
        for user in range(20)
        for ray in range(3)
    ]
    Path(name).write_text("user,power_dbm,phase_deg,azimuth_deg,elevation_deg,delay_s\n" + "".join(rows))


@pytest.mark.parametrize("earlier", [False, True])
def test_rays_that_differ_only_in_their_delays_share_no_folder_and_no_score(earlier):
    values, keys = {"channels.file": "rays.csv", "scenario.subcarriers": 2}, set()
    for folder, delay in (("first", 1e-8), ("second", 3e-8)):
        save_rays("rays.csv", delay)
        plan = claimed(values, folder)
        keys.add(EvaluationSet.of(plan.trials[0].settings).key(Channels(plan.file), "mm-wmmse"))
        if earlier:
            as_format_3(folder)
    assert len(keys) == 2 and claimed(values, "second")
    with pytest.raises(raylens.InputError, match="the channel file's content"):
        claimed(values, "first")


def test_the_model_to_start_from_is_known_by_its_content():
    shutil.copy(RELEASES["0.1.0"].folder / "default.safetensors", "start.safetensors")
    first = claimed({"start_from": "start.safetensors"}).start.to_bytes()
    shutil.move("start.safetensors", "renamed.safetensors")
    for name in ("start.safetensors", "renamed.safetensors"):
        assert claimed({"start_from": name}).start.to_bytes() == first
    shutil.copy(RELEASES["0.2.0"].folder / "default.safetensors", "start.safetensors")
    for name in ("start.safetensors", "shipped"):
        with pytest.raises(raylens.InputError, match="began from another model"):
            claimed({"start_from": name})


def test_a_start_is_not_tested_on_the_users_that_it_has_trained_on():
    stored = RELEASES["0.2.0"].folder / "path_list"
    values = {"start_from": str(stored), "channels.file": str(stored / "channels/site.txt")}
    assert claimed(values)
    with pytest.raises(raylens.InputError, match="would test on its training users"):
        claimed(values | {"data.seed": 1}, "other")


def test_an_edit_to_ones_reward_trains_again_and_keeps_the_earlier_source():
    Path("edited_reward.py").write_text(REWARD)
    values = {"variants": {"default": {}, "mine": {"reward.kind": "edited_reward:Mine"}}}
    default, mine = (trial.name for trial in claimed(values).trials)
    for name in (default, mine):
        Path("run/trials", name).mkdir(parents=True)
    Path("edited_reward.py").write_text(REWARD.replace("= 1", "= 20"))
    assert [trial.name in (default, mine) for trial in claimed(values).trials] == [True, False]
    [kept] = Path("run").glob(f"superseded/*/{mine}")
    assert (kept.parent / "code/edited_reward.py").read_text() == REWARD


def test_an_earlier_folder_keeps_its_trials_names_and_refuses_an_edited_reward():
    Path("earlier_reward.py").write_text(REWARD)
    values = {"reward.kind": "earlier_reward:Mine"}
    claimed(values)
    as_format_3("run")
    assert [trial.name for trial in claimed(values).trials] == ["base_ca8ee4_seed0"]
    Path("earlier_reward.py").write_text(REWARD.replace("= 1", "= 20"))
    with pytest.raises(raylens.InputError, match="the code of earlier_reward:Mine has changed"):
        claimed(values)
    assert Path("run/code/earlier_reward.py").read_text() == REWARD
    assert claimed(values | {"modules": "run/code"})


@pytest.mark.parametrize(
    "name",
    [
        *("results.csv", "results_table.csv", "report.json", "study.json", "best.yaml", "start.safetensors"),
        *("figures/curves.png", "tables/comparison.csv", "code/kept_reward.py", "channels/rays.csv"),
    ],
)
def test_a_new_study_leaves_the_users_files_alone(name):
    save_rays("rays.csv", 1e-8)
    Path("kept_reward.py").write_text(REWARD)
    Path("run", name).parent.mkdir(parents=True)
    Path("run", name).write_text("mine")
    with pytest.raises(raylens.InputError, match="that no study wrote"):
        claimed({"channels.file": "rays.csv", "reward.kind": "kept_reward:Mine"})
    assert Path("run", name).read_text() == "mine" and not Path("run/config.yaml").exists()


def test_other_files_are_not_in_the_way():
    Path("run/channels").mkdir(parents=True)
    Path("run/notes.txt").write_text("mine")
    save_rays("run/channels/rays.csv", 1e-8)
    assert claimed({"channels.file": "run/channels/rays.csv"})


@pytest.mark.parametrize(
    "setting",
    [
        {"scenario": {"paths": 6}},
        {"tests": {"other": {"paths": 6, "snr_db": 10}}},
        {"variants": {"other": {"scenario.paths": 6, "lr": 0.1}}},
    ],
)
def test_a_setting_that_the_file_ignores_is_refused_unless_a_shipped_config_has_it(setting):
    save_rays("rays.csv", 1e-8)
    with pytest.raises(raylens.InputError, match=r"scenario\.paths would have no effect"):
        raylens.run_study(SMALL, "run", local=True, channels="rays.csv", **setting)
    layers = [SMALL | {"channels.file": "rays.csv"}]
    plan = plan_for(read_study("lr", True, layers), Path("run"), "", users_values("lr", True, layers))
    assert "pilots" in {trial.variant for trial in plan.trials}
