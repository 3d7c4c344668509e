"""The output of NIST's Q-D ray tracer: qdOutput.json, or a text file such as Tx0Rx1.txt for each link."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from raylens.channels.files.cells import TextTable
from raylens.channels.files.ray_selection import Column, selected
from raylens.channels.files.rays import Rays
from raylens.errors import InputError

# The keys of a link, with their roles. Versions differ in case and in underscores. A PAA is a node's array.
_LINK = {"tx": "transmitter", "paa_tx": "transmitter", "rx": "user", "paa_rx": "user"}
_VALUES = ("delay", "gain", "phase", "aodel", "aodaz")  # s, dB, rad, ° from the zenith, °
_TEXT_NAME = re.compile(r"tx([0-9]+)rx([0-9]+)\.txt", re.IGNORECASE)
_TEXT_LINES = 7  # those five, and the angles of arrival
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
    steps = [step for number, record in enumerate(records, 1) for step in _steps(table.path, number, record)]
    return _rays(table.path, steps, variable)


def qd_text_rays(table: TextTable, variable: str | None) -> Rays | None:
    """Each time step has a line with its number of rays and then, if it has any, a line for each quantity."""
    name = _TEXT_NAME.fullmatch(table.path.name)
    rows = [line for line in table.lines if not table.is_heading(line)] if name else []
    if not name or not rows or not re.fullmatch("[0-9]+", "|".join(table.cells(rows[0]))):
        return None
    steps, lines = [], iter(rows)
    for line in lines:
        count = table.reals(line, table.cells(line))
        below = [row for _, row in zip(range(_TEXT_LINES * any(count)), lines, strict=False)]
        values = [table.reals(row, table.cells(row)) for row in below]
        if len(count) != 1 or (count[0] and [len(row) for row in values] != count * _TEXT_LINES):
            problem = f"expected a number of Q-D's rays, and {_TEXT_LINES} lines with that many values"
            raise table.error(line, f"{problem}; is the file truncated?")
        rays = np.array(values[: len(_VALUES)]) if values else np.empty((len(_VALUES), 0))
        steps.append(_Step((name[1], "0", name[2], "0"), rays))
    return _rays(table.path, steps, variable)


def _documents(text: str) -> Iterator[Any]:
    """The values of JSON text, which may follow one another."""
    decoder, place = json.JSONDecoder(), 0
    while (gap := _BETWEEN.match(text, place)) and gap.end() < len(text):
        value, place = decoder.raw_decode(text, gap.end())
        yield value


def _steps(path: Path, number: int, record: Any) -> Iterator[_Step]:
    items = record.items() if isinstance(record, dict) else ()
    fields = {re.sub(r"[\s_]", "", key).lower(): value for key, value in items}
    if missing := [key for key in ("tx", "rx", *_VALUES) if key not in fields]:
        raise InputError(
            f"{path} is JSON, which is read only as the rays of NIST's Q-D, but entry {number} lacks "
            f"{', '.join(missing).upper()}; save channels as .npy or CSV, or rays as a table"
        )
    link = tuple(str(fields.get(key.replace("_", ""), 0)) for key in _LINK)
    series = [fields[key] for key in _VALUES]
    # A list holds a list for each time step. That of a single ray may be a bare number.
    series = [
        one if isinstance(one, list) and any(isinstance(x, list) for x in one) else [one] for one in series
    ]
    try:
        for values in zip(*series, strict=True):
            rays = np.array([np.array(one, float, ndmin=1) for one in values]).reshape(len(_VALUES), -1)
            yield _Step(link, rays[:, ~np.isnan(rays).all(axis=0) & ~np.isneginf(rays[1])])
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"{path}: in JSON entry {number}, {', '.join(_VALUES).upper()} must hold equally many numbers "
            "for each time step"
        ) from None


def _rays(path: Path, steps: list[_Step], variable: str | None) -> Rays:
    """Each receiver at each time step is a user."""
    if not steps:
        raise InputError(f"{path} is JSON without any rays")
    seen: Counter[tuple[str, ...]] = Counter()
    times = []
    for step in steps:
        times.append(str(seen[step.link]))
        seen[step.link] += 1
    columns = [
        Column(key, role, [step.link[n] for step in steps]) for n, (key, role) in enumerate(_LINK.items())
    ]
    time = Column("step", "time", times)
    kept, source = selected(path, [*columns, time], len(steps), variable)
    tables = [steps[index].rays for index in np.flatnonzero(kept)]
    delay, gain, phase, zenith, azimuth = np.hstack(tables)
    owners = np.repeat(np.arange(len(tables)), [table.shape[1] for table in tables])
    count = len(time.where(kept).distinct)
    notes = [f"each receiver is a user at each of {count} time steps; step=0 in --variable keeps the first"]
    values = gain + 30, np.degrees(phase), delay, azimuth, 90 - zenith
    return Rays("rays of NIST's Q-D", len(tables), owners, *values, tuple(notes * (count > 1)), source)
