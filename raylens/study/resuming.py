"""The same command on the same folder goes on under that folder's settings, even after an upgrade."""

import argparse
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from raylens.config.resolve import check, flatten
from raylens.config.study import (
    ChannelFile,
    find_config,
    lay_over,
    parse_overrides,
    shipped_configs,
    split_study,
)
from raylens.errors import InputError
from raylens.evaluation.stored_config import StoredConfig, stored_config
from raylens.own_code import OwnCode
from raylens.progress import say
from raylens.study.folder import MAY_CHANGE, differences, given_digest
from raylens.study.plan import make_plan
from raylens.study.provenance import is_edited


@dataclass
class Request:
    """What a command line asks for. Two that are spelled differently and decide the same are equal."""

    verb: str
    config: Path | None
    quick: bool
    files: tuple[bool, bool]  # whether it names channels, and estimates
    reading: ChannelFile
    overrides: dict[str, Any]  # those that decide results
    free: dict[str, Any] = field(compare=False)  # the other overrides

    @property
    def is_shipped(self) -> bool:
        """Whether the user has written nothing but the command line."""
        return self.config is None or self.config.parent == shipped_configs().resolve()


def continued_values(
    values: Mapping[str, Any], folder: Path, command: str, code: OwnCode | None = None
) -> Mapping[str, Any]:
    """The folder's stored values if the user asks for what they asked for then; otherwise `values`.

    An upgrade may have changed a shipped config or a default since. What the user wrote or edited must not
    have changed, and `claim` refuses the folder if it has.
    """
    config, request = stored_config(folder), request_of(command)
    if config is None or request != request_of(config.record["command"] or ""):
        return values
    stored = config.study.model_dump() | config.shared
    is_upgraded = _upgrade_has_replaced(request, config)
    if not is_upgraded and _differs_from_given(values, stored, config.record["given"]):
        return values
    try:
        today = make_plan(values, code=code)
        changes = differences(stored, today.study.model_dump() | today.shared)
    except InputError as error:
        changes = f"today's would be refused ({error})"
    if not changes:
        return values
    say(f"The folder keeps its own settings, although {changes}. A new --out takes today's.")
    free = {key: value for key, value in flatten(values).items() if key.startswith(MAY_CHANGE)}
    dropped = ["resources", "wandb", "cache"]
    if request and is_upgraded:  # today's report section may tell of other variants than the folder's
        free = {key: value for key, value in free.items() if not key.startswith("report.")} | request.free
    else:
        dropped.append("report")
    return lay_over({key: value for key, value in stored.items() if key not in dropped}, free)


def _upgrade_has_replaced(request: Request | None, config: StoredConfig) -> bool:
    """Whether the command's config is a shipped one, of another release than the folder's, and unedited."""
    if request is None or not request.is_shipped or config.is_of_this_release:
        return False
    return request.config is None or not is_edited(request.config)


def _differs_from_given(values: Mapping[str, Any], stored: Mapping[str, Any], given: str | None) -> bool:
    if given is not None:
        return given != given_digest(values)
    # Without that digest, a line that was taken out looks like a changed default.
    written = split_study(values)[0].model_dump(include={"sweep", "variants", "tests"})
    return bool(differences(stored, lay_over(stored, values) | written))


def request_of(command: str) -> Request | None:
    """None for a study that was started from Python."""
    try:
        program, verb, *rest = shlex.split(command)
        args, _ = _parser().parse_known_args(rest)
        if program == "python":  # studies/<config>.py
            verb, args.words = "sweep", [Path(verb).stem.removesuffix("_sweep")]
        config = find_config(args.words[0]).resolve() if args.words else None
        options = {name: getattr(args, name) for name in ChannelFile.model_fields}
        decisive = {k: v for k, v in options.items() if v is not None and f"channels.{k}" not in MAY_CHANGE}
        reading = check(ChannelFile, decisive)
        layers = parse_overrides(args.set)
    except (ValueError, argparse.ArgumentError, InputError):
        return None
    overrides = {key: value for layer in layers for key, value in flatten(layer).items()}
    free = {key: overrides.pop(key) for key in list(overrides) if key.startswith(MAY_CHANGE)}
    return Request(
        verb, config, args.quick, (bool(args.file), bool(args.estimates)), reading, overrides, free
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False, exit_on_error=False)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--set", nargs="+", action="extend", default=[])
    parser.add_argument("--out")
    parser.add_argument("--allow")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--local", action="store_true")
    for name, option in ChannelFile.model_fields.items():
        flag = "--channels" if name == "file" else "--" + name.replace("_", "-")
        is_switch = bool in (option.annotation, *get_args(option.annotation))
        parser.add_argument(flag, dest=name, action=argparse.BooleanOptionalAction if is_switch else "store")
    return parser
