"""Ray-traced path lists: a line for each path, and a line <ue> between users."""

import re
from dataclasses import replace

import numpy as np

from raylens.channels.files.cells import Line, TextTable
from raylens.channels.files.rays import Listing, Rays
from raylens.errors import InputError

_SEPARATOR = re.compile(r"""[\s"']*<\s*ue\s*>[\s"',;|]*""", re.IGNORECASE)
_ARRIVAL, _DEPARTURE = "(?=.*(arr|aoa|doa|eoa|rx))", "(?=.*(dep|aod|dod|eod|tx))"
# Each column's name, what a header may call it, and its range. The ranges catch other layouts and units.
_COLUMNS = (
    ("phase", "phase", -720, 720),
    ("delay", "delay|toa|time", 0, np.inf),
    ("power", "power|dbm", -1000, 200),
    ("arrival azimuth", _ARRIVAL + ".*(az|phi)", -360, 360),
    ("arrival elevation", _ARRIVAL + ".*(el|theta)", -90, 90),
    ("departure azimuth", _DEPARTURE + ".*(az|phi)", -360, 360),
    ("departure elevation", _DEPARTURE + ".*(el|theta)", -90, 90),
)
_EXPECTED = "phase (°), delay (s), power (dBm), then azimuth and elevation (°) of arrival and of departure"


def is_path_list(table: TextTable) -> bool:
    return any(_SEPARATOR.fullmatch(line.text) for line in table.lines)


def path_list_rays(text_table: TextTable) -> Rays:
    lines, owners, users, order = _path_lines(text_table)
    table = np.array([_path(text_table, line) for line in lines])[:, order]
    for values, (name, _, low, high) in zip(table.T, _COLUMNS, strict=True):
        for index in np.flatnonzero((values < low) | (values > high))[:1]:
            problem = f"the {name} {values[index]:g} is outside {low} to {high}"
            raise text_table.error(lines[index], f"{problem}; expected {_EXPECTED}, with 0° at the horizon")
    phase, delay, power, _, _, azimuth, elevation = table.T
    rays = Rays("a path list", users, np.array(owners), power, phase, delay, azimuth, elevation)
    return replace(
        rays, sure_of_degrees=False, listings=(Listing(users, _unseen_user(text_table, lines, users)),)
    )


def _unseen_user(text_table: TextTable, paths: list[Line], users: int) -> int | None:
    """A <ue> above the first path or below the last may also stand beside a user without paths."""
    marks = [line.number for line in text_table.lines if _SEPARATOR.fullmatch(line.text)]
    if marks[0] < paths[0].number:
        return 0
    return users if marks[-1] > paths[-1].number else None


def _path_lines(text_table: TextTable) -> tuple[list[Line], list[int], int, list[int]]:
    """The lines of paths, each one's user, the number of users and the order of the columns."""
    lines: list[Line] = []
    owners: list[int] = []
    headings: list[Line] = []
    separators, opened = 0, False
    for line in text_table.lines:
        if _SEPARATOR.fullmatch(line.text):
            opened |= not lines  # then <ue> stands before each user, the first one too
            separators += 1
        elif not lines and text_table.is_heading(line):
            headings.append(line)
        elif not (headings and line.text == headings[-1].text):
            lines.append(line)
            owners.append(separators - opened)
    if not lines:
        raise InputError(f"{text_table.path} has no paths; expected lines of {_EXPECTED}")
    headings += [line for line in text_table.comments if line.number < lines[0].number]
    # A last <ue> with nothing after it closes the last user.
    return lines, owners, max(owners[-1] + 1, separators), _column_order(text_table, headings)


def _column_order(text_table: TextTable, headings: list[Line]) -> list[int]:
    """A header that names all columns sets their order. One that names some must agree with the usual."""
    for line in headings:
        cells = [cell.lower() for cell in text_table.cells(line)]
        named = [
            next((index for index, column in enumerate(_COLUMNS) if re.search(column[1], cell[:80])), None)
            for cell in cells
        ]
        if len(cells) != len(_COLUMNS) or sum(index is not None for index in named) < 3:
            continue
        if re.search(r"(?<![a-z])(rad|radians?|m?w|watts?|dbw|zenith)(?![a-z])", " ".join(cells)):
            raise text_table.error(line, f"the header names other units; convert to {_EXPECTED}")
        if set(named) == set(range(len(_COLUMNS))):
            return [named.index(index) for index in range(len(_COLUMNS))]
        if any(index not in (None, place) for place, index in enumerate(named)):
            raise text_table.error(line, f"the header names other columns; expected {_EXPECTED}")
    return list(range(len(_COLUMNS)))


def _path(text_table: TextTable, line: Line) -> list[float]:
    cells = text_table.cells(line)
    if len(cells) != len(_COLUMNS):
        cut = " (is the file truncated?)" if line is text_table.lines[-1] else ""
        raise text_table.error(line, f"{len(cells)} values{cut}; a path has 7: {_EXPECTED}")
    return text_table.reals(line, cells)
