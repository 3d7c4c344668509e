"""Which of a file's stored users are one moving user, and in which order of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from raylens.errors import InputError

BLOCKED = -1  # in place of a row, at a time step on which no path reaches the user


@dataclass(frozen=True, eq=False)
class TrackTable:
    """The tracks of a pool in which each row is one user at one time step.

    An entry is one time step of one track. The entries go track after track, and step after step.
    """

    rows: np.ndarray  # each entry's row of the pool, or `BLOCKED`
    lengths: np.ndarray  # each track's number of entries

    @classmethod
    def of_grid(cls, rows: np.ndarray) -> Self:
        """Tracks of one length, from their rows as (tracks, steps)."""
        return cls(rows.ravel(), np.full(len(rows), rows.shape[1]))

    @classmethod
    def joined(cls, tables: Sequence["TrackTable"], first_rows: Sequence[int]) -> Self:
        """The tracks of several pools that follow one another, each from its first row on."""
        rows = [
            np.where(table.rows == BLOCKED, BLOCKED, table.rows + first)
            for table, first in zip(tables, first_rows, strict=True)
        ]
        return cls(np.concatenate(rows), np.concatenate([table.lengths for table in tables]))

    @property
    def starts(self) -> np.ndarray:
        """Each track's first entry."""
        return np.cumsum(self.lengths) - self.lengths

    @property
    def track(self) -> np.ndarray:
        """Each entry's track."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @property
    def step(self) -> np.ndarray:
        """Each entry's time step, counted from the start of its track."""
        return np.arange(len(self.rows)) - np.repeat(self.starts, self.lengths)

    @property
    def reached(self) -> np.ndarray:
        """The rows of the entries that are not blocked, in ascending order."""
        return np.sort(self.rows[self.rows != BLOCKED])

    def where(self, kept: np.ndarray) -> Self:
        """The entries that a mask keeps. A track with gaps falls into several."""
        entries = np.flatnonzero(kept)
        begins = (np.diff(entries, prepend=-2) > 1) | (self.step[entries] == 0)
        return type(self)(self.rows[entries], np.diff(np.flatnonzero(begins), append=len(entries)))

    def blocked_outside(self, rows: np.ndarray) -> Self:
        """The same tracks, blocked on all but these rows. A track that is never reached is left out."""
        table = type(self)(np.where(np.isin(self.rows, rows), self.rows, BLOCKED), self.lengths)
        track = table.track
        return table.where(np.isin(track, track[table.rows != BLOCKED]))

    def renumbered(self, rows: np.ndarray) -> Self:
        """The same tracks in a pool that has only these rows, which are in ascending order."""
        places = np.searchsorted(rows, self.rows)
        return type(self)(np.where(self.rows == BLOCKED, BLOCKED, places), self.lengths)


def interleaved_tracks(path: Path, lists: Sequence[np.ndarray], count: int) -> TrackTable:
    """The tracks of lists of rows, in each of which entry `count` · t + k is step t of track k."""
    for rows in lists:
        if len(rows) % count:
            raise InputError(
                f"{path} has a list of {len(rows)} users, which is no whole number of time steps of {count} "
                "tracks; check --interleaved, and whether the file is truncated"
            )
    tables = [TrackTable.of_grid(rows.reshape(-1, count).T) for rows in lists]
    return TrackTable.joined(tables, [0] * len(tables))
