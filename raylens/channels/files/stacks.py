"""The entries of a cell, a struct array or a folder as one array, whose last axes count them."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from raylens.channels.files.messages import shape_text
from raylens.channels.files.stored import Stored, check_loadable, from_memory
from raylens.channels.files.walk import INDEX
from raylens.errors import InputError

Place = tuple[int, ...]  # counted from 0

_STEP = re.compile(rf"{INDEX.pattern}|[./]?[^./{{(]+|.")


def gather(path: Path, arrays: list[Stored], variable: str = "") -> list[Stored]:
    """The arrays at or below `variable`, stacked along each index that it leaves open.

    So H{1}, H{2}, … become H, and d{1}.user{k}.h becomes d{1}.user.h if the variable is d{1}.
    """
    wanted = [step[0].lower() for step in _STEP.finditer(re.sub(r"\s", "", variable).strip("/"))]
    groups: dict[tuple[str, int], dict[Place, Stored]] = defaultdict(dict)
    for array in arrays:
        if found := _match(array, wanted):
            groups[found[0], len(found[1])][found[1]] = array
    return [stack(path, name, group) if indices else group[()] for (name, indices), group in groups.items()]


def _match(array: Stored, wanted: list[str]) -> tuple[str, Place] | None:
    """A name without its open indices, and those, the outermost last. None unless it starts as wanted."""
    kept, rest = "", wanted[::-1]
    place: Place = ()
    for step in _STEP.finditer(array.name):
        asked = INDEX.fullmatch(rest[-1]) if rest else None
        if step[1] in (None, ":") or not array.matlab:  # elsewhere, brackets are part of a name
            if asked and asked[1] == "1":  # s(1).h of a single struct
                rest.pop()
            if rest and rest.pop() != step[0].lower().replace(" ", ""):
                return None
            kept += step[0]
        elif asked and rest.pop() and asked[1] != ":":
            if step[1] not in (asked[1], asked[1].removeprefix("1,"), asked[1].removesuffix(",1")):
                return None
            kept += step[0]
        else:
            place = (*(int(number) - 1 for number in step[1].split(",")), *place)
    return None if rest else (kept, place)


def stack(path: Path, name: str, entries: dict[Place, Stored]) -> Stored:
    """Entries that are missing, empty or smaller than others are filled up with zeros."""
    counts = [max(indices) + 1 for indices in zip(*entries, strict=True)]
    filled = {place: entry for place, entry in entries.items() if math.prod(entry.shape)}
    shapes = {entry.shape for entry in filled.values()} or {(0,)}
    axes = max(map(len, shapes))
    inner = tuple(map(max, zip(*(_padded(shape, axes) for shape in shapes), strict=True)))
    outer = tuple(count for count in counts if count > 1)
    is_complex = any(entry.is_complex for entry in filled.values())

    def load() -> np.ndarray:
        check_loadable(path, 16 * math.prod(inner + outer))
        values = np.zeros((*counts, *inner), np.complex128 if is_complex else np.float64)
        for place, entry in filled.items():
            shape = _padded(entry.shape, axes)
            values[place][tuple(map(slice, shape))] = entry.whole().reshape(shape)
        return np.moveaxis(values.reshape(outer + inner), range(len(outer)), range(-len(outer), 0))

    return Stored(
        name,
        inner + outer,
        is_complex,
        from_memory(load),
        matlab=any(entry.matlab for entry in entries.values()),
        stacked=len(outer),
        entries=tuple(entries.values()),
    )


def check_entries(source: str, array: Stored, path_axis: int | None) -> None:
    """Entries may differ only in their number of paths. Zeros anywhere else would be made-up channels."""
    kinds = {
        tuple(
            size for axis, size in enumerate(_padded(entry.shape, len(array.shape))) if axis != path_axis
        ): entry
        for entry in reversed(array.entries)
        if math.prod(entry.shape)
    }
    if len(kinds) > 1:
        some = sorted(kinds.values(), key=lambda entry: entry.name)[:4]
        shapes = ", ".join(f"{entry.name} is {shape_text(entry.shape)}" for entry in some)
        raise InputError(
            f"the entries of {source} differ in shape: {shapes}; choose one with --variable or by its file's "
            "name, or, if they differ in their paths, name that axis path (--axes deepmimo-time does)"
        )


def _padded(shape: tuple[int, ...], axes: int) -> tuple[int, ...]:
    return shape + (1,) * (axes - len(shape))
