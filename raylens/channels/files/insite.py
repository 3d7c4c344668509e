"""Wireless InSite's .paths.*.p2m files."""

import re

import numpy as np

from raylens.channels.files.cells import Line, TextTable
from raylens.channels.files.rays import Rays
from raylens.errors import InputError

_ROUTE = re.compile(r"""[\s"']*Tx-[\w-]{0,400}Rx[\s"',;|]*""", re.IGNORECASE)  # as in Tx-R-D-Rx


def is_insite(table: TextTable) -> bool:
    return any(_ROUTE.fullmatch(line.text) for line in table.lines) or (
        table.path.suffix.lower() == ".p2m" and ".paths." in table.path.name.lower()
    )


def insite_rays(table: TextTable) -> Rays:
    """After the number of receivers, each has a line `id paths`, and each path a line of 8 or 9 values.

    The lines of three values between them are summaries and the points at which a path turns.
    """
    start = next((n for n, line in enumerate(table.lines) if not table.is_heading(line)), None)
    if start is None:
        raise InputError(f"{table.path} holds no receivers; is the file truncated?")
    (receivers,) = _counts(table, table.lines[start], 1, "the number of receivers")
    lines = table.lines[start + 1 :]
    counts: list[int] = []
    paths: list[Line] = []
    missing = 0
    for line, below in zip(lines, [*lines[1:], None], strict=False):
        if below and _ROUTE.fullmatch(below.text):
            if not missing:
                raise table.error(line, "a path more than its receiver's line announces")
            paths.append(line)
            missing -= 1
        elif not _ROUTE.fullmatch(line.text) and len(table.cells(line)) != 3:
            if missing:
                raise table.error(line, f"the receiver lacks {missing} path(s); is the file truncated?")
            missing = _counts(table, line, 2, "a receiver's number and its number of paths")[1]
            counts.append(missing)
    if missing or len(counts) != receivers:
        raise InputError(
            f"{table.path} has {len(counts) - bool(missing)} of {receivers} receivers; is it truncated?"
        )
    rows = [table.reals(line, table.cells(line)) for line in paths]
    for line, row in zip(paths, rows, strict=True):
        if len(row) not in (8, 9) or len(row) != len(rows[0]):
            raise table.error(line, f"{len(row)} values; every path has 9, or every path 8 without a phase")
    columns = np.array(rows).T if rows else np.empty((9, 0))
    power, (delay, _, _, zenith, azimuth) = columns[2], columns[-5:]
    phase = columns[3] if len(columns) == 9 else None
    owners = np.repeat(np.arange(receivers), np.array(counts, int))
    return Rays(
        "a path file of Wireless InSite", receivers, owners, power, phase, delay, azimuth, 90 - zenith
    )


def _counts(table: TextTable, line: Line, count: int, meaning: str) -> list[int]:
    values = table.reals(line, table.cells(line))
    if len(values) != count or any(value < 0 or value % 1 for value in values):
        raise table.error(line, f"expected {meaning}; the file is truncated or damaged")
    return [int(value) for value in values]
