"""An array in a file, before its axes have meaning, and the choice of one among several."""

import math
import re
import shlex
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from raylens.channels.files.messages import shape_text
from raylens.errors import InputError

MAX_LOADED_BYTES = 4 * 2**30
MAX_VARIABLES = 10_000
MAX_ENTRIES = 2_000_000  # of cells and struct arrays, with their fields
MAX_NESTING = 32

_PART_NAMES = (("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"))
# These are tried only where no other reading would be taken, since I and Q are common letters.
_RARE_PART_NAMES = (
    *(("real", "img"), ("real", "im"), ("re", "imag"), ("re", "img")),
    *(("inphase", "quadrature"), ("in_phase", "quadrature"), ("i", "q")),
)
_POLAR = re.compile(r"(?i)(?<![a-z])(abs|mag|magnitude|amp|amplitude|phase|angle)$")


@dataclass(frozen=True)
class Stored:
    """`read(axis, start, stop)` gives that range of one axis, and all of the others."""

    name: str  # empty if the format has no names
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[int, int, int], np.ndarray]
    matlab: bool = False  # MATLAB drops trailing axes of size 1
    axes: tuple[str, ...] | None = None  # where the file names them
    notes: tuple[str, ...] = ()
    stacked: int = 0  # how many of the last axes count the entries of a cell, struct array or folder
    entries: tuple["Stored", ...] = ()  # those entries
    joined: bool = False  # made of two named parts, so that `complex` among the axes is done with
    other_part: str = ""  # if it is one of two named parts, how to read both
    column_major: bool = False  # its first axis changes fastest in the file
    doubt: str = ""  # why it may hold no channels at all

    def whole(self) -> np.ndarray:
        return self.read(0, 0, self.shape[0])


def in_memory(name: str, values: np.ndarray, **fields: Any) -> Stored:
    return Stored(name, values.shape, np.iscomplexobj(values), from_memory(lambda: values), **fields)


def empty(name: str) -> Stored:
    """MATLAB's [], which stands for a user without paths."""
    return in_memory(name, np.empty((0, 0)), matlab=True)


def span(axis: int, start: int, stop: int) -> tuple[slice, ...]:
    return (slice(None),) * axis + (slice(start, stop),)


def from_memory(load: Callable[[], np.ndarray]) -> Callable[[int, int, int], np.ndarray]:
    """A `read` for a format that must be loaded whole, which happens once and only if it is used."""
    loaded: list[np.ndarray] = []

    def read(axis: int, start: int, stop: int) -> np.ndarray:
        if not loaded:
            loaded.append(load())
        return loaded[0][span(axis, start, stop)]

    return read


def check_loadable(path: Path, size: int) -> None:
    if size > MAX_LOADED_BYTES:
        raise InputError(
            f"{path} needs {size / 2**30:,.1f} GiB of memory, and the limit is {MAX_LOADED_BYTES >> 30}; "
            "save a part of it (solve, inspect and read_tracks stream larger .npy, HDF5 and MAT 7.3 files)"
        )


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "iufc" or _part_fields(dtype) is not None


def is_complex(dtype: np.dtype) -> bool:
    return dtype.kind == "c" or _part_fields(dtype) is not None


def plain_values(values: np.ndarray) -> np.ndarray:
    """Records of a real and an imaginary field as complex numbers; other arrays as they are."""
    fields = _part_fields(values.dtype)
    return values if fields is None else join_parts(values[fields[0]], values[fields[1]])


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    values = real.astype(np.complex128)
    values.imag = imaginary
    return values


def part_pairs(names: Iterable[str], rare: bool = False) -> Iterator[tuple[str, str, str]]:
    """Names that differ as real from imaginary (H_re, H_im; Hr, Hi), with what they have in common.

    `rare` adds other spellings, such as H_I and H_Q.
    """
    originals = {name.lower(): name for name in names}
    for lower, name in originals.items():
        partners = (
            (lower[: found.start()], imaginary, lower[found.end() :])
            for real, imaginary in _PART_NAMES + _RARE_PART_NAMES * rare
            for found in re.finditer(real, lower[:200])
        )
        for before, imaginary, after in partners:
            if before + imaginary + after in originals:
                yield name, originals[before + imaginary + after], (before + after).strip("_./- ()")
                break


def likely_pairs(names: Collection[str]) -> list[tuple[str, str, str]]:
    """`part_pairs`, in a rare spelling only if there are no others."""
    return list(part_pairs(names)) or list(part_pairs(names, rare=True))


def choose(path: Path, arrays: list[Stored], variable: str | None, split_axis: bool) -> Stored:
    """The named array, or else the only one that can hold channels.

    `split_axis` says that the real and imaginary parts lie along an axis, so that the array is real.
    """
    named = {array.name: array for array in arrays}
    pairs = _pairs(named, rare=False)
    if not pairs and (variable or not any(array.is_complex for array in arrays)):
        pairs = _pairs(named, rare=True)
    parts_of = {part: pair for _, pair in pairs for part in pair.name.split(",")}
    if variable is None:
        found = [array for array in arrays + [pair for _, pair in pairs] if _is_matrix(array)]
        vectors = [array for array in arrays if array.is_complex and math.prod(array.shape) > 1]
        found = [array for array in found if array.is_complex != split_axis] or vectors or found or arrays
        if split_axis and len(found) > 1:
            whole = list(
                {parts_of[a.name].name: parts_of[a.name] for a in found if a.name in parts_of}.values()
            )
            found = whole or found
    elif list(named) == [""]:
        raise InputError(f"{path} holds one array without a name; leave out --variable")
    elif "," in variable and variable not in named:
        parts = [choose(path, arrays, name.strip(), False) for name in variable.split(",")]
        if (
            len(parts) != 2
            or len({(part.shape, part.is_complex) for part in parts}) > 1
            or parts[0].is_complex
        ):
            raise InputError(
                f"--variable {variable} must name two real arrays of one shape: {_listing(parts)}"
            )
        if any(_POLAR.search(part.name) for part in parts):
            raise InputError(
                f"--variable {variable} names a magnitude or a phase; save complex values instead"
            )
        real = next(part_pairs([part.name for part in parts], rare=True), [parts[0].name])[0]
        return paired(*(parts if real == parts[0].name else parts[::-1]))
    else:
        wanted = variable.strip("/")
        found = (
            [named[wanted]] if wanted in named else [a for a in arrays if a.name.lower() == wanted.lower()]
        )
        found = found or [pair for stem, pair in pairs if stem == wanted.lower()]
    if len(found) == 1 and found[0].name in parts_of:
        both = shlex.quote(parts_of[found[0].name].name)
        return replace(found[0], other_part=f"name both parts, as in --variable {both}")
    if len(found) == 1:
        return found[0]
    if not arrays:
        raise InputError(
            f"{path} holds no numeric array (objects and sparse matrices are not read); save a plain one"
        )
    if not found:
        raise InputError(f"{path} has no numeric array {variable!r}; --variable can be {_listing(arrays)}")
    raise InputError(f"{path} holds several arrays; choose with --variable: {_listing(found)}")


def _is_matrix(array: Stored) -> bool:
    return len(array.shape) > 1 and math.prod(array.shape) > 1


def _pairs(named: dict[str, Stored], rare: bool) -> list[tuple[str, Stored]]:
    return [
        (stem, paired(named[real], named[imaginary]))
        for real, imaginary, stem in part_pairs((name for name in named if not named[name].is_complex), rare)
        if named[real].shape == named[imaginary].shape
    ]


def paired(real: Stored, imaginary: Stored) -> Stored:
    """Two real arrays of one shape as a complex one."""

    def read(axis: int, start: int, stop: int) -> np.ndarray:
        return join_parts(real.read(axis, start, stop), imaginary.read(axis, start, stop))

    name = f"{real.name},{imaginary.name}"
    return replace(real, name=name, is_complex=True, read=read, joined=True, other_part="")


def _part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    names = dtype.names or ()
    if len(names) != 2 or any(dtype[name].kind not in "iuf" for name in names):
        return None
    return next((pair[:2] for pair in part_pairs(names)), None)


def _listing(arrays: list[Stored]) -> str:
    shown = "; ".join(f"{array.name[:80]!r} {shape_text(array.shape)}" for array in arrays[:12])
    return shown + (f" and {len(arrays) - 12} more" if len(arrays) > 12 else "")
