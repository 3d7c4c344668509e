"""The one door through which a frame's channel reaches a tracking design."""

from collections.abc import Callable

import numpy as np

from raylens.errors import InputError
from raylens.link.lens import AntennaArray
from raylens.link.problem import Problem
from raylens.schemes.batches import checked_chunk
from raylens.schemes.probing.heard import Heard
from raylens.schemes.tracking.tracker import NO_ROWS

# A frame as seen, ([subcarriers,] beams, users), or a function that gives the rows that are asked for.
Frame = np.ndarray | Callable[[np.ndarray], np.ndarray]


class Listening:
    """What has been heard of one frame. Each row is read once, and no other row is read at all.

    Attributes:
        heard: All rows so far, in the order of hearing.
        slots: The pilot slots that they have taken.
    """

    def __init__(self, frame: Frame, shape: tuple[int, ...], problem: Problem, array: AntennaArray) -> None:
        if not callable(frame) and np.shape(frame) != shape:
            raise InputError(f"every frame must have the shape of the first, {shape}, not {np.shape(frame)}")
        self._frame, self._given = frame if callable(frame) else np.asarray(frame), shape
        self.shape = (shape[0] if len(shape) == 3 else 1, *shape[-2:])
        self.heard = Heard(problem, array, NO_ROWS, np.empty((self.shape[0], 0, shape[-1]), np.complex128))
        self.slots = 0

    @property
    def has_all(self) -> bool:
        return len(self.heard.rows) == self.shape[1]

    def listen(self, rows: np.ndarray) -> bool:
        """Spend the slots that these rows take. Returns whether any of them was new."""
        before = self.heard
        if self.has_all:
            return False
        self.slots += -(-len(rows) // before.problem.rf_chains)
        new = rows[~np.isin(rows, before.rows)] if len(before.rows) else rows
        if not len(new):
            return False
        values = self._read(new)
        if len(before.rows):
            new, values = np.concatenate([before.rows, new]), np.concatenate([before.values, values], axis=1)
        self.heard = Heard(before.problem, before.array, new, values)
        return True

    def places(self, rows: np.ndarray) -> np.ndarray:
        """Where these rows stand among the heard ones."""
        return (rows[:, None] == self.heard.rows).argmax(axis=1)

    def __getitem__(self, index: tuple[slice, np.ndarray]) -> np.ndarray:
        """`Probing.slots` reads a channel as h[:, rows], with the rows of all its slots so far."""
        rows = index[1]
        self.listen(rows[~np.isin(rows, self.heard.rows)])
        return self.heard.values[:, self.places(rows)] if len(rows) else self.heard.values[:, :0]

    def _read(self, rows: np.ndarray) -> np.ndarray:
        if callable(self._frame):
            values, wanted = (
                np.array(self._frame(rows.copy())),
                (*self._given[:-2], len(rows), self._given[-1]),
            )
            if values.shape != wanted:
                raise InputError(f"{len(rows)} heard rows must have the shape {wanted}, not {values.shape}")
        else:
            values = self._frame.take(rows, axis=-2)
        if values.dtype.kind not in "cfiu":
            raise InputError(f"a frame must hold numbers, not {values.dtype}")
        batch = values.reshape(1, self.shape[0], len(rows), -1)
        try:
            return checked_chunk(batch, slice(0, 1), self.heard.problem.noise)[0]
        except InputError:
            for *_, row, user in np.argwhere(~np.isfinite(values))[:1]:
                raise InputError(f"the frame is NaN or infinite at beam {rows[row]}, user {user}") from None
            raise


def with_zeros(heard: Heard) -> np.ndarray:
    """A batch of one channel, (1, subcarriers, beams, users), with zeros in the rows that were not heard."""
    h = np.zeros((1, len(heard.values), heard.array.size, heard.users), np.complex128)
    h[0][:, heard.rows] = heard.values
    return h
