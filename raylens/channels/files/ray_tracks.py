"""The tracks among a ray tracer's links, from the columns that give each link's user and time."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from raylens.channels.files.cells import number
from raylens.channels.files.ray_names import KEY_ROLES, is_place, is_user, words_of
from raylens.channels.files.ray_selection import Column, group_numbers
from raylens.channels.tracks_table import BLOCKED, TrackTable

_STEPS = re.compile(r"\b(snapshot|frame|timestep|step|slot)\b")
_SCENES = re.compile(r"\bscene\b")
_SAMPLES = re.compile(r"\b(scene|sample|epoch|date)\b")
# Times that sort by their numbers: 2026-05-01 10:00:00.5, 10:00:00 or t12, but not 1/5/26 or 1:00 PM.
_SORTABLE = re.compile(r"(?i)(?!.*[ap]m\b)(?![0-9]{1,2}[-/.][0-9]{1,2}[-/.]).*[0-9].*")
_MOST_STEPS_PER_TIME = 4  # beyond this, the times without rays are pauses between recordings


def label_order(label: str) -> list[str | float]:
    """A key that sorts labels by the value of their numbers: −1 before 8.25 before 8.5."""
    value = number(label)
    if value is not None and np.isfinite(value):
        return ["", value.real, ""]
    parts = re.split(r"([0-9]{1,18}(?:[.,][0-9]{1,18})?)", label)
    return [float(part.replace(",", ".")) if n % 2 else part for n, part in enumerate(parts)]


def column_tracks(columns: Sequence[Column], owners: np.ndarray) -> TrackTable | None:
    """None unless a column gives the time. `owners` has the link of each row of the columns."""
    first_rows = np.zeros(len(owners), bool)
    first_rows[np.unique(owners, return_index=True)[1]] = True
    links = owners[first_rows]
    keys = [column.where(first_rows) for column in columns if column.role in KEY_ROLES]
    clocks = _clocks(keys)
    if not clocks:
        return None
    times = _times(clocks)
    names = _track_names([column for column in keys if not any(column is clock for clock in clocks)], times)
    tracks = _ranks(len(links), names)
    # Outputs that were joined may use a name and a time again, for another track.
    tracks = group_numbers(len(links), tracks, _occurrences(tracks, times), in_order_of_rows=False)
    recordings = group_numbers(len(links), *(column.codes for column in names if not _names_user(column)))
    found: dict[int, list[np.ndarray]] = {}
    for members in _members(recordings):
        found |= _recorded_tracks(links[members], tracks[members], times[members])
    stretches = [stretch for track in sorted(found) for stretch in found[track]]
    return TrackTable(np.concatenate(stretches), np.array([len(stretch) for stretch in stretches]))


def _names_user(column: Column) -> bool:
    return is_user(words_of(column.name))


def _clocks(keys: list[Column]) -> list[Column]:
    """The columns of times, or else those that count steps, or else scenes."""
    changing = [column for column in keys if len(column.distinct) > 1]
    times = [column for column in changing if column.role == "time"]
    steps = [column for column in changing if _STEPS.search(words_of(column.name))]
    if times or steps:
        return times + [column for column in steps if column.role != "time"]
    has_users = any(map(_names_user, keys))
    return [column for column in changing if has_users and _SCENES.search(words_of(column.name))][:1]


def _times(clocks: list[Column]) -> np.ndarray:
    """A number for each link that grows with its time, and in proportion to it where the file tells."""
    first, count = clocks[0], len(clocks[0].cells)
    if group_numbers(count, *(clock.codes for clock in clocks)).max() + 1 > len(first.distinct):
        return _ranks(count, clocks).astype(float)  # as a frame, and a slot within it
    values = np.array(
        [np.nan if (value := number(label)) is None else value.real for label in first.distinct]
    )
    if np.isfinite(values).all():
        return values[first.codes]
    if all(_SORTABLE.fullmatch(label[:80]) for label in first.distinct):
        return _ranks(count, [first]).astype(float)
    return first.codes.astype(float)  # in the file's order


def _track_names(keys: list[Column], times: np.ndarray) -> list[Column]:
    """The columns that tell tracks apart. A place may change along a track, so it counts only if needed."""
    may_change = [
        column for column in keys if is_place(words_of(column.name)) or _SAMPLES.search(words_of(column.name))
    ]
    names = [column for column in keys if not any(column is other for other in may_change)]
    moments = np.unique(times, return_inverse=True)[1]

    def told_apart(columns: list[Column]) -> int:
        return int(group_numbers(len(times), moments, *(column.codes for column in columns)).max())

    for column in sorted(may_change, key=lambda column: len(column.distinct)):
        if told_apart([*names, column]) > told_apart(names):
            names.append(column)
    return sorted(names, key=_names_user)


def _ranks(count: int, columns: Sequence[Column]) -> np.ndarray:
    """A number for each combination of labels, in their order."""
    ranks = []
    for column in columns:
        order = sorted(range(len(column.distinct)), key=lambda code: label_order(column.distinct[code]))
        ranks.append(np.argsort(order)[column.codes])
    return group_numbers(count, *ranks, in_order_of_rows=False)


def _occurrences(tracks: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How many earlier links have the same track and time."""
    seen: dict[tuple[int, float], int] = defaultdict(int)
    counts = np.empty(len(tracks), int)
    for link, key in enumerate(zip(tracks.tolist(), times.tolist(), strict=True)):
        counts[link] = seen[key]
        seen[key] += 1
    return counts


def _members(groups: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)


def _recorded_tracks(links: np.ndarray, tracks: np.ndarray, times: np.ndarray) -> dict[int, list[np.ndarray]]:
    """The stretches of each track of one recording. A user who has no link at a time is blocked then.

    That holds for the times of all users if they mostly share those, and otherwise for each user's own.
    """
    each = _members(tracks)
    shared = _steps(times) if 2 * len(links) > len(each) * len(np.unique(times)) else None
    found = {}
    for members in each:
        steps, breaks, length = shared or _steps(times[members])
        rows = np.full(length, BLOCKED)
        rows[steps[members] if shared else steps] = links[members]
        found[int(tracks[members[0]])] = np.split(rows, breaks)
    return found


def _steps(times: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Each time's step, the steps at which a recording starts again after a pause, and the number of steps.

    On a steady clock, the ticks at which nobody has a ray are steps too.
    """
    distinct, steps = np.unique(times, return_inverse=True)
    gaps, no_breaks = np.diff(distinct), np.zeros(0, int)
    if len(gaps) < 2:
        return steps, no_breaks, len(distinct)
    ticks = gaps / np.sort(gaps)[(len(gaps) - 1) // 2]
    if ticks.sum() > _MOST_STEPS_PER_TIME * len(distinct):
        return steps, np.flatnonzero(ticks > _MOST_STEPS_PER_TIME) + 1, len(distinct)
    whole = np.maximum(np.round(ticks), 1)
    if np.abs(ticks / whole - 1).max() > 0.1:
        return steps, no_breaks, len(distinct)
    places = np.cumsum(np.append(0, whole)).astype(int)
    return places[steps], no_breaks, int(places[-1]) + 1
