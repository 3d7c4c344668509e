"""The config.yaml in a study's folder: what was run, and how."""

from pathlib import Path
from typing import Any, NamedTuple

import yaml

from raylens.archive import NewerFormatError
from raylens.channels.copies import copy_name
from raylens.config.migrations import upgraded_study
from raylens.config.study import Study, is_standard, split_study
from raylens.errors import InputError

FORMAT_VERSION = 3
CONFIG_FILE = "config.yaml"
START_FILE = "start.safetensors"  # the folder's copy of the model that `start_from` names


class StoredConfig(NamedTuple):
    study: Study
    shared: dict[str, Any]  # the settings that its trials have in common
    record: dict[str, Any]  # the command, the versions, and the channel file's fingerprint


def parse_config(text: str | bytes, where: str) -> StoredConfig:
    """Read a stored config.yaml. `where` names its folder in errors."""
    try:
        values = yaml.safe_load(text)
        record = values.pop("record")
        newer = record["format_version"] > FORMAT_VERSION
    except (yaml.YAMLError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{where} has a {CONFIG_FILE} that no study wrote: choose another folder") from error
    if newer:
        raise NewerFormatError(f"{where} was written by a later raylens: upgrade to open it")
    return StoredConfig(*split_study(upgraded_study(values, record["format_version"])), record)


def channels_copy(folder: Path, study: Study) -> Path | None:
    """Where a study's folder keeps its channel file."""
    options = study.channels
    if not options.file or is_standard(options.file):
        return None
    released = folder / "channels" / Path(options.file).name  # even if its own folder's name has brackets
    return (
        released
        if released.is_file() and not options.estimates
        else folder / "channels" / copy_name(options.file)
    )
