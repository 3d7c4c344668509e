"""Tables with a line for each link, and numbered columns for each of its rays, as in power_1, power_2."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from raylens.channels.files.cells import Line, TextTable, number
from raylens.channels.files.labels import is_missing, without_totals
from raylens.channels.files.ray_links import Links, check_labels
from raylens.channels.files.ray_names import (
    KEY_ROLES,
    STRENGTHS,
    VALUES,
    is_path_count,
    quantity_of,
    role_of,
    words_of,
)
from raylens.channels.files.ray_selection import Column, selected
from raylens.channels.files.ray_tracks import column_tracks
from raylens.channels.files.ray_values import Quantity, named_rays
from raylens.channels.files.rays import Rays

# MATLAB puts an x before a name that starts with a digit.
_FIRST = re.compile(r"(?i)\s*(?:x|p|path|ray|mpc)?[ _#]?([0-9]{1,6})(?!st|nd|rd|th\b)[ _.:-]*([a-z].*)")
_LATER = re.compile(r"(?i)(.*?[a-z\])°])[ _.#-]*(?:(?:path|ray|mpc)[ _]?)?[(\[]?([0-9]{1,6})[)\]]?([^0-9]*)")


@dataclass(frozen=True)
class NumberedHeader:
    line: Line
    names: list[str]  # of each column
    words: list[str]  # of each name without its number, and of its unit
    columns: dict[str, list[int]]  # of each of a ray's values, ray by ray
    numbered: frozenset[int]  # all columns that describe a single ray


def numbered_header(
    table: TextTable, line: Line, names: list[str], units: list[str]
) -> NumberedHeader | None:
    """None unless several numbered columns have an azimuth, and some a strength."""
    stems, rays = zip(*map(_split, names), strict=True) if names else ((), ())
    found: dict[str, list[int]] = defaultdict(list)
    for column, stem in enumerate(stems):
        if rays[column] is not None and quantity_of(stem) in VALUES:
            found[quantity_of(stem)].append(column)
    if len(found.get("azimuth", ())) < 2 or not found.keys() & {*STRENGTHS}:
        return None
    if found.keys() >= {"real", "imaginary"} and len(found["real"]) != len(found["azimuth"]):
        return None  # channel vectors, with their rays' directions beside them
    numbers = sorted({rays[column] for column in found["azimuth"]})
    for quantity, columns in found.items():
        columns.sort(key=rays.__getitem__)
        if [rays[column] for column in columns] != numbers:
            some = ", ".join(repr(names[column]) for column in columns[:6])
            problem = f"each of the {len(numbers)} numbered rays needs one column for the {quantity}"
            raise table.error(line, f"{problem}, but there are {some}")
    numbered = frozenset(
        n for n, stem in enumerate(stems) if rays[n] is not None and role_of(stem) not in KEY_ROLES
    )
    words = [" ".join([stem, *units[n : n + 1]]).strip() for n, stem in enumerate(stems)]
    for quantity, columns in found.items():
        if len({words[column] for column in columns}) > 1:
            raise table.error(line, f"the numbered columns of the {quantity} differ in their names or units")
    return NumberedHeader(line, names, words, dict(found), numbered.union(*found.values()))


def numbered_rays(table: TextTable, header: NumberedHeader, below: list[Line], variable: str | None) -> Rays:
    """Each line is a link of its own. Its missing rays are empty, NaN or zeros, or lie beyond its count."""
    others = {n: role_of(words_of(name)) for n, name in enumerate(header.names) if n not in header.numbered}
    users = [n for n, role in others.items() if role == "user"]
    lines, notes = without_totals(table, [line for line in below if line.text != header.line.text], users)
    cells = [_cells(table, header, line) for line in lines]
    counter = next((n for n in others if is_path_count(words_of(header.names[n]))), None)
    values = np.array(
        [_values(table, header, *row, counter) for row in zip(lines, cells, strict=True)], complex
    )
    values = values.reshape(len(lines), -1, len(header.columns))
    present = ~np.isnan(values[..., 0])
    columns = [Column(header.names[n], role, [row[n] for row in cells]) for n, role in others.items()]
    check_labels(table, lines, columns, present.any(axis=1))
    kept, source = selected(table.path, columns, len(lines), variable)
    values, present = values[kept], present[kept]
    tracks = column_tracks([column.where(kept) for column in columns], np.arange(len(values)))
    links = Links(np.nonzero(present)[0], len(values), tuple(notes), source, tracks)
    quantities = {
        quantity: Quantity(header.names[places[0]], header.words[places[0]], column)
        for (quantity, places), column in zip(header.columns.items(), values[present].T, strict=True)
    }
    error = partial(table.error, header.line)
    return named_rays("a table of numbered rays", links, quantities, error, fixed_names=True)


def _split(name: str) -> tuple[str, int | None]:
    """The words of a name without its ray's number, and that number."""
    if found := _FIRST.fullmatch(name[:80]):
        return words_of(found[2]), int(found[1])
    if found := _LATER.fullmatch(name[:80]):
        return words_of(f"{found[1]} {found[3]}"), int(found[2])
    return words_of(name), None


def _cells(table: TextTable, header: NumberedHeader, line: Line) -> list[str]:
    cells, width = table.cells(line), len(header.names)
    # Between spaces an empty cell cannot be seen, and the columns of one ray need not be neighbours.
    if len(cells) > width or (table.delimiter == " " and len(cells) < width and not _ends_with_rays(header)):
        raise table.error(line, f"{len(cells)} values, but the header has {width}")
    return cells + [""] * (width - len(cells))


def _ends_with_rays(header: NumberedHeader) -> bool:
    """Whether the columns go ray by ray up to the last one, so that a short line has only lost whole rays."""
    by_ray = np.array(list(header.columns.values()))
    ordered = (by_ray.max(axis=0)[:-1] < by_ray.min(axis=0)[1:]).all()
    return bool(ordered) and header.numbered >= set(range(by_ray.min(), len(header.names)))


def _values(
    table: TextTable, header: NumberedHeader, line: Line, cells: list[str], counter: int | None
) -> list[list[complex]]:
    """(rays, quantities) of one line, with NaN for a ray that is missing."""
    count = None if counter is None else number(cells[counter])
    rays = []
    for ray, places in enumerate(zip(*header.columns.values(), strict=True)):
        own = [number(cells[place]) for place in places]
        blank = all(value == 0 or is_missing(cells[place]) for place, value in zip(places, own, strict=True))
        if count is not None and ray < count.real and all(is_missing(cells[place]) for place in places):
            raise table.error(line, f"ray {ray + 1} of its {count.real:g} is missing; is the file truncated?")
        if blank or (count is not None and ray >= count.real):
            rays.append([complex(np.nan)] * len(places))
            continue
        if any(value is None or not np.isfinite(value) for value in own):
            table.numbers(line, cells, set(range(len(cells))) - set(places))  # which names the cell
        rays.append([value or 0j for value in own])
    return rays
