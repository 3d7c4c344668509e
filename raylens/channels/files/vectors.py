"""Channel vectors read from a stored array, a block of rows at a time."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from raylens.channels.data import MAX_PICKS, VectorData, digest
from raylens.channels.files.axis_checks import axis_warnings, path_warnings
from raylens.channels.files.delays import fit_delays
from raylens.channels.files.formats import reading_errors
from raylens.channels.files.layout import Layout, resolve_layout, with_parts_joined
from raylens.channels.files.messages import listed
from raylens.channels.files.parts import common_offset
from raylens.channels.files.reading import Reading
from raylens.channels.files.stored import Stored, check_loadable, span
from raylens.errors import InputError
from raylens.link.lens import to_beamspace

BLOCK_VALUES = 2**21
MAX_MAGNITUDE = 1e100  # and its inverse: squares and their sums must stay within float64


class FileVectors:
    """Beamspace channels (rows, subcarriers, slots, beams) that stay in their file until indexed."""

    def __init__(self, path: Path, array: Stored, layout: Layout, delays: np.ndarray | None = None) -> None:
        self.path, self.array, self.layout, self.delays = path, array, layout, delays
        self.shape = layout.sizes
        # A row is larger than its channels while it still has its paths and the users' antennas.
        stored = dict(zip(layout.names, layout.shape, strict=True))
        paths = max(1, stored.get("path", 1) // len(layout.frequencies))
        self.row_values = math.prod(self.shape[1:]) * paths * stored.get("user_antenna", 1)
        self.block_rows = max(1, BLOCK_VALUES // self.row_values)
        self._last: tuple[int, np.ndarray] | None = None

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each block's first row and its values before the lens."""
        for start in range(0, self.shape[0], self.block_rows):
            yield start, self._block(start)

    def offset(self) -> tuple[complex, list[str]]:
        """`common_offset` of the first rows."""
        check_loadable(self.path, 16 * self.row_values)
        rows = min(self.shape[0], max(2, self.block_rows // 8))
        with reading_errors(self.path), np.errstate(all="ignore"):
            values = self.layout.as_complex(self.array.read(*self._span(0, rows)))
            return common_offset(values, rows * self.shape[2])

    def load(self) -> np.ndarray:
        vectors = np.empty(self.shape, np.complex128)
        for start, block in self.blocks():
            vectors[start : start + len(block)] = self._in_beamspace(block)
        return vectors

    def __getitem__(self, index: tuple[np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
        rows, subcarriers, slots = index
        vectors = np.empty((*rows.shape, self.shape[3]), np.complex128)
        starts = rows - rows % self.block_rows
        for start in np.unique(starts):
            here = starts == start
            picked = self._block(int(start))[rows[here] - start, subcarriers[here], slots[here]]
            vectors[here] = self._in_beamspace(picked)
        return vectors

    def _block(self, start: int) -> np.ndarray:
        if self._last is None or self._last[0] != start:
            part = self._span(start, min(start + self.block_rows, self.shape[0]))
            with reading_errors(self.path), np.errstate(all="ignore"):
                delays = 0.0 if self.delays is None else self.delays[span(*part)]
                self._last = start, self.layout.arrange(self.array.read(*part), delays)
        return self._last[1]

    def _span(self, start: int, stop: int) -> tuple[int, int, int]:
        """The arguments of `Stored.read` for these rows."""
        axis = self.layout.row_axis
        return (0, 0, self.array.shape[0]) if axis is None else (axis, start, stop)

    def _in_beamspace(self, values: np.ndarray) -> np.ndarray:
        if "beam" in self.layout.names:
            return values
        return to_beamspace(values[..., None], self.layout.array)[..., 0]


def read_vectors(
    path: Path,
    array: Stored,
    axes: tuple[str, ...],
    keep_scale: bool,
    load: bool,
    reading: Reading | None = None,
    delays: Stored | None = None,
) -> VectorData:
    """Checks every value and finds the scale, in one pass. Without `load`, the values stay in the file."""
    source = f"{array.name!r} in {path}" if array.name else str(path)
    array, axes = with_parts_joined(array, axes)
    layout = resolve_layout(source, array, axes, reading)
    offset, notes = FileVectors(path, array, layout).offset()
    array, layout = replace(array, notes=(*array.notes, *notes)), replace(layout, offset=offset)
    return _read(source, path, array, layout, keep_scale, load, delays)


def _read(
    source: str,
    path: Path,
    array: Stored,
    layout: Layout,
    keep_scale: bool,
    load: bool,
    delays: Stored | None,
) -> VectorData:
    vectors = FileVectors(path, array, layout, fit_delays(path, delays, layout))
    check_loadable(path, 16 * max(vectors.row_values, math.prod(vectors.shape) * load))
    if math.prod(vectors.shape[:3]) > MAX_PICKS:
        raise InputError(f"{source} holds over {MAX_PICKS:,} channel vectors; divide it into several files")

    energies = np.empty(vectors.shape[:3])
    content = hashlib.sha256()
    warnings: list[str] | None = None
    for start, block in vectors.blocks():
        energies[start : start + len(block)] = _energies(source, layout, start, block)
        content.update(block + 0.0)  # −0 and 0 are one value, but differ in bytes
        if warnings is None and block.any():
            warnings = axis_warnings(block, layout)
    if not layout.pooled and len(energies) == 1 and not energies.any(axis=1).all():
        # One sample with a blocked user is a pool, which can leave that user out.
        pool = replace(layout, names=tuple(name.replace("sample", "") for name in layout.names), pooled=True)
        return _read(source, path, array, pool, keep_scale, load, delays)
    doubts = path_warnings(energies, layout, delays)
    try:
        rows, subcarriers, notes = _usable(source, layout, energies > 0)
    except InputError as error:
        raise InputError(f"{source}: {doubts[0]}" if doubts else str(error)) from None
    meaning = (vectors.shape, layout.pooled, "beam" in layout.names, keep_scale)
    return VectorData(
        name=path.name,
        values_digest=digest(content.hexdigest(), *meaning, *([layout.array] if layout.array else [])),
        array=layout.array,
        reading=f"{array.name} read as {layout}".strip(),
        keep_scale=keep_scale,
        rows=rows,
        subcarriers=subcarriers,
        notes=(*array.notes, *doubts, *notes, *(warnings or ())),
        vectors=vectors.load() if load else vectors,
        pooled=layout.pooled,
        time_steps=layout.lengths.get("time", 1),
        energy=float(energies[np.ix_(rows, subcarriers)].mean()),
    )


def _energies(source: str, layout: Layout, start: int, block: np.ndarray) -> np.ndarray:
    """‖h‖² of each vector, which the lens does not change. Returns (rows, subcarriers, slots)."""
    parts = block.view(np.float64)
    with np.errstate(all="ignore"):
        energies = np.einsum("...i,...i->...", parts, parts)
    for index in np.argwhere(~(energies < MAX_MAGNITUDE**2))[:1]:
        vector = block[tuple(index)]
        element = int(np.argmax(np.abs(vector)))  # argmax stops at a NaN
        kind = "a NaN" if np.isnan(vector[element]) else "an infinite or absurdly large value"
        place = _place(layout, start + index[0], *index[1:], element)
        raise InputError(f"{source} has {kind} at {place}; fix or remove it")
    faint = energies < MAX_MAGNITUDE**-2
    if block[faint].any():
        index = np.argwhere(faint & block.any(axis=3))[0]
        place = _place(layout, start + index[0], *index[1:])
        raise InputError(
            f"{source} has magnitudes below {1 / MAX_MAGNITUDE:g} at {place}; rescale or zero them"
        )
    return energies


def _usable(source: str, layout: Layout, present: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The rows and subcarriers to draw from, and notes on the others. present: (rows, subcarriers, slots)."""
    if not present.any():
        raise InputError(f"{source} is all zeros: no user has a path")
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
