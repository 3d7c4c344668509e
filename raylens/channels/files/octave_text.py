"""Octave's text format, which a plain `save` writes."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from raylens.channels.files.cells import TextTable, number
from raylens.channels.files.stored import Stored, from_memory
from raylens.channels.files.walk import Walk, entry_name
from raylens.errors import InputError

_GAP = r"""[ \t,;|"']{0,200}"""  # what a spreadsheet may have put between the words
_START = re.compile(
    rf"[#%]{_GAP}name:{_GAP}([\w<>-]+)[\s,;|\"']+[#%]{_GAP}type:([^\n]*)(?:\n|$)", flags=re.IGNORECASE
)
_SIZE = re.compile(rf"[#%]{_GAP}(rows|columns|ndims|length):{_GAP}([0-9]{{1,9}})", re.IGNORECASE)
_COMMENT = re.compile("[#%].*")
_NUMERIC = re.compile(r"(float |u?int[0-9]+ |null_)?(complex )?(matrix|scalar)")


class _Record(NamedTuple):
    name: str
    kind: str
    body: str


def is_octave_text(table: TextTable) -> bool:
    return _START.search(table.text) is not None


def octave_arrays(table: TextTable, walk: Walk) -> list[Stored]:
    """The numeric arrays, also within cells and structs. A variable's entries follow it in the file."""
    pieces = _START.split(table.text)
    records = (
        _Record(name, " ".join(re.findall(r"\w+", kind.lower())).removeprefix("global "), body)
        for name, kind, body in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True)
    )
    return [array for record in records for array in _arrays(walk, record.name, record, records, 0)]


def _arrays(
    walk: Walk, name: str, record: _Record, rest: Iterator[_Record], depth: int, field: str = ""
) -> Iterator[Stored]:
    """`field` is given if the record is the cell that holds one field of the struct array `name`."""
    walk.visit(name, depth)
    where = f"{name!r} in {walk.path}"
    sizes = {key.lower(): int(value) for key, value in _SIZE.findall(record.body)}

    def following() -> _Record:
        if (entry := next(rest, None)) is None:
            raise InputError(f"{where} lacks entries; is the file truncated?")
        return entry

    if _NUMERIC.fullmatch(record.kind):
        shape, text = _shape(where, record, sizes)
        is_complex = "complex" in record.kind
        load = partial(_values, where, text, shape, is_complex, "F" if "ndims" in sizes else "C")
        yield Stored(name, shape, is_complex, from_memory(load), matlab=True)
    elif record.kind == "cell":
        shape, _ = _shape(where, record, sizes)
        for index in range(math.prod(shape)):
            yield from _arrays(walk, entry_name(name, shape, index, field), following(), rest, depth + 1)
    elif record.kind in ("struct", "scalar struct", "class", "function handle"):
        for _ in range(sizes.get("length", 0)):
            entry = following()
            if record.kind == "struct":
                yield from _arrays(walk, name, entry, rest, depth + 1, entry.name)
            else:
                arrays = list(_arrays(walk, f"{name}.{entry.name}", entry, rest, depth + 1))
                yield from arrays if record.kind == "scalar struct" else ()


def _shape(where: str, record: _Record, sizes: dict[str, int]) -> tuple[tuple[int, ...], str]:
    """The shape, and the text of the values."""
    text = _COMMENT.sub("", record.body).lstrip(" \t\n,;|\"'")
    if record.kind.endswith("scalar"):
        return (1, 1), text
    if "rows" in sizes and "columns" in sizes:
        return (sizes["rows"], sizes["columns"]), text
    line, _, text = text.partition("\n")
    shape = tuple(int(size) for size in re.findall("[0-9]{1,9}", line[:400]))
    if not 2 <= len(shape) == sizes.get("ndims", 0) <= 32:
        raise InputError(f"{where} has no readable size; the file is truncated or damaged")
    return shape, text


def _values(where: str, text: str, shape: tuple[int, ...], is_complex: bool, order: str) -> np.ndarray:
    count = math.prod(shape)
    if is_complex:
        cells = [part for pair in re.findall(r"\(([^()]*)\)", text) for part in _cells(pair, 2, where)]
    else:
        cells = _cells(text, count, where)
    if is_complex and len(cells) != 2 * count:
        raise InputError(f"{where} has {len(cells) // 2} of {count} values; is the file truncated?")
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        value = math.nan if cell == "NA" else number(cell)
        if value is None or value.imag:
            raise InputError(f"{where} has {cell[:40]!r}, which is not a number")
        values[index] = value.real
    flat = values.view(np.complex128) if is_complex else values
    return flat.reshape(shape[::-1]).T if order == "F" else flat.reshape(shape)


def _cells(text: str, count: int, where: str) -> list[str]:
    """Exactly `count` cells. Their number tells whether a comma divides them or is a decimal mark."""
    if len(cells := re.findall(r"[^\s,;|\"']+", text)) == count:
        return cells
    if len(whole := [cell.strip(",") for cell in re.findall(r"[^\s;|\"']+", text)]) == count:
        return whole
    if count == 2 and len(cells) == 4 and "." not in text:
        return [f"{cells[0]}.{cells[1]}", f"{cells[2]}.{cells[3]}"]
    raise InputError(
        f"{where} has {len(cells)} numbers where {count} belong, at {text.strip()[:40]!r}; "
        "the file is truncated, or its decimal commas are ambiguous"
    )
