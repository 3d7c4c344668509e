"""Tables with one ray on each line, under a header that names the quantities and their units."""

import re
from dataclasses import dataclass

import numpy as np

from raylens.channels.files.cells import Line, TextTable, number
from raylens.channels.files.messages import natural_order
from raylens.channels.files.rays import Rays
from raylens.errors import InputError

_ID = r"( (id|idx|index|number|num|no|name))?$"
# What a header's words may be. The first that fits names the column, and an empty name passes it over.
_QUANTITIES = (
    ("user", rf"^(user|ue|rx|receiver)(id)?{_ID}"),
    ("transmitter", rf"^(tx|bs|transmitter|base station)(id)?{_ID}"),
    ("scene", rf"^(scene|episode|sample|snapshot|frame|drop|run|time step|timestep){_ID}"),
    ("delay", r"^(?!.*\b(spread|mean|rms)\b).*\b(delay|toa|tau|time of arrival|arrival time)\b"),
    ("", r"\b(aoa|doa|zoa|eoa|arr|arrival|arriving)\b|(phi|theta) rx?\b|^rx (?!power)"),
    ("", r"\b(spread|total|noise|tx power)\b"),
    ("phase", r"\bphase\b"),
    ("zenith", r"\b(zenith|zen|zod|theta)\b"),
    ("elevation", r"\b(elevation|elev|ele|el|eod)\b"),
    ("azimuth", r"\b(azimuth|azi|az|phi|aod|dod)\b"),
    ("real", r"\b(real|re)\b"),
    ("imaginary", r"\b(imaginary|imag|im)\b"),
    ("loss", r"\b(loss|pathloss|pl)\b"),
    ("power", r"\b(power|pwr|dbm)\b"),
    ("gain", r"\b(gain|amplitude|magnitude|amp|mag)\b"),
)
_STRENGTHS = ("power", "gain", "real", "loss")
_VALUES = (*_STRENGTHS, "imaginary", "phase", "delay", "azimuth", "zenith", "elevation")
_SECONDS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_DBM = {"w": 30, "watt": 30, "watts": 30, "lin": 30, "linear": 30, "mw": 0}  # of the value 1


@dataclass(frozen=True)
class _Header:
    line: Line
    words: list[str]  # of each column
    columns: dict[str, list[int]]  # of each quantity

    def units(self, quantity: str) -> set[str]:
        return set(self.words[self.columns[quantity][0]].split())


def table_rays(table: TextTable) -> Rays | None:
    """None unless a header names an azimuth and a strength."""
    if (found := _find_header(table)) is None:
        return None
    header, lines = found
    for quantity, columns in header.columns.items():
        if len(columns) > 1 and quantity in _VALUES:
            names = " and ".join(repr(header.words[column]) for column in columns[:2])
            raise table.error(header.line, f"{names} both look like the {quantity}; rename or remove one")
    labels, values = _rows(table, header, lines)
    users = {label: index for index, label in enumerate(sorted(set(labels), key=natural_order))}
    reached = ~np.isnan(next(iter(values.values())))
    values = {quantity: column[reached] for quantity, column in values.items()}
    power, phase = _strength(table, header, values)

    def degrees(quantity: str) -> np.ndarray:
        radians = header.units(quantity) & {"rad", "radian", "radians"}
        return np.degrees(values[quantity].real) if radians else values[quantity].real

    notes = ["there is no user column, so all rays are one user's"] * ("user" not in header.columns)
    if "zenith" in values:
        elevation = 90 - degrees("zenith")
    elif "elevation" in values:
        elevation = degrees("elevation")
        if (elevation > 90).any():
            raise table.error(header.line, "elevations go above 90°; if 90° is the horizon, call them zenith")
    else:
        elevation = np.zeros(len(power))
        notes.append("there is no zenith or elevation column, so the rays leave horizontally")
    delay = None
    if "delay" in values:
        delay = values["delay"].real * next((_SECONDS[u] for u in header.units("delay") & {*_SECONDS}), 1)
    owners = np.array([users[label] for label in labels], int)[reached]
    phase = degrees("phase") if "phase" in values else phase
    return Rays(
        "a table of rays",
        len(users),
        owners,
        power,
        phase,
        delay,
        degrees("azimuth"),
        elevation,
        tuple(notes),
    )


def _find_header(table: TextTable) -> tuple[_Header, list[Line]] | None:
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
        words = [_words(cell) for cell in table.cells(joined)]
        columns: dict[str, list[int]] = {}
        for column, text in enumerate(words):
            quantity = next((name for name, pattern in _QUANTITIES if re.search(pattern, text)), "")
            columns.setdefault(quantity, []).append(column)
        if "azimuth" in columns and any(strength in columns for strength in _STRENGTHS):
            words = [" ".join([text, *units[n : n + 1]]).strip() for n, text in enumerate(words)]
            return _Header(line, words, columns), [row for row in lines if row.text != line.text]
        units = words if all(" " not in text for text in words) else units
    return None


def _has_values(table: TextTable, line: Line) -> bool:
    cells = table.cells(line)
    numbers = sum(number(cell) is not None for cell in cells)
    return bool(numbers) and (not table.is_heading(line) or numbers > 2)


def _words(cell: str) -> str:
    """'AoDAzimuth [deg]' as 'aod azimuth deg'."""
    cell = re.sub("(?i)([adze]o[ad])(?=[A-Z]|az|el|ph|th|ze)|(db[mw]?)", r" \1\2 ", cell[:80])
    words = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", cell).lower().replace("µ", "u").replace("μ", "u")
    return " ".join(re.findall("[a-z0-9]+", words))


def _rows(table: TextTable, header: _Header, lines: list[Line]) -> tuple[list[str], dict[str, np.ndarray]]:
    """Each line's user, and each quantity's values. They are NaN on the line of a user without rays."""
    used = {quantity: header.columns[quantity][0] for quantity in _VALUES if quantity in header.columns}
    used = dict(sorted(used.items(), key=lambda item: item[1]))
    keys = header.columns.get("scene", []) + header.columns.get("user", [])
    width = len(header.words)
    skip = set(range(width)) - set(used.values())
    labels, rows, transmitters, delays = [], [], set(), []
    for line in lines:
        cells = table.cells(line)
        if len(cells) > width or (table.delimiter == " " and len(keys) < len(cells) < width):
            raise table.error(line, f"{len(cells)} values, but the header has {width}")
        cells += [""] * (width - len(cells))
        if not all(cells[key] for key in keys):
            raise table.error(line, "the user is missing")
        labels.append("\t".join(cells[key] for key in keys))
        transmitters.add(tuple(cells[column] for column in header.columns.get("transmitter", [])))
        values = [cells[column] for column in used.values()]
        if "delay" in used:  # the one quantity that can reach thousands, so that 1,234 has two readings
            delays.append(Line(line.number, f'"{cells[used["delay"]]}"'))
        blank = all(value.lower() in ("", "nan") for value in values)
        rows.append([np.nan] * len(used) if blank else table.numbers(line, cells, skip))
    table.check_decimal_marks(delays)
    if len(transmitters) > 1:
        raise InputError(f"{table.path} has rays of {len(transmitters)} transmitters; keep those of one")
    columns = dict(zip(used, np.array(rows, complex).reshape(-1, len(used)).T, strict=True))
    for quantity, column in columns.items():
        if quantity != "gain" and column.imag.any():
            raise InputError(f"{table.path}: the {quantity} is complex, which only a gain can be")
    return labels, columns


def _strength(
    table: TextTable, header: _Header, values: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Power in dBm, and the phase in degrees if the gain is complex. A gain of 1 is 30 dBm."""
    if "real" in values and "imaginary" in values:
        gain = values["real"] + 1j * values["imaginary"]
    elif "gain" in values and values["gain"].imag.any():
        gain = values["gain"]
    else:
        quantity = next((name for name in ("power", "gain", "loss") if name in values), None)
        if quantity is None:
            raise table.error(header.line, "the gain has a real column but no imaginary one")
        level, units = values[quantity].real, header.units(quantity)
        if quantity == "loss":
            return 30 - level, None
        if quantity == "power" and (linear := units & {*_DBM}):
            return 10 * np.log10(level) + _DBM[min(linear)], None
        if quantity == "power" or units & {"db", "dbm", "dbw"}:
            return level + 30 * bool(units & {"db", "dbw"}), None
        if "gain" in units and not units & {"amplitude", "magnitude", "amp", "mag", "abs"}:
            raise table.error(header.line, "the gain has no unit; call it gain_db, amplitude or power_w")
        return 30 + 20 * np.log10(level), None
    return 30 + 20 * np.log10(abs(gain)), np.angle(gain, deg=True)
