"""A file's moving users, drawn as stretches of their tracks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raylens.channels.data import (
    DEFAULT_USERS,
    MAX_PICKS,
    Antennas,
    ChannelData,
    Picks,
    VectorData,
    Vectors,
)
from raylens.channels.file_band import FileBand
from raylens.channels.tracks_table import BLOCKED, TrackTable
from raylens.errors import InputError

DEFAULT_TRACK_SAMPLES = 20


def holds_tracks(data: ChannelData) -> bool:
    return data.tracks is not None or data.time_steps > 1


class FileTracks:
    """The tracks of a file, or of a part of it.

    They are those of `data.tracks`, or else the users of an array that has a time axis. A stretch is some
    consecutive steps of one track, of which at least one is not blocked.
    """

    def __init__(self, data: ChannelData) -> None:
        if not holds_tracks(data):
            raise InputError(
                f"{data.name} has no time steps: name an axis time in --axes, give rays a time column, or "
                "say with --interleaved N that entry N·t + k is step t of track k"
            )
        self._data, self._band = data, FileBand(data)
        self._stretches: dict[int, _Stretches] = {}
        if data.tracks is None:
            self.lengths = np.full(len(data.rows) * (data.users or 1), len(self._band.first.subcarriers))
        else:
            self.lengths = data.tracks.lengths

    @property
    def subcarriers(self) -> int:
        """In each frame that is taken."""
        return len(self._band) if self._data.wideband else 1

    def check(self, antennas: Antennas, users: int, frames: int) -> None:
        """Raises InputError unless samples of this size can be drawn."""
        self._data.check(antennas, 1)
        self._check(users, frames)

    def plan(
        self, antennas: int | None, users: int | None, frames: int | None, samples: int | None, seed: int
    ) -> tuple[Picks, int]:
        """What reading the file covers, with defaults filled in. Returns picks and antennas.

        Ready samples, and tracks that are exactly one sample, keep the file's order and start at step 0.
        """
        data = self._data
        antennas = data.plan(antennas, 1, 1, seed)[1]
        if frames is None:
            frames = int(np.sort(self.lengths)[len(self.lengths) // 2])
        self._check(1, frames)
        tracks = np.flatnonzero(self._stretches_of(frames).counts)
        if users is None:
            users = data.users or min(DEFAULT_USERS, len(tracks), antennas)
        self._check(users, frames)
        stored = len(tracks) // users if users == (data.users or len(tracks)) else 0
        if samples is None:
            samples = stored or DEFAULT_TRACK_SAMPLES
        _check_count("samples", samples, MAX_PICKS // (users * frames))
        rng = np.random.default_rng(seed)
        if samples > stored:
            return self.draw_picks(rng, samples, frames, users), antennas
        ordered = tracks[: samples * users].reshape(samples, users)
        starts = self._stretches_of(frames).start(ordered, np.zeros_like(ordered))
        return self._picks(rng, ordered, starts, frames), antennas

    def draw_picks(self, rng: np.random.Generator, samples: int, frames: int, users: int) -> Picks:
        """Random stretches. Each index is (samples, frames, users), and a blocked step's row is `BLOCKED`.

        The users of a ready sample stay together, at the same times. Otherwise each user has a track of its
        own, or, if those are too few, shares one with users whose starts lie as far off as they can.
        """
        self._check(users, frames)
        stretches = self._stretches_of(frames)
        tracks, choices = np.empty((2, samples, users), np.intp)
        for sample in range(samples):
            if together := self._data.users:
                slots = np.sort(rng.choice(together, users, replace=False))
                tracks[sample] = rng.integers(len(self._data.rows)) * together + slots
                choices[sample] = rng.integers(stretches.counts[0])
            else:
                tracks[sample], choices[sample] = stretches.draw(rng, users)
        return self._picks(rng, tracks, stretches.start(tracks, choices), frames)

    def along(self, track: int, steps: np.ndarray) -> Picks:
        """Picks for these steps of one track, as one sample of one user."""
        return self._at(np.array([[[track]]]), steps[None, :, None], 0)

    def take(self, picks: Picks, antennas: Antennas) -> np.ndarray:
        """The picked channels, scaled. Returns (samples, frames, [subcarriers,] beams, users)."""
        samples, frames, users = picks.rows.shape
        rows, subcarriers, slots = (indices.reshape(-1, users) for indices in picks)
        blocked = rows == BLOCKED
        source = self._band if self._data.wideband else self._data
        h = source.take(Picks(np.where(blocked, self._data.rows[0], rows), subcarriers, slots), antennas)
        np.moveaxis(h, -1, 1)[blocked] = 0
        return h.reshape(samples, frames, *h.shape[1:])

    def _picks(self, rng: np.random.Generator, tracks: np.ndarray, starts: np.ndarray, frames: int) -> Picks:
        places = np.unique(self._data.subcarriers % self._data.stored_subcarriers)
        offsets: np.ndarray | int = 0
        if not self._data.wideband and len(places) > 1:  # each sample lies on one subcarrier
            offsets = rng.choice(places - places[0], (len(tracks), 1, 1))
        return self._at(tracks[:, None], starts[:, None] + np.arange(frames)[:, None], offsets)

    def _at(self, tracks: np.ndarray, steps: np.ndarray, offsets: np.ndarray | int) -> Picks:
        data, firsts = self._data, self._band.first.subcarriers
        if data.tracks is not None:
            rows = data.tracks.rows[data.tracks.starts[tracks] + steps]
            return Picks(*np.broadcast_arrays(rows, firsts[0] + offsets, 0))
        places, slots = np.divmod(tracks, data.users or 1)
        return Picks(*np.broadcast_arrays(data.rows[places], firsts[steps] + offsets, slots))

    def _stretches_of(self, frames: int) -> "_Stretches":
        if frames not in self._stretches:
            self._stretches[frames] = _Stretches(self.lengths, self._data.tracks, frames)
        return self._stretches[frames]

    def _check(self, users: int, frames: int) -> None:
        _check_count("frames", frames, MAX_PICKS)
        _check_count("users", users, MAX_PICKS // frames)
        name, counts = self._data.name, self._stretches_of(frames).counts
        if not counts.any():
            raise InputError(
                f"the tracks of {name} have at most {self.lengths.max(initial=0)} time steps, not {frames}; "
                "ask for fewer frames"
            )
        if self._data.users and users > self._data.users:
            raise InputError(
                f"{name} has {self._data.users} users in each sample, not {users}; ask for fewer"
            )
        if users > counts.sum():
            raise InputError(
                f"{name} has {counts.sum()} stretch(es) of {frames} time steps, too few for {users} users; "
                "ask for fewer users or fewer frames"
            )


class _Stretches:
    """The stretches of one length. Each track has `counts` of them, which are numbered in order of time."""

    def __init__(self, lengths: np.ndarray, table: TrackTable | None, frames: int) -> None:
        self.counts = np.maximum(lengths - frames + 1, 0)
        self._steps: np.ndarray | None = None  # of all starts, if some are left out as blocked throughout
        if table is not None and (table.rows == BLOCKED).any():
            track, step = table.track, table.step
            reached_before = np.cumsum(np.append(0, table.rows != BLOCKED))
            entries = np.flatnonzero(step < self.counts[track])
            entries = entries[reached_before[entries + frames] > reached_before[entries]]
            self.counts, self._steps = np.bincount(track[entries], minlength=len(lengths)), step[entries]
        self._tracks = np.flatnonzero(self.counts)
        self._firsts = np.cumsum(self.counts) - self.counts

    def start(self, tracks: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The step at which each of these stretches starts."""
        return numbers if self._steps is None else self._steps[self._firsts[tracks] + numbers]

    def draw(self, rng: np.random.Generator, users: int) -> tuple[np.ndarray, np.ndarray]:
        """Different stretches on as many tracks as there are. Returns their tracks and their numbers."""
        if users <= len(self._tracks):
            tracks = rng.choice(self._tracks, users, replace=False)
            return tracks, rng.integers(self.counts[tracks])
        shares = np.zeros_like(self.counts)
        while (missing := users - shares.sum()) > 0:
            shares[rng.permutation(np.flatnonzero(shares < self.counts))[:missing]] += 1
        tracks = np.repeat(np.arange(len(shares)), shares)
        turns = np.arange(users) - (np.cumsum(shares) - shares)[tracks]
        counts, shifts = self.counts[tracks], rng.integers(np.maximum(self.counts, 1))[tracks]
        order = rng.permutation(users)
        return tracks[order], ((turns * counts + shifts) // shares[tracks])[order]


def steps_as_users(data: VectorData, reached: np.ndarray | None = None) -> VectorData:
    """An array with a time axis as a pool, in which each row is one user at one time step.

    Args:
        data: The array.
        reached: Which steps are not blocked, as (stored rows, slots, stored steps). By default they are
            those that `data` draws from.
    """
    stored_rows, _, slots, _ = data.vectors.shape
    steps, places = map(np.unique, np.divmod(data.subcarriers, data.stored_subcarriers))
    if reached is None:
        reached = np.zeros((stored_rows, slots, data.time_steps), bool)
        reached[np.ix_(data.rows, np.arange(slots), steps)] = True
    rows = np.flatnonzero(reached)
    grid = np.full(reached.size, BLOCKED)
    grid[rows] = rows
    grid = grid.reshape(-1, data.time_steps)[reached.any(axis=2).ravel()]
    pool = _StepsAsRows(data.vectors, data.time_steps)
    return replace(
        data,
        vectors=pool.in_memory() if isinstance(data.vectors, np.ndarray) else pool,
        pooled=True,
        rows=rows,
        subcarriers=places,
        time_steps=1,
        tracks=TrackTable.of_grid(grid),
    )


@dataclass(frozen=True)
class _StepsAsRows:
    """Vectors whose rows count the stored rows, their slots and their time steps, the last fastest."""

    vectors: Vectors
    steps: int

    @property
    def shape(self) -> tuple[int, ...]:
        rows, subcarriers, slots, beams = self.vectors.shape
        return rows * slots * self.steps, subcarriers // self.steps, 1, beams

    def __getitem__(self, index: Any) -> np.ndarray:
        tracks, steps = np.divmod(index[0], self.steps)
        rows, slots = np.divmod(tracks, self.vectors.shape[2])
        return self.vectors[rows, steps * self.shape[1] + index[1], slots]

    def in_memory(self) -> np.ndarray:
        return np.moveaxis(np.asarray(self.vectors), 2, 1).reshape(self.shape)


def _check_count(name: str, value: int, limit: int) -> None:
    if not isinstance(value, int | np.integer) or not 1 <= value <= limit:
        raise InputError(f"{name} must be a whole number from 1 to {limit}, not {value!r}")
