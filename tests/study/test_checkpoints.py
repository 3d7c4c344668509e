import pytest

from raylens.archive import NewerFormatError
from raylens.cluster.storage import FolderStore
from raylens.evaluation.history import SCORE
from raylens.study.checkpoints import TrialFolder


@pytest.fixture
def folder(tmp_path):
    """A trial whose best iteration is 1, and whose last is 4."""
    folder, history = TrialFolder(FolderStore(tmp_path), "trial"), []
    for iteration, score in enumerate([1.0, 9.0, 3.0, 9.0, 5.0]):
        history.append({"iteration": iteration, SCORE: score})
        folder.save(dict.fromkeys(["model.safetensors", "replay.safetensors"], bytes([iteration])), history)
    return folder


def kept(tmp_path):
    return sorted(int(path.name[-6:]) for path in tmp_path.glob("trials/trial/checkpoint_*"))


def test_the_best_and_the_last_two_are_kept(folder, tmp_path):
    assert kept(tmp_path) == [1, 3, 4]
    assert (tmp_path / "trials/trial/model.safetensors").read_bytes() == b"\1"
    assert folder.finish("finished")["history"][-1]["iteration"] == 4
    assert kept(tmp_path) == [1, 4] and not list(tmp_path.rglob("replay.*"))


@pytest.mark.parametrize("name", ["checkpoint.json", "replay.safetensors", "model.safetensors"])
@pytest.mark.parametrize("content", [None, b"", b"\7"])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(folder, tmp_path, name, content):
    path = tmp_path / "trials/trial/checkpoint_000004" / name
    path.unlink() if content is None else path.write_bytes(content)
    files, history = folder.latest()
    assert files["replay.safetensors"] == b"\3" and len(history) == 4


def test_a_later_releases_checkpoint_is_not_taken_for_a_damaged_one(folder, tmp_path):
    (tmp_path / "trials/trial/checkpoint_000004/checkpoint.json").write_text('{"format_version": 3}')
    with pytest.raises(NewerFormatError):
        folder.latest()


def test_training_goes_on_from_the_last_checkpoint_that_can_and_forgets_what_came_after(folder, tmp_path):
    history = folder.history()
    for iteration, score in enumerate([2.0, 20.0, 3.0, 4.0], 5):
        history.append({"iteration": iteration, SCORE: score})
        folder.save({"model.safetensors": bytes([iteration]), "a/b/c": b""}, history, resumable=False)
    best = tmp_path / "trials/trial/model.safetensors"
    assert kept(tmp_path) == [1, 3, 4, 6, 8] and best.read_bytes() == b"\6" and len(folder.history()) == 9
    files, history = folder.latest()
    assert files["replay.safetensors"] == b"\4" and folder.history() == history
    assert kept(tmp_path) == [1, 3, 4] and best.read_bytes() == b"\1"


@pytest.mark.parametrize("name", ["model.safetensors", "checkpoint_000001/model.safetensors"])
@pytest.mark.parametrize("finished", [False, True])
def test_either_copy_of_the_best_model_mends_the_other(folder, tmp_path, name, finished):
    if finished:
        folder.finish("finished")
    (tmp_path / "trials/trial" / name).write_bytes(b"\7")
    assert folder.has_ended() if finished else len(folder.latest()[1]) == 5
    for copy in ("model.safetensors", "checkpoint_000001/model.safetensors"):
        assert (tmp_path / "trials/trial" / copy).read_bytes() == b"\1"


def test_a_finished_trial_that_has_lost_both_trains_again(folder, tmp_path):
    folder.begin({"lr": 1})
    folder.finish("finished")
    for model in tmp_path.rglob("model.safetensors"):
        model.write_bytes(b"")
    assert not folder.has_ended() and folder.outcome()["values"] == {"lr": 1} and folder.latest() is None
