"""A stored array as a file's channels: every value checked, the scale found, and the blocked users known."""

import hashlib
import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raylens.channels.data import MAX_PICKS, VectorData, digest
from raylens.channels.file_tracks import steps_as_users
from raylens.channels.files import blocks
from raylens.channels.files.axis_checks import contradiction, misnamed_paths, remarks
from raylens.channels.files.axis_names import CHECKED
from raylens.channels.files.blocks import FileVectors, Place
from raylens.channels.files.delays import fit_delays
from raylens.channels.files.layout import Layout, resolve_layout, with_parts_joined
from raylens.channels.files.messages import listed
from raylens.channels.files.parts import common_offset
from raylens.channels.files.reading import Reading
from raylens.channels.files.stored import Stored, check_loadable
from raylens.channels.tracks_table import interleaved_tracks
from raylens.errors import InputError

MAX_MAGNITUDE = 1e100  # and its inverse: squares and their sums must stay within float64


class _Scan(NamedTuple):
    """What one pass through the values finds."""

    energies: np.ndarray  # ‖h‖², (rows, subcarriers, slots)
    content: str  # a digest of the values
    notes: list[str]
    loaded: np.ndarray | None  # in beamspace


def read_vectors(
    path: Path,
    array: Stored,
    axes: tuple[str, ...],
    keep_scale: bool,
    load: bool,
    reading: Reading,
    delays: Stored | None = None,
) -> VectorData:
    """Without `load`, the values stay in the file."""
    source = f"{array.name!r} in {path}" if array.name else str(path)
    array, axes = with_parts_joined(array, axes)
    layout = resolve_layout(source, array, axes, reading)
    if math.prod(layout.sizes[:3]) > MAX_PICKS:
        raise InputError(f"{source} holds over {MAX_PICKS:,} channel vectors; divide it into several files")
    check_loadable(path, 16 * math.prod(layout.sizes) * load)
    offset, doubt = common_offset(*FileVectors(path, array, layout).first_values())
    _refuse(source, array.doubt or doubt, reading)
    if offset:
        note = "both parts lie between 0 and 1 around 0.5, so that offset is subtracted"
        array, layout = replace(array, notes=(*array.notes, note)), replace(layout, offset=offset)

    vectors = FileVectors(path, array, layout, fit_delays(path, delays, layout))
    scan = _scan(source, vectors, load, reading)
    if not layout.pooled and layout.sizes[0] == 1 and not scan.energies.any(axis=1).all():
        # One sample with a blocked user is a pool, which can leave that user out.
        layout = replace(
            layout, names=tuple(name.replace("sample", "") for name in layout.names), pooled=True
        )
        vectors = FileVectors(path, array, layout, fit_delays(path, delays, layout))
        scan = _scan(source, vectors, load, reading)
    _refuse(source, misnamed_paths(scan.energies, layout, delays), reading)

    present = scan.energies > 0
    if not present.any():
        raise InputError(f"{source} is all zeros: no user has a path")
    reached = _reached_steps(source, layout, present)
    if reached is None:
        rows, subcarriers, notes = _usable(source, layout, present)
        energy = scan.energies[np.ix_(rows, subcarriers)].mean()
    else:
        rows, subcarriers, notes = np.arange(len(present)), np.flatnonzero(present.any(axis=(0, 2))), []
        energy = scan.energies.sum() / np.count_nonzero(present)
    meaning = (vectors.shape, layout.pooled, "beam" in layout.names, keep_scale)
    data = VectorData(
        name=path.name,
        values_digest=digest(scan.content, *meaning, *([layout.array] if layout.array else [])),
        array=layout.array,
        reading=f"{array.name} read as {layout}".strip(),
        keep_scale=keep_scale,
        rows=rows,
        subcarriers=subcarriers,
        notes=(*array.notes, *notes, *scan.notes),
        vectors=vectors if scan.loaded is None else scan.loaded,
        pooled=layout.pooled,
        time_steps=vectors.steps,
        energy=float(energy),
    )
    if reading.interleaved:
        return _interleaved(path, data, reading.interleaved)
    return data if reached is None else steps_as_users(data, reached)


def _refuse(source: str, doubt: str, reading: Reading) -> None:
    if doubt and not reading.checked:
        raise InputError(f"{source}: {doubt}; if you are sure of the reading, add {CHECKED} to --axes")


def _scan(source: str, vectors: FileVectors, load: bool, reading: Reading) -> _Scan:
    layout = vectors.layout
    energies = np.empty(vectors.shape[:3])
    loaded = np.empty(vectors.shape, np.complex128) if load else None
    # Long tracks may come in order of time. A digest for each row is the same in either order.
    by_row = not load and vectors.steps > 1 and math.prod(vectors.shape) > blocks.BLOCK_VALUES
    digests = [hashlib.sha256() for _ in range(vectors.shape[0] if by_row else 1)]
    notes: list[str] | None = None
    for place, block in vectors.blocks():
        energies[place] = _energies(source, layout, place, block)
        if notes is None and block.any():
            _refuse(source, contradiction(block, layout), reading)
            notes = [] if reading.checked else remarks(block, layout)
        if loaded is not None:
            loaded[place] = block
            continue
        for row, values in enumerate(block if by_row else [block], place[0].start if by_row else 0):
            digests[row].update(values + 0.0)  # −0 and 0 are one value, but differ in bytes
    if loaded is not None:
        flat, step = loaded.reshape(-1, vectors.shape[3]), max(1, blocks.BLOCK_VALUES // vectors.shape[3])
        for start in range(0, len(flat), step):
            digests[0].update((flat[start : start + step] + 0.0).data)
            flat[start : start + step] = vectors.in_beamspace(flat[start : start + step])
    return _Scan(energies, "".join(one.hexdigest() for one in digests), notes or [], loaded)


def _reached_steps(source: str, layout: Layout, present: np.ndarray) -> np.ndarray | None:
    """Which steps are not blocked, (rows, slots, steps), if each must become a user of its own.

    That is so where a track is blocked for a while, and where the file is one track.
    """
    steps = layout.lengths.get("time", 1)
    if steps == 1:
        return None
    present = present.reshape(len(present), steps, -1, present.shape[2])
    carried = present.any(axis=(0, 1, 3))
    reached = np.swapaxes(present[:, :, carried].all(axis=2), 1, 2)
    if not reached.any():
        raise InputError(f"{source} has no time step on which a user has a channel on every subcarrier")
    is_steady = (reached.all(axis=2) == reached.any(axis=2)).all()
    return None if is_steady and "user" in layout.names else reached


def _interleaved(path: Path, data: VectorData, count: int) -> VectorData:
    if data.time_steps > 1:
        raise InputError(f"{path} has an axis of time steps; leave out --interleaved")
    if not data.pooled:
        raise InputError(f"{path} holds ready samples; name their axis time, and leave out --interleaved")
    table = interleaved_tracks(path, [np.arange(data.vectors.shape[0])], count)
    return replace(data, tracks=table.blocked_outside(data.rows))


def _energies(source: str, layout: Layout, place: Place, block: np.ndarray) -> np.ndarray:
    """‖h‖² of each vector, which the lens does not change. Returns (rows, subcarriers, slots)."""
    parts, first = block.view(np.float64), np.array([place[0].start, place[1].start, 0])
    with np.errstate(all="ignore"):
        energies = np.einsum("...i,...i->...", parts, parts)
    for index in np.argwhere(~(energies < MAX_MAGNITUDE**2))[:1]:
        vector = block[tuple(index)]
        element = int(np.argmax(np.abs(vector)))  # argmax stops at a NaN
        kind = "a NaN" if np.isnan(vector[element]) else "an infinite or absurdly large value"
        where = _place(layout, *(first + index), element)
        raise InputError(f"{source} has {kind} at {where}; fix or remove it")
    faint = energies < MAX_MAGNITUDE**-2
    if block[faint].any():
        index = np.argwhere(faint & block.any(axis=3))[0]
        where = _place(layout, *(first + index))
        raise InputError(
            f"{source} has magnitudes below {1 / MAX_MAGNITUDE:g} at {where}; rescale or zero them"
        )
    return energies


def _usable(source: str, layout: Layout, present: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The rows and subcarriers to draw from, and notes on the others. present: (rows, subcarriers, slots)."""
    notes = []
    carried = np.asarray(present.any(axis=(0, 2)))
    if not carried.all():
        notes.append(f"empty subcarriers are left out: {listed(np.flatnonzero(~carried))}")
    missing = ~present & carried[:, None]
    blocked = missing.any(axis=(1, 2))
    if blocked.all() or (blocked.any() and not layout.pooled):
        raise InputError(
            f"{source} has a user with no paths (all zeros) at {_place(layout, *np.argwhere(missing)[0])}, "
            f"{missing.sum()} in all; remove those, or save the users as a pool, which leaves them out"
        )
    if blocked.any():
        notes.append(f"users with no paths are left out: {listed(np.flatnonzero(blocked))}")
    return np.flatnonzero(~blocked), np.flatnonzero(carried), notes


def _place(layout: Layout, *index: int) -> str:
    """An index into (rows, subcarriers, slots, elements), in the file's own terms and order."""
    sizes = {name: size for name, size in layout.lengths.items() if (name, size) != ("path", 1)}
    found: dict[str, np.integer] = {}
    for group, position in zip(layout.groups, index, strict=False):
        names = [name for name in group if name in sizes]
        found |= dict(zip(names, np.unravel_index(position, [sizes[name] for name in names]), strict=True))
    return ", ".join(f"{name} {found[name]}" for name in layout.names if name in found) + " (counted from 0)"
