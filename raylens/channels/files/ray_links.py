"""Which rays make one link. Rays of two links must never be added up into one channel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from raylens.channels.files.cells import Line, TextTable, number
from raylens.channels.files.labels import is_missing, plain_label
from raylens.channels.files.messages import natural_order
from raylens.channels.files.ray_names import KEY_ROLES, quantity_of, words_of
from raylens.channels.files.ray_selection import Column, choosing, group_numbers
from raylens.channels.files.ray_tracks import column_tracks, label_order
from raylens.channels.tracks_table import TrackTable
from raylens.errors import InputError

_USER_LIKE = re.compile(r"(id|name|label|node|point|position|pos|location|loc|x|y|lat|lon)\b")


@dataclass(frozen=True)
class Links:
    """Each link becomes a user of the pool."""

    owners: np.ndarray  # each ray's link, from 0
    count: int
    notes: tuple[str, ...] = ()
    source: str = ""  # the transmitter, if the file names it
    tracks: TrackTable | None = None
    unnamed: bool = False  # nothing says whose the rays are, so they are one link


@dataclass(frozen=True)
class RowOrder:
    """What the order of a file's rays may show. Each array has a value for each ray."""

    after_header: np.ndarray  # the header is repeated above it
    after_gap: np.ndarray  # a blank line or a comment stands above it
    delay: np.ndarray | None
    strength: np.ndarray | None = None  # in any measure that grows with it


def find_links(path: Path, columns: Sequence[Column], order: RowOrder, variable: str | None = None) -> Links:
    """With an owner for each row. Raises InputError if a link seems to hold several."""
    rows = len(order.after_gap)
    keys = [column for column in columns if column.role in KEY_ROLES]
    keys.sort(key=lambda column: column.role == "user")
    notes = [note for column in keys for note in column.labels[2]]
    owners = group_numbers(rows, *(column.codes for column in keys))
    _check_keys(path, keys, owners, order)
    runs = [column for column in keys if column.role == "run"]
    split, remarks = _split_runs(runs, columns, owners, order)
    owners = _sorted_links(keys, owners) if split is None else split
    for column in columns:
        if column.role == "choice" and _count(owners, column.codes) > _count(owners):
            raise InputError(
                f"{path}: the column {column.name!r} changes among one user's rays, which would be added "
                f"up; choose one of its values, as in {choosing([column], variable)}"
            )
    for column in columns:
        notes += _check_unknown(path, column, owners, bool(keys)) if not column.role else []
    if _numbers_repeat(columns, owners):
        counter = next(column.name for column in columns if column.role == "ray number")
        raise InputError(
            f"{path}: a number in the column {counter!r} comes twice among one user's rays, so they seem to "
            "be several links; give each link its own value in a user or scene column"
        )
    if not keys:
        _check_one_user(path, columns, order)
        notes.append("there is no user column, so all rays are one user's")
    elif not runs:
        _check_together(path, columns, owners)
    tracks = column_tracks(columns, owners)
    return Links(owners, _count(owners), (*notes, *remarks), tracks=tracks, unnamed=not keys)


def check_labels(table: TextTable, lines: list[Line], columns: Sequence[Column], reached: np.ndarray) -> None:
    """A gap, as under a merged cell, or a word among the times, would make a link of its own."""
    for column in (column for column in columns if column.role in KEY_ROLES):
        odd = {label for label in column.distinct if is_missing(label)}
        if column.role in ("time", "run"):
            words = {label for label in column.distinct if number(label) is None}
            odd |= words if 2 * sum(cell in words for cell in column.cells) < len(lines) else set()
        for row in np.flatnonzero(reached).tolist() if 0 < len(odd) < len(column.distinct) else ():
            if (cell := column.cells[row]) in odd:
                found = f"holds {cell[:40]!r}" if cell else "is empty"
                raise table.error(lines[row], f"the column {column.name!r} {found}; give every ray its value")


def _check_together(path: Path, columns: Sequence[Column], owners: np.ndarray) -> None:
    """Rows in any order are fine, but whole blocks that come again are outputs that were joined."""
    if any(column.role in ("ray number", "cluster") for column in columns):
        return
    rows, blocks, links = len(owners), len(_starts(owners)), _count(owners)
    if blocks >= 2 * links and 2 * blocks <= rows and blocks < 0.7 * rows * (1 - 1 / links):
        raise InputError(
            f"{path}: the users come again further down, in blocks of rays; add a scene column if those are "
            "other links, and sort the rows by user if they are not"
        )


def _count(*codes: np.ndarray) -> int:
    return int(group_numbers(len(codes[0]), *codes).max(initial=-1)) + 1


def _starts(codes: np.ndarray) -> np.ndarray:
    """The rows on which a block of equal codes begins."""
    return np.flatnonzero(np.diff(codes, prepend=-1))


def _sorted_links(keys: list[Column], owners: np.ndarray) -> np.ndarray:
    """Numbered by their labels. Further columns count only if they tell further links apart."""
    named = [column for column in keys if quantity_of(words_of(column.name))]
    if _count(np.zeros_like(owners), *(column.codes for column in named)) == _count(owners):
        keys = named
    firsts = np.unique(owners, return_index=True)[1]
    labels = [[_sort_key(column, row) for column in keys] for row in firsts]
    links = sorted(range(len(labels)), key=labels.__getitem__)
    return np.argsort(links)[owners]


def _sort_key(column: Column, row: int) -> Sequence[str | float]:
    label = column.cells[row]
    return label_order(label) if column.role == "time" else natural_order(label)


def _check_keys(path: Path, keys: list[Column], owners: np.ndarray, order: RowOrder) -> None:
    """A column that has another value for every ray may describe rays, and not links."""
    for column in keys:
        if column.role != "time" or len(owners) < 3 or len(column.distinct) < 0.9 * len(owners):
            continue
        if order.delay is None and not _is_clock(column):
            raise InputError(
                f"{path}: the column {column.name!r} differs from ray to ray; call it delay, with its unit, "
                "if it is the ray's delay, or scene if each ray is a link of its own"
            )


def _is_clock(column: Column) -> bool:
    """Whether a column ticks steadily, in a unit that no delay is given in."""
    times = np.sort([(number(label) or 0).real for label in column.distinct])
    gaps = np.diff(times)
    is_steady = gaps.min() > 1e-5 and gaps.max() < 1.1 * gaps.min()
    return bool(is_steady) and not {"ns", "us", "ps"} & set(words_of(column.name).split())


def _split_runs(
    runs: list[Column], columns: Sequence[Column], owners: np.ndarray, order: RowOrder
) -> tuple[np.ndarray | None, list[str]]:
    """Links in the file's order if a run number comes again, as when several outputs were joined."""
    if not runs:
        return None, []
    codes = group_numbers(len(owners), *(column.codes for column in runs))
    begins = np.diff(codes, prepend=-1) != 0
    restarts = True if order.delay is None else np.diff(order.delay, prepend=np.inf) <= 0
    begins |= order.after_header & restarts
    blocks = codes[begins]
    if len(blocks) == _count(codes):
        return None, []
    split = group_numbers(len(owners), owners, np.cumsum(begins))
    if _count(split) == _count(owners):
        return split, []
    numbered = any(c.role == "ray number" and len(c.distinct) < len(owners) for c in columns)
    if numbered and not _numbers_repeat(columns, owners):  # sorted by their rays' numbers
        return None, []
    name = repr(runs[0].name)
    falls = np.count_nonzero(np.diff(blocks) < 0)
    if len(owners) < 1.5 * len(blocks) and falls >= max(2, len(blocks) / 5):
        return None, [f"the values of {name} are in no order, so all rays with one value count as one run"]
    return split, [
        f"values of {name} come again further down, and count as other links there, {_count(split)} in all: "
        "if they are the same links, sort the rows by that column"
    ]


def _numbers_repeat(columns: Sequence[Column], owners: np.ndarray) -> bool:
    """Whether two rays of a link have one number, within their cluster if they have one."""
    counters = [
        column.codes
        for column in columns
        if column.role == "ray number" and all(number(label) is not None for label in column.distinct)
    ]
    clusters = [column.codes for column in columns if column.role == "cluster"]
    return bool(counters) and _count(owners, *counters, *clusters) < len(owners)


def _check_unknown(path: Path, column: Column, owners: np.ndarray, has_keys: bool) -> list[str]:
    """A column of unknown meaning is harmless if it is one for each link, or measures each ray."""
    rows, links, groups = len(owners), _count(owners), _count(owners, column.codes)
    is_text = any(label and number(label) is None for label in column.distinct)
    may_be_user = not has_keys and (is_text or _USER_LIKE.match(words_of(column.name)) is not None)
    if groups == links or (len(column.distinct) >= 0.9 * rows and not may_be_user):
        return []
    by_link = np.argsort(owners, kind="stable")
    in_blocks = len(_starts(group_numbers(rows, owners, column.codes)[by_link])) == groups
    cure = f"call it {'scene' if has_keys else 'user'} if it tells links apart, and remove it if it does not"
    if not has_keys or (in_blocks and rows >= 1.5 * groups):
        raise InputError(f"{path}: the column {column.name!r} divides one user's rays into groups; {cure}")
    return [f"the column {column.name!r} changes among one user's rays, which are added up: {cure}"]


def _check_one_user(path: Path, columns: Sequence[Column], order: RowOrder) -> None:
    rows, sign = len(order.after_gap), ""
    for column in columns:
        if column.role == "sight":
            direct = sum(plain_label(cell) in ("1", "true", "yes", "los") for cell in column.cells)
            sign = "several rays are in line of sight" if 1 < direct < rows else sign
    steps = np.zeros(rows) if order.delay is None else np.diff(order.delay, prepend=order.delay[:1])
    falls = np.count_nonzero(steps < 0)
    gaps = order.after_gap | order.after_header
    in_groups = 0 < gaps.sum() <= rows / 2 and (gaps.sum() > 1 or (falls == 1 and steps[gaps][0] < 0))
    if order.after_header.any() or in_groups:
        sign = "the rays stand in several groups"
    elif _starts_again(steps):
        sign = "the delays rise and then start again"
    elif order.strength is not None and _starts_again(-np.diff(order.strength)):
        sign = "the powers fall and then start again"
    if sign:
        raise InputError(
            f"{path} has no user column, but {sign}; add a column user that names each ray's user"
        )


def _starts_again(steps: np.ndarray) -> bool:
    """Whether values rise in several runs, which are far longer than in a random order."""
    rises, falls = np.count_nonzero(steps > 0), np.flatnonzero(steps < 0)
    several = len(falls) > 1 or (len(falls) == 1 and 2 < falls[0] < len(steps) - 3)
    return bool(several and rises - len(falls) > max(2 * np.sqrt(len(steps)), len(steps) / 2))
