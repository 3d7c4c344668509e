"""How a file is divided for training, validation and testing, so that no part knows another's users."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from raylens.channels.likeness import components, first_copies, near_neighbours
from raylens.channels.tracks_table import BLOCKED
from raylens.errors import InputError

if TYPE_CHECKING:
    from raylens.channels.data import ChannelData

Data = TypeVar("Data", bound="ChannelData")

LEFT_OUT, TRAINING, VALIDATION, TEST = -1, 0, 1, 2  # where two parts would meet, the lower one gives way
FIFTHS = (TRAINING, TRAINING, TRAINING, VALIDATION, TEST)
GAP_SHARE = 0.04  # of a track, left out between the stretches of two parts


@dataclass(frozen=True)
class OneByOne:
    """Independent entries, dealt out at random."""

    count: int

    def parts(self, rng: np.random.Generator) -> np.ndarray:
        held = max(1, round(self.count / 5))
        order, parts = rng.permutation(self.count), np.full(self.count, TRAINING)
        parts[order[-2 * held : -held]], parts[order[-held:]] = VALIDATION, TEST
        return parts


@dataclass(frozen=True)
class InGroups:
    """Whole groups, in random order. A held-out part takes each one that brings it nearer to its fifth."""

    groups: np.ndarray  # each entry's, numbered from 0

    @property
    def suffice(self) -> bool:
        """Whether there are about five or more, when small ones count for little."""
        sizes = np.bincount(self.groups)
        return bool(sizes.sum() ** 2 / (sizes @ sizes) >= len(FIFTHS) - 0.5)

    def parts(self, rng: np.random.Generator) -> np.ndarray:
        sizes = np.bincount(self.groups)
        parts, room = np.full(len(sizes), TRAINING), dict.fromkeys((TEST, VALIDATION), len(self.groups) / 5)
        for group in rng.permutation(len(sizes)):
            for part in room:
                if sizes[group] < 2 * room[part]:
                    parts[group] = part
                    room[part] -= sizes[group]
                    break
        return parts[self.groups]


@dataclass(frozen=True)
class InStretches:
    """Every track is cut into five stretches, which go to the parts in one random order."""

    steps: np.ndarray  # each entry's place in its track
    lengths: np.ndarray | int  # of that track
    least_gap: int = 1

    def parts(self, rng: np.random.Generator) -> np.ndarray:
        order = rng.permutation(FIFTHS)
        gap = np.maximum(np.round(GAP_SHARE * self.lengths).astype(int), self.least_gap)

        def part_at(steps: np.ndarray) -> np.ndarray:
            return order[(len(order) * (steps + 0.5) / self.lengths).astype(int).clip(0, len(order) - 1)]

        parts, kept = part_at(self.steps), np.ones(len(self.steps), bool)
        for steps in (self.steps - gap, self.steps + gap):
            kept &= (steps < 0) | (steps >= self.lengths) | (part_at(steps) <= parts)
        return np.where(kept, parts, LEFT_OUT)


@dataclass(frozen=True)
class Split:
    """The way to split one file. An entry is a row of the file, or a time step of one of its tracks."""

    how: str  # in words, to follow "It was split"
    rule: OneByOne | InGroups | InStretches
    rows: np.ndarray  # each entry's, or `BLOCKED`
    copies: np.ndarray | None = None  # equal for entries that hold the same user, where any are kept
    pooled: bool = False  # whether the rows are those of the file's `as_pool`
    by_step: bool = False  # the argument of that

    def is_random(self, data: "ChannelData") -> bool:
        return isinstance(self.rule, OneByOne) and not self.pooled and len(self.rows) == len(data.rows)

    def apply(self, data: Data, rng: np.random.Generator) -> list[Data]:
        """The three parts of the file, or of its estimates."""
        data = data.as_pool(self.by_step) if self.pooled else data
        parts = self.rule.parts(rng)
        usable = self.rows != BLOCKED
        if self.copies is not None:
            highest = np.full(self.copies.max() + 1, LEFT_OUT)
            np.maximum.at(highest, self.copies[usable], parts[usable])
            usable &= parts == highest[self.copies]
        subsets = []
        for part in (TRAINING, VALIDATION, TEST):
            rows = np.sort(self.rows[usable & (parts == part)])
            if not len(rows):
                raise InputError(
                    f"{data.name} has too few different users or time steps to be split {self.how}"
                )
            subset = data.subset(rows)
            if data.tracks is not None:
                tracks = data.tracks.where(parts == part).blocked_outside(rows)
                renumbered = not np.array_equal(subset.rows, rows)
                subset.tracks = tracks.renumbered(rows) if renumbered else tracks
            subsets.append(subset)
        return subsets


def find_split(data: "ChannelData") -> Split:
    """Raises InputError if the file is too small for three parts."""
    if data.tracks is not None:
        return _of_tracks(data)
    if data.time_steps > 1 and len(data.rows) < (len(FIFTHS) if data.users is None else 3):
        return replace(_of_tracks(data.as_pool(by_step=True)), pooled=True, by_step=True)
    if len(data.rows) < 3:
        unit = "user(s)" if data.users is None else "sample(s); leave out the sample axis to pool its users"
        raise InputError(f"a three-way split needs 3 or more, but {data.name} has {len(data.rows)} {unit}")
    return _of_pool(data) if data.users is None else _of_samples(data)


def _of_pool(data: "ChannelData") -> Split:
    """A user who is stored several times counts once, or else a sample could hold the user twice."""
    rows = data.rows[np.unique(first_copies(data))]
    if len(rows) < 3:
        raise InputError(
            f"a three-way split needs 3 or more different users, but {data.name} has {len(rows)}: "
            "its others are copies of them, at most rescaled or turned in phase"
        )
    split = _in_order(data, rows, "track" if data.time_steps > 1 else "user")
    if len(rows) == len(data.rows):
        return split
    return replace(split, how=f"{split.how}, without {len(data.rows) - len(rows)} copies of other users")


def _of_samples(data: "ChannelData") -> Split:
    firsts = first_copies(data)
    samples = np.arange(len(firsts))
    shared = np.stack([samples.repeat(firsts.shape[1]), firsts.ravel() // firsts.shape[1]])
    copies = components(len(samples), shared)
    if copies.max() + 1 == len(samples):
        return _in_order(data, data.rows, "sample")
    if InGroups(copies).suffice:
        return replace(_in_order(data, data.rows, "sample", shared), copies=copies)
    split = _of_pool(data.as_pool(by_step=False))
    return replace(split, how=f"{split.how}; its samples share users, so they were pooled first", pooled=True)


def _in_order(data: "ChannelData", rows: np.ndarray, unit: str, shared: np.ndarray | None = None) -> Split:
    """For a file that says nothing of tracks. `shared` pairs the samples that have a user in common."""
    neighbours = near_neighbours(data, rows)
    if neighbours is None and shared is None:
        return Split(f"at random, by {unit}", OneByOne(len(rows)), rows)
    pairs = [] if shared is None else [shared]
    if neighbours is None:
        how = "at random, but samples that share a user stay together"
        return Split(how, InGroups(components(len(rows), pairs[0])), rows)
    cause = f"its {unit}s are near copies of their neighbours in the file"
    groups = InGroups(components(len(rows), np.hstack([*pairs, neighbours.pairs])))
    if groups.suffice:
        return Split(f"by whole runs of {unit}s, as {cause}", groups, rows)
    stretches = InStretches(rows - rows[0], int(rows[-1] - rows[0]) + 1, neighbours.lag)
    return Split(f"into stretches of its order with gaps between them, as {cause}", stretches, rows)


def _of_tracks(data: "ChannelData") -> Split:
    """Tracks that begin with the same channel count as one that is stored several times."""
    table = data.tracks
    assert table is not None
    reached = table.rows != BLOCKED
    copies = first_copies(data)[np.searchsorted(data.rows, table.rows), 0]
    tracks, beginnings = np.unique(table.track[reached], return_index=True)
    _, first, same = np.unique(copies[reached][beginnings], return_index=True, return_inverse=True)
    groups = InGroups(components(len(table.lengths), np.stack([tracks, tracks[first[same]]]))[table.track])
    if groups.suffice:
        return Split("by whole tracks", groups, table.rows, copies)
    how = "into stretches of time with gaps between them, as it has too few tracks to deal them out whole"
    return Split(how, InStretches(table.step, table.lengths[table.track]), table.rows, copies)
