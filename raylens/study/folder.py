"""A study's folder: who may write to it, and whether it holds the same study."""

import contextlib
import importlib.metadata
import json
import platform
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from raylens import __version__
from raylens.archive import write_whole
from raylens.channels.copies import copied_files, estimates_copy, site_copy
from raylens.channels.data import ChannelData, digest
from raylens.channels.files.folders import is_present
from raylens.config.labels import show
from raylens.config.resolve import flatten, resolve
from raylens.config.sites import with_files
from raylens.config.study import SHIPPED_MODEL, ChannelFile, Report, Study, is_standard, split_study
from raylens.errors import InputError
from raylens.evaluation.stored_channels import readings
from raylens.evaluation.stored_config import (
    CONFIG_FILE,
    FORMAT_VERSION,
    START_FILE,
    StoredConfig,
    channels_copy,
    parse_config,
)
from raylens.own_code import CODE_FOLDER, OwnCode
from raylens.plugins import own_names
from raylens.study.growing import without_additions
from raylens.study.lock import locked
from raylens.study.own_parts import keep_code
from raylens.study.plan import Plan
from raylens.study.users_files import refuse_users_files

LARGEST_COPY = 2**28  # channels up to this size are copied into the folder, which then stands alone
# These say where and how a study runs and is shown, and change no result.
MAY_CHANGE = (
    "resources.",
    "wandb.",
    "report.",
    "cache",
    "allow",
    "modules",
    "search.concurrency",
    "channels.file",
    "channels.estimates",
    "channels.variable",
)
CHANNELS_CONTENT = "the channel file's content"
_PACKAGES = ("ray", "torch", "numpy", "numba", "gymnasium", "wandb")


def study_values(study: Study, shared: Mapping[str, Any]) -> dict[str, Any]:
    """A study with every default spelled out, unless its trials differ in the preset that supplies them."""
    by_trial = [
        *study.sweep,
        *study.search.space,
        *(key for v in study.variants.values() for key in flatten(v)),
    ]
    values = study.model_dump() | dict(shared)
    if not any(key.endswith("preset") for key in by_trial):
        with contextlib.suppress(InputError):  # the shared values may make sense only with a swept one
            values |= resolve(shared).model_dump(exclude={"seed"})
    return values


def given_digest(values: Mapping[str, Any]) -> str:
    """Of a study's values before any default is filled in."""
    decisive = {key: value for key, value in flatten(values).items() if not key.startswith(MAY_CHANGE)}
    return digest(json.dumps(decisive, sort_keys=True, default=str))


def with_full_paths(channels: ChannelFile) -> dict[str, Any]:
    """The options as values that hold in any working folder."""
    files = {"file": channels.file, "estimates": channels.estimates}
    return channels.model_dump() | {
        key: str(Path(name).expanduser().absolute())
        for key, name in files.items()
        if name and not is_standard(name)
    }


def sites_with_full_paths(study: Study) -> dict[str, Any]:
    """The same for the study's sites."""
    return with_files(study.sites, lambda name: str(Path(name).expanduser().absolute()))


def config_text(plan: Plan, command: str) -> str:
    """config.yaml: a config that runs the study again, and a record of how it was run."""
    record = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "git": plan.git,
        "given": given_digest(plan.given),
        "channels": plan.file.values_digest if plan.file is not None else None,
        "decoded": plan.file.fingerprint if plan.file is not None else None,
        "sites": {name: site.file.fingerprint for name, site in plan.sites.items() if site.file is not None},
        "rewards_in_names": plan.rewards_in_names,
        "versions": {"raylens": __version__, "python": platform.python_version()}
        | {name: importlib.metadata.version(name) for name in _PACKAGES},
    }
    values = study_values(plan.study, plan.shared) | {"record": record}
    values["channels"], values["sites"] = (
        with_full_paths(plan.study.channels),
        sites_with_full_paths(plan.study),
    )
    if plan.study.start_from not in (None, SHIPPED_MODEL):
        values["start_from"] = str(Path(plan.study.start_from or "").expanduser().absolute())
    if plan.study.modules:
        values["modules"] = str(Path(plan.study.modules).expanduser().absolute())
    return yaml.safe_dump(values, sort_keys=False, allow_unicode=True)


def check_same_study(stored: str | bytes, wanted: str, where: str) -> bool:
    """Refuse to mix two studies. Both pass through today's defaults, so a new setting is no change.

    Returns:
        Whether the wanted one has grown beyond the stored one.
    """
    old, new = parse_config(stored, where), parse_config(wanted, where)
    content = "decoded" if old.record["decoded"] and new.record["decoded"] else "channels"

    def identity(config: StoredConfig, study: Study) -> dict[str, Any]:
        sites = {f"the content of {name}": config.record.get("sites", {}).get(name) for name in study.sites}
        return {CHANNELS_CONTENT: config.record[content]} | sites | _identity(study, config.shared)

    before = identity(old, old.study)
    if changes := _changes(before, identity(new, without_additions(new.study, old.study))):
        if new.study.variants and not old.study.variants:
            changes += ' (to add variants, keep the trials so far as the variant "": {})'
        raise _another_study(where, changes)
    return before != identity(new, new.study)


def _another_study(where: object, changes: str) -> InputError:
    return InputError(
        f"{where} holds another study: {changes}. Choose a new folder with --out, "
        f"or go on as it began by giving its {CONFIG_FILE} as the config"
    )


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """How two studies' values differ in what decides their results, in words. Empty if they do not."""
    return _changes(_identity(*split_study(old)), _identity(*split_study(new)))


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    changes = [
        f"{key} was {show(old.get(key, 'unset'))} and is now {show(new.get(key, 'unset'))}"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    ]
    shown = "; ".join(changes[:4])
    return f"{shown} (and {len(changes) - 4} more)" if len(changes) > 4 else shown


def _identity(study: Study, shared: Mapping[str, Any]) -> dict[str, Any]:
    start = "a model" if study.start_from else None  # which one is told by the folder's copy of it
    labels: dict[str, Any] = {
        "start_from": start,
        "variants": list(study.variants),
        "tests": list(study.tests),
    }
    labels["sites"] = list(study.sites)
    values = flatten(study_values(study.model_copy(update={"sites": {}}), shared)) | labels
    for name in study.sites:  # its files are known by their content
        options, settings = study.site(name)
        reading = options.model_dump(exclude={"file", "estimates", "variable"})
        values |= flatten(reading | settings, f"sites.{name}.")
    return {key: value for key, value in values.items() if not key.startswith(MAY_CHANGE)}


@contextlib.contextmanager
def claim(folder: Path, plan: Plan, command: str, may_grow: bool = True) -> Iterator[bool]:
    """Hold the folder against other processes, and write its config. Yields whether it is being resumed."""
    with locked(folder):
        config, text = folder / CONFIG_FILE, config_text(plan, command)
        resumed = config.exists()
        if resumed:
            stored = config.read_bytes()
            has_grown = check_same_study(stored, text, str(folder))
            earlier = parse_config(stored, str(folder))
            _check_against_copies(folder, earlier, plan)
            if has_grown and not may_grow:
                raise InputError(
                    f"{folder} has a job on the cluster that has not been fetched. "
                    f"Before the study grows, give its {CONFIG_FILE} as the config, which fetches it"
                )
            if has_grown:
                write_whole(config, config_text(replace(plan, git=earlier.record["git"]), command))
            _take_report_section(config, plan.study.report)
        else:
            refuse_users_files(folder, plan, channel_files(folder, plan.study))
            write_whole(config, text)
        _copy_channels(folder, plan.study)
        keep_code(folder, plan.code, plan.code_digests())
        if plan.start and not (folder / START_FILE).exists():
            plan.start.save(folder / START_FILE)
        yield resumed


def _check_against_copies(folder: Path, config: StoredConfig, plan: Plan) -> None:
    """What neither the record nor the trials' names have a digest of is compared with the folder's copy."""
    if plan.file is not None and config.record["decoded"] is None:
        kept = next(readings(folder, config.study), None)
        if isinstance(kept, ChannelData) and kept.fingerprint != plan.file.fingerprint:
            raise _another_study(folder, f"{CHANNELS_CONTENT} has changed")
    if not plan.rewards_in_names:
        for reward in own_names(settings.reward.kind for settings in plan.possible_settings()):
            if OwnCode.read([reward], folder / CODE_FOLDER).digest([reward]) != plan.code.digest([reward]):
                raise InputError(
                    f"{folder} holds another study: the code of {reward} has changed. Choose a new folder "
                    f"with --out, or go on as it began with --set modules={folder / CODE_FOLDER}"
                )


def _take_report_section(config: Path, report: Report) -> None:
    """The report is drawn from the folder alone, so the stored config follows a change to that section."""
    text = config.read_bytes()
    if parse_config(text, str(config.parent)).study.report != report:
        values = yaml.safe_load(text) | {"report": report.model_dump()}
        write_whole(config, yaml.safe_dump(values, sort_keys=False, allow_unicode=True))


def channel_files(folder: Path, study: Study) -> dict[Path, Path]:
    """Every file of the study's channels and estimates: the place of its copy in the folder, and itself."""
    return {
        place: source
        for name, copy in _copies(folder, study)
        if is_present(Path(name).expanduser())
        for place, source in copied_files(name, copy).items()
    }


def _copies(folder: Path, study: Study) -> list[tuple[str, Path]]:
    """What the user has named, each with the name that reads its copy."""
    places = [(study.channels, channels_copy(folder, study))]
    for name in study.sites:
        options = study.site(name)[0]
        places.append((options, site_copy(folder, name, options)))
    copies = []
    for options, copy in places:
        if options.file and copy is not None:
            copies.append((options.file, copy))
            if options.estimates:
                copies.append((options.estimates, estimates_copy(copy, options)))
    return copies


def _copy_channels(folder: Path, study: Study) -> None:
    for name, copy in _copies(folder, study):
        if is_present(copy) or not is_present(Path(name).expanduser()):
            continue
        files = copied_files(name, copy)
        if sum(source.stat().st_size for source in files.values()) > LARGEST_COPY:
            continue
        # All are copied before any is in place, as half of a folder would read as fewer users.
        with tempfile.TemporaryDirectory(prefix=".copying-", dir=folder) as staging:
            staged = [shutil.copyfile(file, Path(staging, str(n))) for n, file in enumerate(files.values())]
            for partial, place in zip(staged, files, strict=True):
                place.parent.mkdir(parents=True, exist_ok=True)
                partial.replace(place)
