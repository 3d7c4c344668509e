"""The config.yaml in a study's folder: what was run, and how."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

import raylens
from raylens.archive import NewerFormatError
from raylens.channels.copies import copy_name
from raylens.config.study import Study, find_config, is_standard, split_study
from raylens.config.yaml_files import read_yaml
from raylens.errors import InputError
from raylens.migrate.folders import earlier_channels_copy
from raylens.migrate.studies import upgraded_record, upgraded_study

FORMAT_VERSION = 4
CONFIG_FILE = "config.yaml"
START_FILE = "start.safetensors"  # the folder's copy of the model that `start_from` names


class StoredConfig(NamedTuple):
    study: Study
    shared: dict[str, Any]  # the settings that its trials have in common
    record: dict[str, Any]  # the command, the versions, and the digests of the channels

    @property
    def is_of_this_release(self) -> bool:
        release = self.record["format_version"], self.record["versions"]["raylens"]
        return release == (FORMAT_VERSION, raylens.__version__)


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
    study, shared = split_study(upgraded_study(values, record["format_version"]))
    return StoredConfig(study, shared, upgraded_record(record))


def stored_config(folder: Path) -> StoredConfig | None:
    """That of the study in a folder, if there is one."""
    path = folder / CONFIG_FILE
    return parse_config(path.read_bytes(), str(folder)) if path.is_file() else None


def runnable(config: Any) -> Any:
    """A config for `read_study`. It is the one given, unless that names an earlier format's config.yaml."""
    if config is None or isinstance(config, Mapping):
        return config
    values = dict(read_yaml(find_config(config)))
    record = values.pop("record", None)
    if isinstance(record, Mapping) and record.get("format_version", 1) < FORMAT_VERSION:
        return upgraded_study(values, record.get("format_version", 1))
    return config


def channels_copy(folder: Path, study: Study) -> Path | None:
    """Where a study's folder keeps its channel file."""
    options = study.channels
    if not options.file or is_standard(options.file):
        return None
    return earlier_channels_copy(folder, options) or folder / "channels" / copy_name(options.file)
