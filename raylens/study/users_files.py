"""A new study never writes over a file that is in its folder already."""

import filecmp
from collections.abc import Iterator, Mapping
from pathlib import Path

from raylens.errors import InputError
from raylens.own_code import CODE_FOLDER
from raylens.study.plan import Plan

# All that a study writes under a name that a user might choose too, but for its copies of the user's files.
FILES = (
    "results.csv",
    "results_table.csv",
    "report.html",
    "report.json",
    "study.json",
    "model.safetensors",
    "start.safetensors",
    "best.yaml",
    "cluster.json",
    "wandb/study.json",
    "wandb/workspace.json",
)
FOLDERS = ("figures", "tables", "trials", "superseded")


def refuse_users_files(folder: Path, plan: Plan, channels: Mapping[Path, Path]) -> None:
    """Raise InputError if one is in the way. `channels` has the place of each copy, and its source."""
    if taken := next(_in_the_way(folder, plan, channels), None):
        name = taken.relative_to(folder)
        raise InputError(f"{folder} has a {name} that no study wrote: choose another folder with --out")


def _in_the_way(folder: Path, plan: Plan, channels: Mapping[Path, Path]) -> Iterator[Path]:
    for path in (folder / name for name in (*FILES, *FOLDERS)):
        is_empty_folder = path.name in FOLDERS and path.is_dir() and not any(path.iterdir())
        if path.exists() and not is_empty_folder:
            yield path
    for place, source in channels.items():
        if place.exists() and not filecmp.cmp(place, source, shallow=False):
            yield place
    for name in plan.code.files():  # a later edit would be written over even one that is the same now
        if (folder / CODE_FOLDER / name).exists():
            yield folder / CODE_FOLDER / name
