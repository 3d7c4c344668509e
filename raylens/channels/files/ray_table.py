"""Tables with one ray on each line, under a header that names the quantities and their units."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from raylens.channels.files.cells import Line, TextTable, number
from raylens.channels.files.labels import without_totals
from raylens.channels.files.numbered_columns import NumberedHeader, numbered_header, numbered_rays
from raylens.channels.files.ray_links import RowOrder, check_labels, find_links
from raylens.channels.files.ray_names import STRENGTHS, VALUES, quantity_of, role_of, words_of
from raylens.channels.files.ray_selection import Column, selected
from raylens.channels.files.ray_values import Quantity, growing_with_strength, named_rays
from raylens.channels.files.rays import Rays


@dataclass(frozen=True)
class _Header:
    line: Line
    names: list[str]  # of each column
    words: list[str]  # of each name and its unit
    columns: dict[str, list[int]]  # of each quantity

    @property
    def used(self) -> dict[str, int]:
        """The column of each of a ray's values, from left to right."""
        return {quantity: columns[0] for quantity, columns in self.columns.items() if quantity in VALUES}

    @property
    def roles(self) -> dict[int, str]:
        """Of the other columns."""
        others = (n for n in range(len(self.names)) if n not in self.used.values())
        return {n: role_of(words_of(self.names[n])) for n in others}

    @property
    def keys(self) -> list[int]:
        """The columns that every ray must fill."""
        return self.columns.get("scene", []) + self.columns.get("user", [])


def table_rays(table: TextTable, variable: str | None = None) -> Rays | None:
    """None unless a header names an azimuth and a strength."""
    if (found := _find_header(table)) is None:
        return None
    header, below = found
    if isinstance(header, NumberedHeader):
        return numbered_rays(table, header, below, variable)
    for quantity, places in header.columns.items():
        if len(places) > 1 and quantity in VALUES:
            names = " and ".join(repr(header.words[column]) for column in places[:2])
            raise table.error(header.line, f"{names} both look like the {quantity}; rename or remove one")
    lines = [line for line in below if line.text != header.line.text]
    lines, notes = without_totals(table, lines, header.keys)
    cells, values = _rows(table, header, lines)
    columns = [Column(header.names[n], role, [row[n] for row in cells]) for n, role in header.roles.items()]
    check_labels(table, lines, columns, ~np.isnan(values[:, 0]))
    kept, source = selected(table.path, columns, len(lines), variable)
    columns = [column.where(kept) for column in columns]
    order = _row_order(header, below, lines, values, kept)
    links = find_links(table.path, columns, order, variable)
    reached = ~np.isnan(values[kept, 0])
    links = replace(links, owners=links.owners[reached], notes=(*notes, *links.notes), source=source)
    quantities = {
        quantity: Quantity(header.names[n], header.words[n], column)
        for (quantity, n), column in zip(header.used.items(), values[kept][reached].T, strict=True)
    }
    arrivals = [
        Quantity(column.name, words_of(column.name), np.array([number(x) or 0 for x in column.cells[:1000]]))
        for column in columns
        if column.role == "arrival"
    ]
    error = partial(table.error, header.line)
    return named_rays("a table of rays", links, quantities, error, arrivals)


def check_no_rays(table: TextTable) -> None:
    """Names rays for what they are, if their header lacks what is needed to read them."""
    for line in filter(table.is_heading, table.lines[:20]):
        named = {quantity_of(words_of(cell)) for cell in table.cells(line)} & {*VALUES}
        if len(named) > 2 and named & {"delay", "azimuth", "zenith", "elevation"} and len(table.lines) > 1:
            lacks = "a strength, such as power_dbm" if "azimuth" in named else "the azimuth, aod_azimuth_deg"
            if "azimuth" not in named or not named & {*STRENGTHS}:
                raise table.error(line, f"the header names rays, but no column of {lacks}")


def _find_header(table: TextTable) -> tuple[_Header | NumberedHeader, list[Line]] | None:
    """The last header above the data, and the lines below it. A row of units may stand between."""
    start = next((n for n, line in enumerate(table.lines) if _has_values(table, line)), None)
    if start is None:
        return None
    lines = table.lines[start:]
    above = sorted(table.lines[:start] + [line for line in table.comments if line.number < lines[0].number])
    units: list[str] = []
    for line in reversed(above[-20:]):
        # Between spaces, a unit in brackets belongs to the name before it.
        joined = Line(line.number, re.sub(r"(?<=\w) (?=[(\[])", "", line.text))
        names = table.cells(joined)
        if numbered := numbered_header(table, joined, names, units):
            return replace(numbered, line=line), lines
        words = [words_of(name) for name in names]
        columns: dict[str, list[int]] = {}
        for column, text in enumerate(words):
            columns.setdefault(quantity_of(text), []).append(column)
        if "azimuth" in columns and any(strength in columns for strength in STRENGTHS):
            if len(columns.get("real", ())) > 2:  # channel vectors, with their user's direction beside them
                return None
            words = [" ".join([text, *units[n : n + 1]]).strip() for n, text in enumerate(words)]
            return _Header(line, names, words, columns), lines
        units = words if all(" " not in text for text in words) else units
    return None


def _has_values(table: TextTable, line: Line) -> bool:
    cells = table.cells(line)
    numbers = sum(number(cell) is not None for cell in cells)
    return bool(numbers) and (not table.is_heading(line) or numbers > 2)


def _rows(table: TextTable, header: _Header, lines: list[Line]) -> tuple[list[list[str]], np.ndarray]:
    """Each line's cells, and its values. Those are NaN on the line of a user without rays."""
    used, keys, width = header.used, header.keys, len(header.words)
    skip = set(range(width)) - set(used.values())
    rows, values, delays = [], [], []
    for line in lines:
        cells = table.cells(line)
        if len(cells) > width or (table.delimiter == " " and len(keys) < len(cells) < width):
            raise table.error(line, f"{len(cells)} values, but the header has {width}")
        rows.append(cells + [""] * (width - len(cells)))
        if not all(rows[-1][key] for key in keys):
            raise table.error(line, "the user is missing")
        if "delay" in used:  # the one quantity that can reach thousands, so that 1,234 has two readings
            delays.append(Line(line.number, f'"{rows[-1][used["delay"]]}"'))
        blank = all(rows[-1][column].lower() in ("", "nan") for column in used.values())
        values.append([np.nan] * len(used) if blank else table.numbers(line, rows[-1], skip))
    table.check_decimal_marks(delays)
    return rows, np.array(values, complex).reshape(-1, len(used))


def _row_order(
    header: _Header, below: list[Line], lines: list[Line], values: np.ndarray, kept: np.ndarray
) -> RowOrder:
    numbers = np.array([line.number for line in lines], int)
    headers = np.searchsorted([line.number for line in below if line.text == header.line.text], numbers[kept])
    gaps = np.diff(numbers, prepend=numbers[:1]) > 1
    named = dict(zip(header.used, values[kept].T, strict=True))
    delay = named["delay"].real if "delay" in named else None
    return RowOrder(
        np.diff(headers, prepend=headers[:1]) > 0, gaps[kept], delay, growing_with_strength(named)
    )
