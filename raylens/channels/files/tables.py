"""CSV and other delimited text: a matrix, or one line for each value with its indices."""

import math
import re
from collections.abc import Sequence

import numpy as np

from raylens.channels.files import stored
from raylens.channels.files.cells import Line, TextTable, number
from raylens.channels.files.layout import CHANNEL_AXES, axis_name
from raylens.channels.files.stored import Stored, in_memory
from raylens.errors import InputError


def table_array(table: TextTable, axes: Sequence[str]) -> Stored:
    """The table's values. If `axes` has three names with `complex`, the last two share the columns."""
    above, lines = _divide(table)
    table.check_decimal_marks(lines)
    width = len(table.cells(lines[0]))
    header = _header(table, above, width)
    indexed = _names_indices(header)
    labels = _label_columns(table, lines, numbering=not indexed)
    values = _values(table, lines, width, labels)
    columns = [column for column in range(width) if column not in labels]
    header = [header[column] for column in columns] if header else []
    notes = tuple(f"column {column + 1} holds labels and is left out" for column in labels[:8])

    if indexed:
        return _indexed(table, lines, header, values, notes)
    if values.imag.any():
        _check_all_complex(table, lines, values, columns)
        order = _header_order(table, header, axes) if header else slice(None)
        return in_memory("", values[:, order], notes=notes)
    values = values.real
    if pairs := list(stored.part_pairs(header)):
        return _named_parts(table, header, pairs, values, notes)
    if any(re.search("phase|angle|magnitude", cell) for cell in header):
        raise InputError(
            f"{table.path} has magnitudes or angles; save real and imaginary parts, "
            "or, for rays, name the columns user, power_dbm, phase_deg, aod_azimuth_deg and aod_zenith_deg"
        )
    if len(axes) == 3 and "complex" in axes[1:]:
        if len(columns) % 2:
            raise InputError(f"{table.path}: {len(columns)} columns cannot be real and imaginary pairs")
        values = values.reshape((len(values), 2, -1) if axes[1] == "complex" else (len(values), -1, 2))
    return in_memory("", values, notes=notes)


def _divide(table: TextTable) -> tuple[list[Line], list[Line]]:
    """The titles, comments and headers above the data, and the data."""
    first = next((index for index, line in enumerate(table.lines) if not table.is_heading(line)), None)
    if first is None:
        raise InputError(f"{table.path} holds no rows of numbers, and is no .npy, .npz, MAT or HDF5 file")
    if first + 1 < len(table.lines):
        cells, below = (table.cells(line) for line in table.lines[first : first + 2])
        named = bool(cells) and number(cells[0]) is None
        first += _is_numbering(cells[named:], below)  # as pandas numbers the columns
    comments = [line for line in table.comments if line.number < table.lines[first].number]
    return sorted(table.lines[:first] + comments), table.lines[first:]


def _header(table: TextTable, above: list[Line], width: int) -> list[str]:
    """The columns' names in lower case, or none. A row of units may stand below them."""
    rows = [(line, [cell.lower() for cell in table.cells(line)]) for line in reversed(above[-20:])]
    for line, cells in rows:
        if _names_indices(cells) or any(stored.part_pairs(cells)) or _column_numbers(cells):
            if len(cells) == width:
                return cells
            if len(cells) > width and all(" " not in cell for cell in cells) and table.delimiter != " ":
                raise table.error(line, f"the header has {len(cells)} columns, but the rows have {width}")
    return next((cells for _, cells in rows if len(cells) == width), [])


def _names_indices(header: list[str]) -> bool:
    names = [name for name in map(axis_name, header) if name in CHANNEL_AXES]
    return sum(name not in ("row", "path") for name in names) > 1  # these two are common labels as well


def _column_numbers(header: list[str]) -> tuple[str, list[int]] | None:
    """The common word and the numbers of a header such as antenna_1, antenna_2."""
    found = [match for cell in header if (match := re.fullmatch("([a-z]*)[ _]?([0-9]{1,9})", cell))]
    if len(found) < max(2, len(header)) or len({match[1] for match in found}) > 1:
        return None
    return found[0][1], [int(match[2]) for match in found]


def _header_order(table: TextTable, header: list[str], axes: Sequence[str]) -> list[int]:
    """Numbered columns in the order of their numbers, which sorting them as text would have lost."""
    word, numbers = _column_numbers(header) or ("", list(range(len(header))))
    word = {"ant": "antenna", "ue": "user"}.get(word, word)
    if word in CHANNEL_AXES and len(axes) == 2 and axes[1] != word:
        raise InputError(f"the header of {table.path} says that columns are {word}s; end --axes with {word}")
    return sorted(range(len(header)), key=numbers.__getitem__)


def _label_columns(table: TextTable, lines: list[Line], numbering: bool) -> list[int]:
    """Columns that hold words in every row, and a first one that numbers the rows."""
    if len(lines) < 2:
        return []
    first = table.cells(lines[0])
    words = [index for index, cell in enumerate(first) if cell[:1].isalpha() and number(cell) is None]
    starts = []
    for line in lines if words or first[0].isdigit() else ():
        cells = table.cells(line)
        words = [index for index in words if index < len(cells) and number(cells[index]) is None]
        starts += cells[:1]
    return [0] * (numbering and _is_numbering(starts, first[1:])) + words


def _values(table: TextTable, lines: list[Line], width: int, labels: list[int]) -> np.ndarray:
    rows, skip = [], set(labels)
    for line in lines:
        cells = table.cells(line)
        if len(cells) != width:
            cut = "is the file truncated?" if line is lines[-1] else "every row needs the same number"
            raise table.error(line, f"{len(cells)} values, but line {lines[0].number} has {width}; {cut}")
        rows.append(np.array(table.numbers(line, cells, skip), complex))
    return np.array(rows)


def _is_numbering(cells: list[str], beside: list[str]) -> bool:
    """Whether cells count up from 0 or 1, next to values that are not all whole numbers."""
    counting = any(cells == [str(start + index) for index in range(len(cells))] for start in (0, 1))
    return len(cells) > 1 and counting and not all(re.fullmatch(r"[+-]?[0-9]+", cell) for cell in beside)


def _check_all_complex(table: TextTable, lines: list[Line], values: np.ndarray, columns: list[int]) -> None:
    """Among complex values, a column typed as real is a position or the like, and a last value is cut off."""

    def typed_real(line: Line, column: int) -> bool:
        return re.search("[ijIJ]", table.cells(line)[column]) is None

    for column, entries in zip(columns, values.T, strict=True):
        if entries.any() and not entries.imag.any() and all(typed_real(line, column) for line in lines):
            raise InputError(
                f"{table.path}: column {column + 1} is real among complex ones; "
                "remove it if it is no channel, or write its values as 1+0i"
            )
    if not table.ends_line and typed_real(lines[-1], columns[-1]) and values.imag.flat[:-1].all():
        raise table.error(lines[-1], "the last value has no imaginary part; is the file truncated?")


def _named_parts(
    table: TextTable,
    header: list[str],
    pairs: list[tuple[str, str, str]],
    values: np.ndarray,
    notes: tuple[str, ...],
) -> Stored:
    """Columns such as re_0, im_0, re_1, im_1, in the order of their numbers."""
    if len(set(header)) < len(header):  # re, im, re, im
        columns = [
            [i for i, cell in enumerate(header) if cell in names]
            for names in list(zip(*pairs, strict=True))[:2]
        ]
    else:
        pairs.sort(key=lambda pair: [int(digits) for digits in re.findall("[0-9]{1,9}", pair[2])])
        positions = {cell: index for index, cell in enumerate(header)}
        columns = [[positions[pair[part]] for pair in pairs] for part in (0, 1)]
    others = [header[index] for index in sorted(set(range(len(header))) - {*columns[0], *columns[1]})]
    kinds = {re.sub("[0-9]+", "", pair[2]) for pair in pairs}
    halves = {re.sub("[0-9]+", "", name) for pair in pairs for name in pair[:2]}
    if len(columns[0]) != len(columns[1]) or any(re.sub("[0-9]+", "", cell) in halves for cell in others):
        raise InputError(f"{table.path}: the real and imaginary columns of the header do not pair up")
    if len(kinds) > 1:
        raise InputError(f"{table.path} has columns of several quantities, {sorted(kinds)[:8]}; keep one")
    notes += (f"the columns {others[:8]} are left out",) if others else ()
    return in_memory("", stored.join_parts(values[:, columns[0]], values[:, columns[1]]), notes=notes)


def _indexed(
    table: TextTable, lines: list[Line], header: list[str], values: np.ndarray, notes: tuple[str, ...]
) -> Stored:
    """A header such as user, antenna, real, imag: each line holds one value and says where it belongs."""
    keys = [index for index, cell in enumerate(header) if axis_name(cell) in CHANNEL_AXES]
    rest = [cell for index, cell in enumerate(header) if index not in keys]
    pairs = list(stored.part_pairs(rest))
    if len(rest) == 2 and pairs and not values.imag.any():
        entries = stored.join_parts(*(values[:, header.index(name)].real for name in pairs[0][:2]))
    elif len(rest) == 1 and values[:, header.index(rest[0])].imag.any():
        entries = values[:, header.index(rest[0])]
    else:
        raise InputError(
            f"{table.path}: beside its indices the table needs the columns real and imag, "
            f"or one of complex values, but it has {rest[:8]}"
        )
    axes = tuple(axis_name(header[key]) for key in keys)
    labels, indices = zip(*(np.unique(values[:, key].real, return_inverse=True) for key in keys), strict=True)
    for axis, label in zip(axes, labels, strict=True):
        if axis in ("antenna", "beam", "row", "column") and (np.diff(label) != 1).any():
            raise InputError(
                f"{table.path}: the {axis} numbers must count up in steps of 1, with none missing"
            )
    shape = tuple(len(label) for label in labels)
    if math.prod(shape) > len(lines):
        sizes = " × ".join(f"{size} {axis}s" for size, axis in zip(shape, axes, strict=True))
        raise InputError(f"{table.path} has {len(lines)} values, too few for {sizes}; is it truncated?")
    positions = np.ravel_multi_index(indices, shape)
    firsts = np.unique(positions, return_index=True)[1]
    if len(firsts) < len(lines):
        repeat = np.setdiff1d(np.arange(len(lines)), firsts)[0]
        raise table.error(lines[repeat], f"an earlier line has the same {', '.join(axes)}; keep one")
    return in_memory("", entries[firsts].reshape(shape), axes=axes, notes=notes)
