"""CSV and other delimited text that holds channel vectors."""

import re
from collections.abc import Sequence

import numpy as np

from raylens.channels.files import stored
from raylens.channels.files.axis_names import CHANNEL_AXES, axis_name
from raylens.channels.files.cells import Line, TextTable, number
from raylens.channels.files.indexed_tables import indexed_array
from raylens.channels.files.labels import ends_in_sum, is_missing, is_total, without_totals
from raylens.channels.files.stored import Stored, in_memory
from raylens.errors import InputError

# As in 3F, 1st, 2 east and 2024-05-01, but not a damaged 1e-3x or 1i+.
_DIGIT_LABEL = re.compile(
    r"[0-9]+(?:[-_ /.#]*[0-9]*[^\W\d_](?<![eEijIJ])|[-_ ]*[^\W\d_]{2}|[eE]$|([-/:_])[0-9]+\1)"
)
_LABEL_NAME = re.compile(r"(label|name|id|user|ue|sample)s?([ _]?(id|name|label))?")


def table_array(table: TextTable, axes: Sequence[str]) -> Stored:
    """The table's values. If `axes` has three names with `complex`, the last two share the columns."""
    above, lines = _divide(table)
    if _is_damaged_row(table, above, lines[0]):
        above, lines = above[:-1], [above[-1], *lines]
    lines, totals = without_totals(table, lines)
    table.check_decimal_marks(lines)
    width = len(table.cells(lines[0]))
    header = _header(table, above, width)
    indexed = _names_indices(header)
    if len(lines) > 2 and not indexed and _is_unnamed_total(table, lines):
        totals.append(f"line {lines[-1].number} is the sum of those above it, and is left out")
        lines = lines[:-1]
    labels = _label_columns(table, lines, header, numbering=not indexed)
    if indexed:
        return indexed_array(table, lines, header, labels, tuple(totals))
    notes = (*totals, *(f"column {column + 1} holds labels and is left out" for column in labels[:8]))
    for column, name in enumerate(header):
        if is_total(name) and column not in labels:
            labels.append(column)
            notes += (f"the column {name!r} is left out",)
    values = table.values(lines, width, labels)
    columns = [column for column in range(width) if column not in labels]
    header = [header[column] for column in columns] if header else []

    if values.imag.any():
        _check_all_complex(table, lines, values, columns)
        order = _header_order(table, header, axes) if header else slice(None)
        return in_memory("", values[:, order], notes=notes)
    values = values.real
    if pairs := stored.likely_pairs(header):
        return _named_parts(table, header, pairs, values, notes)
    if any(re.search("phase|angle|magnitude", cell) for cell in header):
        raise InputError(
            f"{table.path} has magnitudes or angles; save real and imaginary parts, "
            "or, for rays, name the columns user, power_dbm, phase_deg, aod_azimuth_deg and aod_zenith_deg"
        )
    if len(axes) == 3 and "complex" in axes[1:]:
        _check_part_order(table, header, halves=axes[1] == "complex")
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


def _is_damaged_row(table: TextTable, above: list[Line], first: Line) -> bool:
    """Whether what looks like a second header is a row of values with a word in it."""
    if len(above) < 2 or above[-1] in table.comments:
        return False
    header, cells = (table.cells(line) for line in above[-2:])
    has_fraction = any(number(cell) is not None and not cell.isdigit() for cell in cells)
    return has_fraction and len(header) == len(cells) == len(table.cells(first))


def _header(table: TextTable, above: list[Line], width: int) -> list[str]:
    """The columns' names in lower case, or none. A row of units may stand below them."""
    rows = [(line, [cell.lower() for cell in table.cells(line)]) for line in reversed(above[-20:])]
    for line, cells in rows:
        if _names_indices(cells) or stored.likely_pairs(cells) or _column_numbers(cells):
            if len(cells) == width:
                return cells
            if len(cells) == width - 1 and 2 * len(stored.likely_pairs(cells)) == len(cells):
                return ["", *cells]  # R writes no name above the rows' labels
            if len(cells) > width and all(" " not in cell for cell in cells) and table.delimiter != " ":
                raise table.error(line, f"the header has {len(cells)} columns, but the rows have {width}")
    return next((cells for _, cells in rows if len(cells) == width), [])


def _check_part_order(table: TextTable, header: list[str], halves: bool) -> None:
    """Names that do not pair up can still contradict the places that --axes gives to the parts."""
    for column, name in enumerate(header):
        is_real = column < len(header) / 2 if halves else column % 2 == 0
        taken, other = ("a real", "im|img|imag[a-z]*") if is_real else ("an imaginary", "re|real[a-z]*")
        if re.search(f"(?<![a-z])({other})(?![a-z])", name):
            raise InputError(
                f"{table.path}: --axes takes the column {name!r} for {taken} part; "
                "name the columns in pairs, as in re_0 and im_0"
            )


def _is_unnamed_total(table: TextTable, lines: list[Line]) -> bool:
    """Whether the last line sums the others, in all columns that hold numbers but perhaps the first."""
    last = [number(cell) for cell in table.cells(lines[-1])]
    columns = [column for column, value in enumerate(last) if column and value is not None]
    # A few columns settle the matter for nearly every table.
    for some in (columns[:: 1 + len(columns) // 8], columns):
        rows = [table.cells(line) for line in lines]
        if any(len(row) != len(last) for row in rows):
            return False
        values = np.array([[number(row[column]) or 0 for column in some] for row in rows], complex)
        if not np.isfinite(values).all() or not ends_in_sum(values):
            return False
    return True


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


def _label_columns(table: TextTable, lines: list[Line], header: list[str], numbering: bool) -> list[int]:
    """Columns that hold words in every row, a first one that numbers the rows, and those headed as labels."""
    if len(lines) < 2:
        return []
    first = table.cells(lines[0])
    words = [index for index, cell in enumerate(first) if _is_label(cell) and number(cell) is None]
    starts = []
    for line in lines if words or first[0].isdigit() else ():
        cells = table.cells(line)
        words = [index for index in words if index < len(cells) and number(cells[index]) is None]
        starts += cells[:1]
    # Labels such as 3F and 12 may be mixed. A damaged value among whole numbers is no label.
    worded = [cell for cell in starts if not cell.isdigit()]
    mixed = 2 * len(worded) >= len(starts) > 0 and all(_is_label(x) and number(x) is None for x in worded)
    found = [0] * (mixed or (numbering and _is_numbering(starts, first[1:]))) + words
    headed = [n for n, name in enumerate(header) if _LABEL_NAME.fullmatch(name)]
    for column in headed if len(headed) < len(header) / 2 or not numbering else ():
        cells = [cell for line in lines for cell in table.cells(line)[column : column + 1]]
        if any(_is_label(cell) and number(cell) is None and not is_missing(cell) for cell in cells):
            found.append(column)
    return sorted(set(found))


def _is_label(cell: str) -> bool:
    return cell[:1].isalpha() or _DIGIT_LABEL.match(cell) is not None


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
    return in_memory(
        "", stored.join_parts(values[:, columns[0]], values[:, columns[1]]), notes=notes, joined=True
    )
