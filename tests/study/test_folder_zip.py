import io
import zipfile
from pathlib import Path

import pytest

from raylens.cluster.storage import FolderStore
from raylens.config.study import read_study
from raylens.errors import InputError
from raylens.evaluation.history import SCORE
from raylens.study.checkpoints import TrialFolder
from raylens.study.folder import config_text
from raylens.study.plan import make_plan
from raylens.study.remote.folder_zip import add_results, add_work, lay_over
from raylens.study.remote.submit import localise


def study(folder, iterations, **values):
    """A folder whose trials have reached these iterations. Its models hold the folder's name."""
    folder.mkdir()
    (folder / "config.yaml").write_text(config_text(make_plan(read_study("lr", True, [values])), ""))
    (folder / "results.csv").write_text(folder.name)
    for name, last in iterations.items():
        history = [{"iteration": number, SCORE: number} for number in range(last + 1)]
        TrialFolder(FolderStore(folder), name).save({"model.safetensors": folder.name.encode()}, history)
    return folder


def zipped(add, folder):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as file:
        add(file, folder)
    return zipfile.ZipFile(content)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("add", "overwrite"), [(add_results, True), (add_work, False)])
def test_each_trial_comes_whole_from_the_side_that_is_further_on(tmp_path, add, overwrite):
    here = study(tmp_path / "here", {"ahead": 3, "behind": 1, "level": 2, "own": 1})
    there = study(tmp_path / "there", {"ahead": 2, "behind": 2, "level": 2, "new": 1})
    lay_over(zipped(add, there), here, overwrite)
    tie = "there" if overwrite else "here"
    origins = {t.name: {m.read_text() for m in t.rglob("*.safetensors")} for t in here.glob("trials/*")}
    assert origins == {
        "ahead": {"here"},
        "behind": {"there"},
        "level": {tie},
        "own": {"here"},
        "new": {"there"},
    }
    assert (here / "results.csv").read_text() == tie


def test_fetching_another_study_changes_nothing(tmp_path):
    here = study(tmp_path / "here", {"trial": 1})
    there = study(tmp_path / "there", {"trial": 2}, seeds=[7])
    before = contents(here)
    with pytest.raises(InputError, match="holds another study: seeds"):
        lay_over(zipped(add_results, there), here, overwrite=True)
    assert contents(here) == before


def test_messages_get_the_laptops_paths_and_stay_commands():
    folder = Path("/my runs/lr")
    assert (
        localise("settings in /head/lr/best.yaml", "/head/lr", folder) == "settings in /my runs/lr/best.yaml"
    )
    assert (
        localise("cd /head/lr && wandb sync wandb/run-*", "/head/lr", folder)
        == "cd '/my runs/lr' && wandb sync wandb/run-*"
    )
