"""NYUSIM's DirPDPInfo without a header, as text or as a variable. With one, it is a table of rays."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from raylens.channels.files.cells import TextTable, number
from raylens.channels.files.labels import without_totals
from raylens.channels.files.ray_links import RowOrder, find_links
from raylens.channels.files.ray_selection import Column, selected
from raylens.channels.files.ray_values import Quantity, named_rays
from raylens.channels.files.rays import FULL_TURN, Rays
from raylens.errors import InputError

COLUMNS = 11
_VALUES = {
    "delay": "ns",
    "power": "dbm",
    "phase": "rad",
    "azimuth": "deg",
    "elevation": "deg",
}  # from the third
_EXPECTED = (
    "run, distance, delay (ns), power (dBm), phase (rad), azimuth and elevation of departure and of "
    "arrival (°), path loss and delay spread"
)
_HEADER = re.compile(
    r"(?i)\s*Simulation Run Number +T-R Separation Distance \(m\) +Time Delay \(ns\) +Received Power \(dBm\) "
    r"+Phase \(rad\) +Azimuth AoD \(degree\) +Elevation AoD \(degree\) .*"
)
_WITHOUT_DIRECTIONS = re.compile(r"(omni|directional|smallscale)pdp", re.IGNORECASE)


def is_named_nyusim(name: str) -> bool:
    return "dirpdpinfo" in name.lower()


def has_spaced_header(table: TextTable) -> bool:
    """Whether NYUSIM's own header is there, but with no tabs to divide its names."""
    return table.delimiter == " " and any(_HEADER.fullmatch(line.text) for line in table.lines[:20])


def check_has_directions(path: Path) -> None:
    if _WITHOUT_DIRECTIONS.match(path.name):
        raise InputError(
            f"{path} is NYUSIM's delay profile, which has no directions; use its DirPDPInfo file"
        )


def nyusim_text_rays(table: TextTable, variable: str | None) -> Rays | None:
    """None unless the file's name or its values are those of NYUSIM."""
    named = is_named_nyusim(table.path.name) or has_spaced_header(table)
    start = next((n for n, line in enumerate(table.lines) if not table.is_heading(line)), None)
    if start is None or not (named or len(table.cells(table.lines[start])) == COLUMNS):
        return None
    headings = {line.text for line in table.lines[:start]}
    lines, notes = without_totals(table, [line for line in table.lines[start:] if line.text not in headings])
    rows = []
    for line in lines:
        cells = table.cells(line)
        cells += ["nan"] * (COLUMNS - 2) * (len(cells) == 2)  # a spreadsheet leaves NaN empty
        if named and all(number(cell) is None for cell in cells[COLUMNS:]):  # remarks
            cells = cells[:COLUMNS]
        rows.append([number(cell) for cell in cells])
        if len(cells) != COLUMNS or None in rows[-1]:
            if not named:
                return None
            table.numbers(line, [cell if cell.lower() != "nan" else "0" for cell in cells])
            raise table.error(line, f"{len(cells)} values, but NYUSIM's rays have {COLUMNS}: {_EXPECTED}")
    table.check_decimal_marks(lines)
    return nyusim_rays(table.path, np.array(rows, complex), named, variable, tuple(notes))


def nyusim_rays(
    path: Path, values: np.ndarray, named: bool, variable: str | None, notes: tuple[str, ...] = ()
) -> Rays | None:
    """A row for each ray. Those below NYUSIM's threshold are NaN after the run and the distance."""
    if not _fits(values):
        if named:
            raise InputError(f"{path} is named like NYUSIM's rays, but its columns are not {_EXPECTED}")
        return None
    values = values.real
    columns = [
        Column(name, role, [f"{value:.12g}" for value in column])
        for name, role, column in zip(("run", "distance"), ("run", "scene"), values.T, strict=False)
    ]
    kept, _ = selected(path, columns, len(values), variable)
    values, unbroken = values[kept], np.zeros(kept.sum(), bool)
    order = RowOrder(unbroken, unbroken, values[:, 2])
    links = find_links(path, [column.where(kept) for column in columns], order)
    reached = ~np.isnan(values[:, 3])
    quantities = {
        name: Quantity(name, f"{name} {unit}", column)
        for (name, unit), column in zip(_VALUES.items(), values[reached, 2:].T, strict=False)
    }
    if not named:
        notes += (f"its {COLUMNS} columns have no names, and are read as NYUSIM's: {_EXPECTED}",)
    links = replace(links, owners=links.owners[reached], notes=(*notes, *links.notes))
    return named_rays(
        "NYUSIM's rays", links, quantities, lambda text: InputError(f"{path}: {text}"), fixed_names=True
    )


def _fits(values: np.ndarray) -> bool:
    if values.ndim != 2 or values.shape[1] != COLUMNS or not len(values) or values.imag.any():
        return False
    run, distance = values.real.T[:2]
    delay, _, phase, *angles = values.real[~np.isnan(values[:, 3]), 2:9].T
    return bool(
        (np.isfinite(run) & (run >= 0) & (run == np.round(run)) & (distance > 0)).all()
        and (delay >= 0).all()
        and (np.abs(phase) <= FULL_TURN).all()
        and (np.abs(angles) <= 360).all()
    )
