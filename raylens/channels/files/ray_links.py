"""Which rays make one link. Rays of two links must never be added up into one channel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from raylens.channels.files.cells import number
from raylens.channels.files.labels import plain_label
from raylens.channels.files.messages import natural_order
from raylens.channels.files.ray_names import quantity_of, words_of
from raylens.channels.files.ray_selection import Column, choosing
from raylens.errors import InputError

KEY_ROLES = ("run", "time", "scene", "user")
ONE_USER = "there is no user column, so all rays are one user's"
_USER_LIKE = re.compile(r"(id|name|label|node|point|position|pos|location|loc|x|y|lat|lon)\b")


@dataclass(frozen=True)
class Links:
    """Each link becomes a user of the pool."""

    owners: np.ndarray  # each ray's link, from 0
    count: int
    notes: tuple[str, ...] = ()
    source: str = ""  # the transmitter, if the file names it


@dataclass(frozen=True)
class RowOrder:
    """What the order of a file's rays may show. Each array has a value for each ray."""

    after_header: np.ndarray  # the header is repeated above it
    after_gap: np.ndarray  # a blank line or a comment stands above it
    delay: np.ndarray | None


def find_links(
    path: Path, columns: Sequence[Column], order: RowOrder, variable: str | None = None
) -> tuple[np.ndarray, list[str]]:
    """Each row's link, and notes. Raises InputError if a link seems to hold several."""
    rows = len(order.after_gap)
    keys = [column for column in columns if column.role in KEY_ROLES]
    keys.sort(key=lambda column: column.role == "user")
    notes = [note for column in keys for note in column.labels[2]]
    owners = _groups(rows, *(column.codes for column in keys))
    notes += _check_keys(path, keys, owners, order)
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
        notes.append(ONE_USER)
    elif not runs and rows >= 2 * len(_starts(owners)) >= 4 * _count(owners):
        notes.append(
            "the users come again further down, and their rays are added up: if those are other links, "
            "tell them apart with a scene column"
        )
    return owners, notes + remarks


def _groups(rows: int, *codes: np.ndarray) -> np.ndarray:
    """A number for each combination of codes, in the order of their first rows."""
    groups = np.zeros(rows, int)
    for code in codes:
        combined = groups * (code.max(initial=0) + 1) + code
        _, firsts, inverse = np.unique(combined, return_index=True, return_inverse=True)
        groups = np.argsort(np.argsort(firsts))[inverse]
    return groups


def _count(*codes: np.ndarray) -> int:
    return int(_groups(len(codes[0]), *codes).max(initial=-1)) + 1


def _starts(codes: np.ndarray) -> np.ndarray:
    """The rows on which a block of equal codes begins."""
    return np.flatnonzero(np.diff(codes, prepend=-1))


def _sorted_links(keys: list[Column], owners: np.ndarray) -> np.ndarray:
    """Numbered by their labels. Further columns count only if they tell further links apart."""
    named = [column for column in keys if quantity_of(words_of(column.name))]
    if _count(np.zeros_like(owners), *(column.codes for column in named)) == _count(owners):
        keys = named
    firsts = np.unique(owners, return_index=True)[1]
    labels = ["\t".join(column.cells[row] for column in keys) for row in firsts]
    links = sorted(range(len(labels)), key=lambda link: natural_order(labels[link]))
    return np.argsort(links)[owners]


def _check_keys(path: Path, keys: list[Column], owners: np.ndarray, order: RowOrder) -> list[str]:
    """A column that has another value for every ray may describe rays, and not links."""
    for column in keys:
        if column.role != "time" or len(owners) < 3 or len(column.distinct) < 0.9 * len(owners):
            continue
        if order.delay is None:
            raise InputError(
                f"{path}: the column {column.name!r} differs from ray to ray; call it delay, with its unit, "
                "if it is the ray's delay, or scene if each ray is a link of its own"
            )
        return [f"the column {column.name!r} makes each ray a user: remove it if it describes the ray"]
    return []


def _split_runs(
    runs: list[Column], columns: Sequence[Column], owners: np.ndarray, order: RowOrder
) -> tuple[np.ndarray | None, list[str]]:
    """Links in the file's order if a run number comes again, as when several outputs were joined."""
    if not runs:
        return None, []
    codes = _groups(len(owners), *(column.codes for column in runs))
    begins = np.diff(codes, prepend=-1) != 0
    restarts = True if order.delay is None else np.diff(order.delay, prepend=np.inf) <= 0
    begins |= order.after_header & restarts
    blocks = codes[begins]
    if len(blocks) == _count(codes):
        return None, []
    split = _groups(len(owners), owners, np.cumsum(begins))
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
    in_blocks = len(_starts(_groups(rows, owners, column.codes)[by_link])) == groups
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
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    gaps = order.after_gap | order.after_header
    in_groups = 0 < gaps.sum() <= rows / 2 and (gaps.sum() > 1 or (falls == 1 and steps[gaps][0] < 0))
    if order.after_header.any() or in_groups:
        sign = "the rays stand in several groups"
    elif falls > 1 and rises - falls > max(2 * np.sqrt(rows), rows / 2):  # far more than in a random order
        sign = "the delays rise and then start again"
    if sign:
        raise InputError(
            f"{path} has no user column, but {sign}; add a column user that names each ray's user"
        )
