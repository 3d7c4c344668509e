"""The same command on the same folder goes on under that folder's settings, even after an upgrade."""

import argparse
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from raylens.config.resolve import check, flatten
from raylens.config.study import (
    READING_OPTIONS,
    ChannelFile,
    find_config,
    lay_over,
    parse_overrides,
    shipped_configs,
    split_study,
)
from raylens.errors import InputError
from raylens.evaluation.stored_config import CONFIG_FILE, parse_config
from raylens.own_code import OwnCode
from raylens.progress import say
from raylens.study.folder import MAY_CHANGE, differences, given_digest
from raylens.study.plan import make_plan


def continued_values(
    values: Mapping[str, Any], folder: Path, command: str, code: OwnCode | None = None
) -> Mapping[str, Any]:
    """The folder's stored values if the user asks for what they asked for then; otherwise `values`.

    What the user did not write may have changed since: a shipped config, or a default. What they did write,
    on the command line or in a config of their own, must not have, and `claim` refuses the folder if it has.
    """
    if not (folder / CONFIG_FILE).is_file():
        return values
    study, shared, record = parse_config((folder / CONFIG_FILE).read_bytes(), str(folder))
    request = _request(command)
    if request != _request(record.get("command") or ""):
        return values
    stored = study.model_dump() | shared
    if not (request and request["shipped"]) and _own_config_changed(values, stored, record):
        return values
    try:
        today = make_plan(values, fingerprint=record.get("channels"), code=code)
        changes = differences(stored, today.study.model_dump() | today.shared)
    except InputError as error:
        changes = f"today's would be refused ({error})"
    if not changes:
        return values
    say(f"The folder keeps its own settings, although {changes}. A new --out takes today's.")
    free = {key: value for key, value in flatten(values).items() if key.startswith(MAY_CHANGE)}
    as_begun = {key: value for key, value in stored.items() if key not in ("resources", "wandb", "cache")}
    return lay_over(as_begun, {key: value for key, value in free.items() if not key.startswith("report.")})


def stored_fingerprint(folder: Path) -> str | None:
    """That of the channels with which the folder's study began, if there is one."""
    config = folder / CONFIG_FILE
    return parse_config(config.read_bytes(), str(folder)).record.get("channels") if config.is_file() else None


def _own_config_changed(
    values: Mapping[str, Any], stored: Mapping[str, Any], record: Mapping[str, Any]
) -> bool:
    if "given" in record:
        return record["given"] != given_digest(values)
    # The first release recorded no digest. There, a line that was taken out looks like a changed default.
    written = split_study(values)[0].model_dump(include={"sweep", "variants", "tests"})
    return bool(differences(stored, lay_over(stored, values) | written))


def _request(command: str) -> dict[str, Any] | None:
    """What a command line asks for, however it is spelled. None for a study that was started from Python."""
    parser = argparse.ArgumentParser(add_help=False, exit_on_error=False)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--set", nargs="+", action="extend", default=[])
    parser.add_argument("--out")
    parser.add_argument("--allow")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--local", action="store_true")
    for name, field in ChannelFile.model_fields.items():
        flag = "--channels" if name == "file" else "--" + name.replace("_", "-")
        is_switch = bool in (field.annotation, *get_args(field.annotation))
        parser.add_argument(flag, action="store_true" if is_switch else "store", default=None)
    try:
        program, verb, *rest = shlex.split(command)
        args, _ = parser.parse_known_args(rest)
        if program == "python":  # studies/<config>.py
            verb, args.words = "sweep", [Path(verb).stem]
        config = find_config(args.words[0]).resolve() if args.words else None
        reading = check(ChannelFile, {name: getattr(args, name) for name in READING_OPTIONS})
        overrides = {
            key: value for layer in parse_overrides(args.set) for key, value in flatten(layer).items()
        }
    except (ValueError, argparse.ArgumentError, InputError):
        return None
    return {
        "verb": verb,
        "config": config,
        "shipped": config is None or config.parent == shipped_configs().resolve(),
        "options": (args.quick, bool(args.channels), bool(args.estimates), args.axes, bool(args.keep_scale)),
        "reading": reading,
        "overrides": {key: value for key, value in overrides.items() if not key.startswith(MAY_CHANGE)},
    }
