"""The output of NIST's Q-D ray tracer, as qdOutput.json or a text file for each link, and ns-3's traces."""

import itertools
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from raylens.channels.files.cells import TextTable, number
from raylens.channels.files.ray_selection import Column, selected
from raylens.channels.files.rays import LONGEST_DELAY, Rays
from raylens.channels.tracks_table import TrackTable
from raylens.errors import InputError

# The keys of a link, with their roles. Versions differ in case and in underscores. A PAA is a node's array.
_LINK = {"tx": "transmitter", "paa_tx": "transmitter", "rx": "user", "paa_rx": "user"}
_VALUES = ("delay", "gain", "phase", "aodel", "aodaz")  # s, dB, rad, °, °
_TEXT_NAME = re.compile(r"tx([0-9]+)rx([0-9]+)\.txt", re.IGNORECASE)
_TEXT_LINES = 7  # those five, and the angles of arrival
_QD, _NS3 = "rays of NIST's Q-D", "a trace of ns-3"
_BETWEEN = re.compile(r"[\s,]*")


class _Step(NamedTuple):
    link: tuple[str, ...]  # a label for each of `_LINK`
    rays: np.ndarray  # (`_VALUES`, rays)


def json_rays(table: TextTable, variable: str | None) -> Rays | None:
    """None unless the text is JSON."""
    first = next((line.text for line in table.lines if not line.text.lstrip().startswith("//")), "")
    if not re.match(r"\s*[\[{]", first):
        return None
    text = re.sub(r"(?m)^[ \t]*(//|#|```).*", "", table.text)
    try:
        documents = list(_documents(text))
    except (ValueError, RecursionError) as error:
        if not re.search(r'(?i)"(tx|aod_?az)"\s*:', text) and "json" not in table.path.suffix.lower():
            return None
        raise InputError(f"{table.path} is JSON that is truncated or damaged ({error})") from None
    records = [
        one for document in documents for one in (document if isinstance(document, list) else [document])
    ]
    steps = [step for entry, record in enumerate(records, 1) for step in _steps(table.path, entry, record)]
    return _rays(table.path, steps, variable, _QD)


def qd_text_rays(table: TextTable, variable: str | None, any_name: bool) -> Rays | None:
    """Each time step has a line with its number of rays and then, if it has any, a line for each quantity.

    Q-D names such a file after its link, as in Tx0Rx1.txt. With `any_name`, the lines alone decide.
    """
    name = _TEXT_NAME.fullmatch(table.path.name)
    if not (name or any_name) or not _starts_with_steps(table, whole_step=not name):
        return None
    link = (name[1], "0", name[2], "0") if name else ("0",) * len(_LINK)
    steps, lines = [], itertools.dropwhile(table.is_heading, table.lines)
    for line in lines:
        count = table.reals(line, table.cells(line))
        below = itertools.islice(lines, _TEXT_LINES if any(count) else 0)
        values = [table.reals(row, table.cells(row)) for row in below]
        if len(count) != 1 or (count[0] and [len(row) for row in values] != count * _TEXT_LINES):
            problem = f"expected a number of rays and {_TEXT_LINES} lines with that many values"
            raise table.error(line, f"{problem}, as Q-D and ns-3 write them; is the file truncated?")
        steps.append(_Step(link, np.array(values[: len(_VALUES)]) if values else np.empty((len(_VALUES), 0))))
    in_nanoseconds = any(step.rays[0].max(initial=0) > LONGEST_DELAY for step in steps)
    return _rays(table.path, steps, variable, _NS3 if in_nanoseconds else _QD)


def _starts_with_steps(table: TextTable, whole_step: bool) -> bool:
    """Whether the numbers start with a count. `whole_step` also asks for the lines of that many rays."""
    rows = (table.cells(line) for line in itertools.dropwhile(table.is_heading, table.lines))
    for cells in rows:
        count = number(cells[0]) if len(cells) == 1 else None
        if count is None or count.imag or count.real < 0 or count.real % 1 != 0:
            return False
        if not whole_step:
            return True
        if count:
            lengths = [len(row) for row in itertools.islice(rows, _TEXT_LINES)]
            return len(lengths) == _TEXT_LINES and lengths.count(int(count.real)) >= _TEXT_LINES - 1
    return False


def _documents(text: str) -> Iterator[Any]:
    """The values of JSON text, which may follow one another."""
    decoder, place = json.JSONDecoder(), 0
    while (gap := _BETWEEN.match(text, place)) and gap.end() < len(text):
        value, place = decoder.raw_decode(text, gap.end())
        yield value


def _steps(path: Path, entry: int, record: Any) -> Iterator[_Step]:
    items = record.items() if isinstance(record, dict) else ()
    fields = {re.sub(r"[\s_]", "", key).lower(): value for key, value in items}
    if missing := [key for key in ("tx", "rx", *_VALUES) if key not in fields]:
        raise InputError(
            f"{path} is JSON, which is read only as the rays of NIST's Q-D, but entry {entry} lacks "
            f"{', '.join(missing).upper()}; save channels as .npy or CSV, or rays as a table"
        )
    if "target" in fields:
        raise InputError(
            f"{path} holds the echoes of Q-D's targets, and no links' channels; use qdOutput.json"
        )
    link = tuple(str(fields.get(key.replace("_", ""), 0)) for key in _LINK)
    series = [fields[key] for key in _VALUES]
    # A list holds a list for each time step. That of a single ray may be a bare number.
    nested = [isinstance(one, list) and any(isinstance(x, list) for x in one) for one in series]
    series, is_flat = (
        [one if deep else [one] for one, deep in zip(series, nested, strict=True)],
        not any(nested),
    )
    try:
        for values in zip(*series, strict=True):
            rays = np.array([np.array(one, float, ndmin=1) for one in values]).reshape(len(_VALUES), -1)
            if is_flat and _is_one_moving_ray(rays):
                yield from (_Step(link, ray[:, None]) for ray in rays.T)
                return
            yield _Step(link, rays[:, ~np.isnan(rays).all(axis=0) & ~np.isneginf(rays[1])])
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"{path}: in JSON entry {entry}, {', '.join(_VALUES).upper()} must hold equally many numbers "
            "for each time step"
        ) from None


def _is_one_moving_ray(rays: np.ndarray) -> bool:
    """MATLAB writes one ray at many steps as it does many rays at one. The former hardly changes."""
    if rays.shape[1] < 4 or not np.isfinite(rays).all():
        return False
    _, gain, _, elevation, azimuth = np.median(np.abs(np.diff(rays)), axis=1)
    return bool(gain < 0.5 and max(elevation, azimuth) < 2)


def _rays(path: Path, steps: list[_Step], variable: str | None, kind: str) -> Rays:
    """Each link is a track, and each of its time steps a user."""
    if not steps:
        raise InputError(f"{path} is JSON without any rays")
    times = np.empty(len(steps), int)
    for track in _tracks(steps):
        times[track] = np.arange(len(track))
    columns = [
        Column(key, role, [step.link[n] for step in steps]) for n, (key, role) in enumerate(_LINK.items())
    ]
    time = Column("step", "time", [str(step) for step in times])
    kept, source = selected(path, [*columns, time], len(steps), variable)
    chosen = [steps[index] for index in np.flatnonzero(kept)]
    delay, gain, phase, tilt, azimuth = np.hstack([step.rays for step in chosen])
    tracks = _tracks(chosen)
    from_horizon = _is_from_horizon(np.hstack([step.rays[3] for step in steps]), usually=kind == _NS3)
    return Rays(
        kind,
        len(chosen),
        np.repeat(np.arange(len(chosen)), [step.rays.shape[1] for step in chosen]),
        gain + 30,
        np.degrees(phase),
        delay * 1e-9 if kind == _NS3 else delay,
        azimuth,
        tilt if from_horizon else 90 - tilt,
        notes=("the elevations count from the horizon",) if from_horizon and kind == _QD else (),
        source=source if kind == _QD else "",
        tracks=TrackTable(np.concatenate(tracks), np.array([len(track) for track in tracks])),
        partial_phases=True,
    )


def _tracks(steps: list[_Step]) -> list[list[int]]:
    """The places of each link's steps."""
    places = defaultdict(list)
    for place, step in enumerate(steps):
        places[step.link].append(place)
    return list(places.values())


def _is_from_horizon(elevations: np.ndarray, usually: bool) -> bool:
    """Some of Q-D's files count from the zenith and some from the horizon, under the same keys."""
    if (elevations < 0).any() or (elevations > 90).any():
        return bool((elevations < 0).any())
    return usually or (len(elevations) > 0 and bool(np.percentile(elevations, 90) < 45))
