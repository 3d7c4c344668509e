"""A study's folder as a zip file, and how one is laid over a folder without losing work."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from raylens.cluster.storage import FolderStore
from raylens.config.study import Study
from raylens.evaluation.stored_config import CONFIG_FILE, START_FILE
from raylens.study.checkpoints import TrialFolder
from raylens.study.folder import channel_files, check_same_study

REQUEST, CHANNELS = "request.json", "channels"  # in the zip file that goes to the head
# Lines of the job's log that the laptop acts on.
FOLDER_LINE = "The study's folder on the head: "
ERROR_LINE = "raylens: "
_PREFIX = "study/"


def result_name(job: str) -> str:
    return f"{job}.zip"


def add_work(zipped: zipfile.ZipFile, folder: Path) -> None:
    """What a study needs to go on elsewhere."""
    _add(zipped, folder, [*_files(folder / "trials"), *_files(folder / "scores")])
    _add(zipped, folder, [*folder.glob("wandb/study.json"), *folder.glob(START_FILE)])


def add_channels(zipped: zipfile.ZipFile, folder: Path, study: Study) -> None:
    """The user's own files, whatever their size, where a folder keeps its copies."""
    for place, source in channel_files(folder, study).items():
        zipped.write(source, place.relative_to(folder).as_posix())


def unpack_channels(zipped: zipfile.ZipFile, folder: Path) -> None:
    """Those that the folder lacks. Each appears whole or not at all."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".arriving-", dir=folder) as staging:
        for name in zipped.namelist():
            if name.startswith(f"{CHANNELS}/") and not (folder / name).exists():
                arrived = Path(zipped.extract(name, staging))
                place = folder / arrived.relative_to(staging)
                place.parent.mkdir(parents=True, exist_ok=True)
                arrived.replace(place)


def add_results(zipped: zipfile.ZipFile, folder: Path) -> None:
    """Everything but the channel file, which came from the laptop."""
    _add(zipped, folder, [path for path in _files(folder) if not path.is_relative_to(folder / CHANNELS)])


def offline_runs(zipped: zipfile.ZipFile) -> set[str]:
    """The names of the offline W&B runs that it holds."""
    return {
        name.split("/")[2] for name in zipped.namelist() if name.startswith(f"{_PREFIX}wandb/offline-run-")
    }


def _add(zipped: zipfile.ZipFile, folder: Path, paths: list[Path]) -> None:
    for path in paths:
        zipped.write(path, _PREFIX + path.relative_to(folder).as_posix())


def _files(folder: Path) -> Iterator[Path]:
    """Not locks and half-written files, nor W&B's links to its own."""
    for path in sorted(folder.rglob("*")):
        if path.is_file() and not path.is_symlink() and not path.name.startswith("."):
            yield path


def lay_over(zipped: zipfile.ZipFile, folder: Path, overwrite: bool) -> None:
    """Unpack a zip file's study into a claimed folder of the same study.

    Of a trial that both hold, the copy that is further on is kept whole. `overwrite` settles all else.
    """
    with tempfile.TemporaryDirectory(prefix=".arriving-", dir=folder) as staging:
        zipped.extractall(staging, [name for name in zipped.namelist() if name.startswith(_PREFIX)])
        arrived = Path(staging, _PREFIX)
        if (config := arrived / CONFIG_FILE).exists():
            check_same_study((folder / CONFIG_FILE).read_bytes(), config.read_text("utf-8"), str(folder))
        for trial in list(arrived.glob("trials/*")):
            own = folder / "trials" / trial.name
            theirs, ours = _progress(arrived, trial.name), _progress(folder, trial.name)
            if theirs < ours or (theirs == ours and not overwrite):
                shutil.rmtree(trial)
                continue
            own.parent.mkdir(exist_ok=True)
            if own.exists():
                own.rename(Path(staging, trial.name))
            trial.rename(own)
        for path in _files(arrived):
            target = folder / path.relative_to(arrived)
            if overwrite or not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                path.replace(target)


def _progress(folder: Path, trial: str) -> tuple[bool, int]:
    files = TrialFolder(FolderStore(folder), trial)
    return "status" in files.outcome(), len(files.history())
