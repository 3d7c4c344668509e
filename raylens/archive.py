"""Versioned files: arrays and JSON in one safetensors file, or JSON alone. Reading one never runs code."""

import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from raylens.errors import InputError, RaylensError

JSON_VERSION = 2  # of every JSON file in a study's folder
_ARRAY = "$array"


def pack(kind: str, version: int, content: Mapping[str, Any]) -> bytes:
    """`content` is nested dicts whose leaves are arrays or JSON values."""
    arrays: dict[str, np.ndarray] = {}

    def split(value: Any, name: str) -> Any:
        if isinstance(value, np.ndarray):
            pairs = np.iscomplexobj(value)
            arrays[name] = np.require(np.stack([value.real, value.imag], -1) if pairs else value, None, "C")
            return {_ARRAY: name, "complex": pairs}
        if isinstance(value, Mapping):
            return {key: split(item, f"{name}/{key}" if name else key) for key, item in value.items()}
        return value

    header = {"format": f"raylens-{kind}", "version": version, "content": split(content, "")}
    header["checksum"] = _checksum(header["content"], arrays)
    return safetensors.numpy.save(arrays, {"raylens": json.dumps(header)})


def _checksum(content: Any, arrays: Mapping[str, np.ndarray]) -> int:
    """A crash can leave a file at its full length with zeros in place of its data."""
    checksum = zlib.crc32(json.dumps(content).encode())
    for name in sorted(arrays):
        checksum = zlib.crc32(arrays[name].reshape(-1).view(np.uint8).data, checksum)
    return checksum


def unpack(kind: str, version: int, data: bytes, name: str) -> dict[str, Any]:
    """The content of an archive of this kind, written by this version of the format or an earlier one."""
    return unpack_with_version(kind, version, data, name)[0]


def unpack_with_version(kind: str, version: int, data: bytes, name: str) -> tuple[dict[str, Any], int]:
    """`unpack`, and the version of the format that wrote it."""

    def join(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if _ARRAY in value:
            array = arrays[value[_ARRAY]]
            return array.view(f"c{2 * array.itemsize}")[..., 0] if value["complex"] else array
        return {key: join(item) for key, item in value.items()}

    try:
        arrays = safetensors.numpy.load(data)
        size = int.from_bytes(data[:8], "little")
        header = json.loads(json.loads(data[8 : 8 + size])["__metadata__"]["raylens"])
        found, newer, content = header["format"], header["version"] > version, join(header["content"])
    except (safetensors.SafetensorError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(f"{name} is cut short, damaged, or not a raylens {kind} file") from error
    if found != f"raylens-{kind}":
        raise InputError(f"{name} is a {found} file, not a {kind} file")
    if newer:
        raise NewerFormatError(f"{name} has format version {header['version']}: upgrade raylens to read it")
    if "checksum" in header and header["checksum"] != _checksum(header["content"], arrays):
        raise InputError(f"{name} is damaged: its content is not what was written")
    return content, header["version"]


class NewerFormatError(RaylensError):
    """A whole file that only a later release can read. Unlike a damaged one, it must never be replaced."""


def to_json(content: dict[str, Any]) -> bytes:
    return json.dumps({"format_version": JSON_VERSION, **content}, allow_nan=False).encode()


def from_json(data: bytes | None, name: str) -> dict[str, Any] | None:
    """None for a file that is missing or damaged."""
    try:
        content = json.loads(data or b"")
        newer = content["format_version"] > JSON_VERSION
    except (ValueError, LookupError, TypeError):
        return None
    if newer:
        raise NewerFormatError(f"{name} was written by a later raylens: upgrade to read it")
    return content


def write_whole(path: Path, data: bytes | str) -> None:
    """Write a file so that it is either complete or as it was."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(data.encode() if isinstance(data, str) else data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise RaylensError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if os.path.lexists(partial):
            partial.unlink()
