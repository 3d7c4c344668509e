"""A stored array's channel vectors, read a block at a time."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from raylens.channels.files.formats import reading_errors
from raylens.channels.files.layout import Layout
from raylens.channels.files.stored import Stored, check_loadable, span
from raylens.link.lens import to_beamspace

BLOCK_VALUES = 2**21

Place = tuple[slice, slice]  # of a block, among the rows and the subcarriers


class FileVectors:
    """Beamspace channels (rows, subcarriers, slots, beams) that stay in their file until indexed.

    A block is some rows, or some time steps of all rows. It follows the axis that changes most slowly in the
    file, so that reading every block is one pass, unless a single entry of that axis is too large.
    """

    def __init__(self, path: Path, array: Stored, layout: Layout, delays: np.ndarray | None = None) -> None:
        self.path, self.array, self.layout, self.delays = path, array, layout, delays
        self.shape = layout.sizes
        # A block is larger than its channels while it still has its paths and the users' antennas.
        stored = dict(zip(layout.names, layout.shape, strict=True))
        paths = max(1, stored.get("path", 1) // len(layout.frequencies))
        self.values = math.prod(self.shape) * paths * stored.get("user_antenna", 1)
        self.steps = stored.get("time", 1)
        self.by_time = self._follows_time()
        self._axis = layout.names.index("time") if self.by_time else layout.row_axis
        self._length = self.steps if self.by_time else self.shape[0]
        self._block_length = max(1, BLOCK_VALUES * self._length // self.values)
        self._last: tuple[tuple[int, int], np.ndarray] | None = None
        check_loadable(path, 16 * self.values // self._length)

    def blocks(self) -> Iterator[tuple[Place, np.ndarray]]:
        """Each block's place, and its values before the lens."""
        for start in range(0, self._length, self._block_length):
            stop = min(start + self._block_length, self._length)
            yield self._place(start, stop), self._block(start, stop)

    def first_values(self) -> tuple[np.ndarray, int]:
        """Some complex values from the start, in the stored order, and how many users they belong to."""
        count = min(self._length, max(2, self._block_length // 8))
        with reading_errors(self.path), np.errstate(all="ignore"):
            values = self.layout.as_complex(self.array.read(*self._span(0, count)))
        return values, (self.shape[0] if self.by_time else count) * self.shape[2]

    def in_beamspace(self, values: np.ndarray) -> np.ndarray:
        if "beam" in self.layout.names:
            return values
        return to_beamspace(values[..., None], self.layout.array)[..., 0]

    def __getitem__(self, index: tuple[np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
        rows, subcarriers, slots = (indices.ravel() for indices in np.broadcast_arrays(*index))
        vectors = np.empty((len(rows), self.shape[3]), np.complex128)
        entries = subcarriers // (self.shape[1] // self.steps) if self.by_time else rows
        for here, start, stop in self._ranges(entries):
            first_row, first_subcarrier = (part.start for part in self._place(start, stop))
            block = self._block(start, stop)
            picked = block[rows[here] - first_row, subcarriers[here] - first_subcarrier, slots[here]]
            vectors[here] = self.in_beamspace(picked)
        return vectors.reshape(*np.broadcast(*index).shape, self.shape[3])

    def _ranges(self, entries: np.ndarray) -> Iterator[tuple[np.ndarray, int, int]]:
        """The ranges to read for these rows or steps, each with the places of the entries that lie in it.

        Rows come in whole blocks, of which the last is kept. Of time steps, long gaps are skipped.
        """
        order = np.argsort(entries, kind="stable")
        breaks = np.diff(entries[order] // self._block_length) > 0
        if self.by_time:
            breaks |= np.diff(entries[order]) > 1 + self._block_length // 16
        for here in np.split(order, np.flatnonzero(breaks) + 1) if len(order) else ():
            start, stop = int(entries[here[0]]), int(entries[here[-1]]) + 1
            if not self.by_time:
                start -= start % self._block_length
                stop = min(start + self._block_length, self._length)
            yield here, start, stop

    def _follows_time(self) -> bool:
        rows, row_axis = self.shape[0], self.layout.row_axis
        if self.steps == 1 or self.values <= BLOCK_VALUES:
            return False
        if row_axis is None or rows == 1:
            return True
        time_is_slower = (self.layout.names.index("time") < row_axis) != self.array.column_major
        if self.values // (self.steps if time_is_slower else rows) <= BLOCK_VALUES:
            return time_is_slower
        return self.steps > rows

    def _place(self, start: int, stop: int) -> Place:
        if not self.by_time:
            return slice(start, stop), slice(0, self.shape[1])
        each = self.shape[1] // self.steps
        return slice(0, self.shape[0]), slice(start * each, stop * each)

    def _block(self, start: int, stop: int) -> np.ndarray:
        if self._last is None or self._last[0] != (start, stop):
            self._last = None  # so that two blocks are not in memory together
            axis, first, end = self._span(start, stop)
            shape = (*self.layout.shape[:axis], end - first, *self.layout.shape[axis + 1 :])
            delays: np.ndarray | float = 0.0
            if self.delays is not None:
                delays = self.delays if self.delays.shape[axis] == 1 else self.delays[span(axis, first, end)]
            with reading_errors(self.path), np.errstate(all="ignore"):
                values = self.array.read(axis, first, end)
                self._last = (start, stop), replace(self.layout, shape=shape).arrange(values, delays)
        return self._last[1]

    def _span(self, start: int, stop: int) -> tuple[int, int, int]:
        """The arguments of `Stored.read` for these rows or steps."""
        return (0, 0, self.array.shape[0]) if self._axis is None else (self._axis, start, stop)
