"""A study's own parts: where their code is, and what happens when that code is edited."""

import contextlib
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from raylens.archive import write_whole
from raylens.config.study import named_parts
from raylens.errors import InputError, PartError
from raylens.own_code import CODE_FOLDER, OwnCode
from raylens.progress import say

SUPERSEDED = "superseded"  # holds the trials of earlier code, in a folder for each digest
_CODE_IN_NAME = re.compile(r"_code([0-9a-f]{8})_seed\d+$")


def installed_code(values: Mapping[str, Any], folder: Path | None = None) -> OwnCode:
    """Read and import the modules that the values name. The folder's copy stands in for one that is gone."""
    beside = Path(str(values["modules"])).expanduser() if values.get("modules") else None
    code = OwnCode.read(named_parts(values), beside, folder and folder / CODE_FOLDER)
    code.install()
    return code


@contextlib.contextmanager
def blamed_on(baseline: str) -> Iterator[None]:
    """Whatever a user's own baseline raises becomes an error that names it."""
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise PartError(f"the baseline {baseline} fails: {cause}") from error


def code_in_name(trial: str) -> str:
    """The digest of the code that a trial of this name trains, if any."""
    found = _CODE_IN_NAME.search(trial)
    return found[1] if found else ""


def keep_code(folder: Path, code: OwnCode, digests: Iterable[str]) -> None:
    """Copy the code into a claimed folder, and set aside the trials of other code, together with that code.

    `digests` are those of today's trials. Trials that were set aside come back if their code does.
    """
    wanted, copy = {"", *digests}, folder / CODE_FOLDER
    stale = [trial for trial in sorted(folder.glob("trials/*")) if code_in_name(trial.name) not in wanted]
    for trial in stale:
        place = folder / SUPERSEDED / code_in_name(trial.name)
        if copy.is_dir() and not (place / CODE_FOLDER).exists():
            shutil.copytree(copy, place / CODE_FOLDER)
        _move(trial, place)
    if stale:
        trials = "trial" if len(stale) == 1 else "trials"
        say(
            f"The code of {len(stale)} {trials} has changed, so training starts again. "
            f"The earlier work is in {folder / SUPERSEDED}"
        )
    for trial in sorted(folder.glob(f"{SUPERSEDED}/*/*_seed*")):
        if code_in_name(trial.name) in wanted:
            _move(trial, folder / "trials")
    for name, text in code.files().items():
        if not (copy / name).is_file() or (copy / name).read_bytes() != text.encode():
            write_whole(copy / name, text)


def _move(trial: Path, into: Path) -> None:
    """Unless the same trial is there already, as after a trip to a cluster."""
    into.mkdir(parents=True, exist_ok=True)
    if (into / trial.name).exists():
        shutil.rmtree(trial)
    else:
        trial.rename(into / trial.name)
