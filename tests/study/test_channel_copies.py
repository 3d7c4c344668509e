"""A study's folder, and a cluster's head, read the channels without the user's own files."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from channels import writers

from raylens.config.study import read_study
from raylens.evaluation.stored_config import channels_copy
from raylens.study import folder as study_folder
from raylens.study.folder import claim
from raylens.study.plan import make_plan

SMALL = {"scenario": {"antennas": 16, "users": 1, "rf_chains": 1}, "seeds": [0], "wandb.mode": "disabled"}


@pytest.fixture(autouse=True)
def files(channels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for user, h in enumerate(channels(1, 16, 12)[0].T):
        for name in (f"ues/ue{user}.npy", f"drop{user}/h.npy", f"site [1]/ue{user}.npy"):
            for kind, error in (("true", 0), ("seen", 0.01)):
                Path("data", kind, name).parent.mkdir(parents=True, exist_ok=True)
                np.save(Path("data", kind, name), h + error)
    writers.deepmimo_4(Path("data/power_t001_tx000_r000.npz"))


def plan_of(**channels):
    return make_plan(read_study(None, False, [SMALL, {"channels": channels}]))


def pair(name):
    return {"file": f"data/true/{name}", "estimates": f"data/seen/{name}", "axes": "beam,user"}


@pytest.mark.parametrize(
    "options",
    [
        *map(
            pair, ["ues", "ues/", "ues/ue*.npy", "*/h.npy", "drop[0-5]/h.npy", "site [1]", "site [1]/ue?.npy"]
        ),
        {"file": "data/power_t001_tx000_r000.npz"},
    ],
    ids=lambda options: options["file"],
)
def test_the_copy_and_the_upload_read_as_the_original(options, uploaded):
    plan, folder = plan_of(**options), Path("run [2]")
    with claim(folder, plan, ""):
        on_the_head = uploaded(plan, folder)
    shutil.rmtree("data")
    copied = make_plan(read_study(folder / "config.yaml"), channels_copy(folder, plan.study))
    assert copied.file.fingerprint == on_the_head().file.fingerprint == plan.file.fingerprint


def test_the_limit_is_on_all_files_together_and_not_on_the_upload(monkeypatch, uploaded):
    monkeypatch.setattr(study_folder, "LARGEST_COPY", 1000)
    plan = plan_of(**pair("ues"))
    with claim(Path("run"), plan, ""):
        assert uploaded(plan, Path("run"))().file.fingerprint == plan.file.fingerprint
    assert not Path("run/channels").exists()
