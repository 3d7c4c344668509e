"""Offline W&B runs that can be uploaded once, whole, and from any machine."""

import shlex
import shutil
from pathlib import Path
from typing import Any

ARTIFACTS = Path("wandb", "artifacts")  # in the study's folder
ID_LENGTH = 12


def sync_command(folder: Path, runs: str = "wandb/offline-run-*") -> str:
    return f"cd {shlex.quote(str(folder))} && wandb sync {runs}"


def make_portable(artifact: Any, folder: Path) -> None:
    """Move its files into the study's folder, and name them from there.

    wandb keeps them in the user's home, under a full path that means nothing on another machine.
    """
    (folder / ARTIFACTS).mkdir(parents=True, exist_ok=True)
    for entry in artifact.manifest.entries.values():
        kept = ARTIFACTS / entry.digest.encode().hex()
        (folder / kept).unlink(missing_ok=True)
        shutil.move(entry.local_path, folder / kept)
        entry.local_path = str(kept)


def drop_superseded(folder: Path, newest: set[str]) -> None:
    """A resumed run holds its whole history again, so its earlier offline parts go.

    `newest` are names of runs' folders, which are [offline-]run-<time>-<id>.
    """
    for name in newest:
        for run in folder.glob(f"wandb/offline-run-*-{name.partition('run-')[2].split('-')[1][:ID_LENGTH]}*"):
            if run.name not in newest:
                shutil.rmtree(run, ignore_errors=True)
