"""The channels that a stored study ran on, and whether today's reader still gives them."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

from raylens.channels.data import ChannelData
from raylens.channels.files.folders import is_present
from raylens.channels.options import read_file
from raylens.config.study import Study, is_standard
from raylens.errors import InputError
from raylens.evaluation.stored_config import StoredConfig, channels_copy
from raylens.migrate.readings import faults


def readings(folder: Path, study: Study) -> Iterator[ChannelData | InputError]:
    """The folder's copy of the study's file, and then the original. One that is refused gives the reason."""
    name, copy = study.channels.file or "", channels_copy(folder, study)
    places: list[Path | None] = [copy] if copy and is_present(copy) else []
    if is_standard(name) or (name and is_present(Path(name).expanduser())):
        places.append(None)
    for place in places:
        try:
            with _without_warnings():
                file = read_file(study.channels, place)
        except InputError as error:
            yield error
        else:
            assert file is not None
            yield file


def misreading(folder: Path, config: StoredConfig, description: str = "") -> str:
    """The faults of an earlier release that have touched the study's channels, in words. Empty for none.

    `description` is a finished study's sentence on its channels.
    """
    options = config.study.channels
    if options.file is None or config.is_of_this_release:
        return ""
    today = None if is_standard(options.file) else next(readings(folder, config.study), None)
    subcarriers = config.shared.get("scenario", {}).get("subcarriers", 1)
    found = "; ".join(faults(options, config.record, description, today, subcarriers))
    copy = channels_copy(folder, config.study)
    if found and today is not None and not (copy and is_present(copy)):
        return f"{found} (unless {options.file} has changed since)"
    return found


def refuse_misread(folder: Path, config: StoredConfig) -> None:
    """Raise InputError if the study's channels cannot be had again."""
    if found := misreading(folder, config):
        raise InputError(
            f"{folder} was run on channels that raylens now reads otherwise: {found}. Its results and models "
            "still open. For figures on this file, run the study again in a new folder, with --out"
        )


@contextlib.contextmanager
def _without_warnings() -> Iterator[None]:
    """The user had the reader's warnings when the study began."""
    logger = logging.getLogger("raylens")
    disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = disabled
