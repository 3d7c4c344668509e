"""Ray-traced path lists: a line for each path, and a line <ue> between users."""

import re

import numpy as np

from raylens.channels.data import PathData, digest
from raylens.channels.files.cells import Line, TextTable
from raylens.channels.files.messages import listed
from raylens.errors import InputError

MAX_PATH_SLOTS = 2**25  # users × the most paths of any user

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


def is_path_list(text_table: TextTable) -> bool:
    return any(_SEPARATOR.fullmatch(line.text) for line in text_table.lines)


def read_path_list(text_table: TextTable, keep_scale: bool) -> PathData:
    """ρ = 10^((power − 30)/20) e^(j·phase) and φ = ½ sin(azimuth) cos(elevation) of departure."""
    lines, owners, users, order = _path_lines(text_table)
    text_table.check_decimal_marks(lines)
    table = np.array([_path(text_table, line) for line in lines])[:, order]
    for values, (name, _, low, high) in zip(table.T, _COLUMNS, strict=True):
        for index in np.flatnonzero((values < low) | (values > high))[:1]:
            problem = f"the {name} {values[index]:g} is outside {low} to {high}"
            raise text_table.error(lines[index], f"{problem}; expected {_EXPECTED}, with 0° at the horizon")
    counts = np.bincount(owners, minlength=users)
    if users * counts.max() > MAX_PATH_SLOTS:
        raise InputError(
            f"{text_table.path}: {users} users × {counts.max()} paths is over {MAX_PATH_SLOTS:,}"
        )

    phase, _, power, _, _, azimuth, elevation = table[np.lexsort((-table[:, 2], np.array(owners)))].T
    present = np.arange(counts.max()) < counts[:, None]
    gains, directions = np.zeros(present.shape, complex), np.zeros(present.shape)
    gains[present] = 10 ** ((power - 30) / 20) * np.exp(1j * np.radians(phase))
    directions[present] = 0.5 * np.sin(np.radians(azimuth)) * np.cos(np.radians(elevation))

    notes = []
    if not counts.all():
        notes.append(f"users with no paths are left out: {listed(np.flatnonzero(counts == 0))}")
    if np.abs(table[:, [0, 3, 4, 5, 6]]).max() <= 2 * np.pi:
        notes.append(
            "every angle is within ±2π, but they are read as degrees: convert them if they are radians"
        )
    if power.min() >= 0 and power.max() < 1:
        notes.append(
            "every power is between 0 and 1, but they are read as dBm: convert them if they are watts"
        )
    return PathData(
        name=text_table.path.name,
        fingerprint=digest(
            "paths", gains.shape, keep_scale, phase + 0, power + 0, azimuth + 0, elevation + 0, counts
        ),
        reading="a path list, seen by a half-wavelength array along y",
        keep_scale=keep_scale,
        rows=np.flatnonzero(counts),
        notes=tuple(notes),
        gains=gains,
        directions=directions,
    )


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
    values = text_table.numbers(line, cells)
    if any(value.imag for value in values):
        raise text_table.error(line, f"a complex value; a path has 7 real ones: {_EXPECTED}")
    return [value.real for value in values]
