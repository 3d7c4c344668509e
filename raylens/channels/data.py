"""A user's channels once they are understood: what they hold, how they split and how samples are drawn."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from raylens.channels.paths import beamspace_from_paths
from raylens.errors import InputError

DEFAULT_ANTENNAS = 256
DEFAULT_USERS = 20
DEFAULT_SAMPLES = 500
MAX_ANTENNAS = 16_384
MAX_PICKS = 2**25  # samples × users in one draw


class Picks(NamedTuple):
    """Where each user of each sample comes from. All three are (samples, users).

    A row is a user of a pool, or a ready sample. A slot is a user within a ready sample, and 0 in a pool.
    """

    rows: np.ndarray
    subcarriers: np.ndarray
    slots: np.ndarray

    def part(self, start: int, stop: int) -> "Picks":
        return Picks(*(indices[start:stop] for indices in self))


class Vectors(Protocol):
    """Beamspace channels (rows, subcarriers, slots, beams): an array, or a file that is indexed like one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: Any, /) -> np.ndarray: ...


@dataclass(kw_only=True, eq=False, repr=False)
class ChannelData(ABC):
    """Channels from a file. The file has one scale, which its splits share."""

    name: str
    fingerprint: str  # of the values as understood, whatever the file's name and format
    reading: str  # how the file was read, in words
    keep_scale: bool
    rows: np.ndarray  # those that may be drawn
    subcarriers: np.ndarray = field(default_factory=lambda: np.zeros(1, np.intp))
    notes: tuple[str, ...] = ()  # what was left out, and what looks wrong
    estimates: "ChannelData | None" = None  # the user's own, of the same channels

    @property
    @abstractmethod
    def antennas(self) -> int | None:
        """None for paths, which can be rendered at any array size."""

    @property
    def users(self) -> int | None:
        """Users in each ready sample; None for a pool."""
        return None

    @property
    def has_paths(self) -> bool:
        return False

    def __len__(self) -> int:
        """Users in a pool, or ready samples (one for each subcarrier)."""
        return len(self.rows) * (1 if self.users is None else len(self.subcarriers))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {self._contents()}>"

    @abstractmethod
    def file_energy(self, antennas: int) -> float:
        """The mean of ‖h_k‖² over the whole file, in the file's units."""

    def scale(self, antennas: int) -> float:
        """The factor from the file's values to the channels that are drawn."""
        return 1.0 if self.keep_scale else float(self.file_energy(antennas) ** -0.5)

    def describe(self, antennas: int | None = None) -> str:
        """One sentence for reports: the content, its original scale and what the SNR is relative to."""
        antennas = self.antennas or antennas or DEFAULT_ANTENNAS
        energy = self.file_energy(antennas)
        level = f"{energy:.3g} ({round(10 * np.log10(energy), 1) + 0.0:.1f} dB)"
        if self.has_paths:
            level += f" at {antennas} antennas"
        meaning = (
            "is kept, so the SNR is transmit power over noise power, before the file's path loss"
            if self.keep_scale
            else "is scaled to 1, so the SNR is that of the mean user served alone with all power and beams"
        )
        notes = "".join(f"; {note}" for note in self.notes)
        return (
            f"{self.name} holds {self._contents()} ({self.reading}); "
            f"its mean user energy of {level} {meaning}{notes}."
        )

    def split(self, seed: int) -> tuple[Self, Self, Self]:
        """Training, validation and test parts, 60/20/20: by user for a pool, by sample for ready samples."""
        if len(self.rows) < 3:
            unit = (
                "user(s)" if self.users is None else "sample(s); leave out the sample axis to pool its users"
            )
            raise InputError(
                f"a three-way split needs 3 or more, but {self.name} has {len(self.rows)} {unit}"
            )
        held = max(1, round(len(self.rows) / 5))
        parts = np.split(_generator(seed).permutation(self.rows), [-2 * held, -held])
        train, validation, test = (
            replace(
                self._subset(np.sort(rows)),
                name=f"the {label} part of {self.name}",
                fingerprint=digest(self.fingerprint, label, seed),
            )
            for label, rows in zip(("training", "validation", "test"), parts, strict=True)
        )
        return train, validation, test

    def check(self, antennas: int, users: int) -> None:
        """Raises InputError unless samples of this size can be drawn."""
        self._check(antennas, users, "--set scenario.{}={}")

    def draw(self, rng: np.random.Generator, samples: int, antennas: int, users: int) -> np.ndarray:
        """Random samples of distinct users on one subcarrier. Returns (samples, beams, users).

        Within a call, no ready sample repeats until all have been used.
        """
        self.check(antennas, users)
        return self.take(self._pick(rng, samples, users), antennas)

    def draw_paths(
        self, rng: np.random.Generator, samples: int, users: int, antennas: int = DEFAULT_ANTENNAS
    ) -> tuple[np.ndarray, np.ndarray]:
        """The paths behind `draw`, given the same generator and `antennas` (on which the scale depends).

        Returns gains and directions, each (samples, users, paths), strongest first and padded with zeros.
        """
        raise InputError(f"{self.name} holds channel vectors without their paths; this needs a path list")

    def plan(
        self, antennas: int | None, users: int | None, samples: int | None, seed: int
    ) -> tuple[Picks, int]:
        """What reading or solving the file covers, with defaults filled in. Returns picks and antennas.

        Ready samples, and a pool that is exactly one sample, keep the file's order.
        """
        if antennas is None:
            antennas = self.antennas or DEFAULT_ANTENNAS
        if users is None:
            users = self.users or min(DEFAULT_USERS, len(self), antennas)
        self._check(antennas, users, "--{} {}")
        if samples is not None:
            _check_count("samples", samples, MAX_PICKS // users)
        rng = _generator(seed)
        if self.users is not None:
            if samples is not None and samples > len(self):
                raise InputError(f"{self.name} has {len(self)} samples, not {samples}; ask for fewer")
            return self._ready(rng, np.arange(samples or len(self)), users), antennas
        if users == len(self) and (samples is None or samples <= len(self.subcarriers)):
            return _picks(self.rows, self.subcarriers[:samples, None], 0), antennas
        return self._pick(rng, samples or DEFAULT_SAMPLES, users), antennas

    @abstractmethod
    def take(self, picks: Picks, antennas: int) -> np.ndarray:
        """The picked channels, scaled. Returns (samples, beams, users)."""

    @abstractmethod
    def _subset(self, rows: np.ndarray) -> Self: ...

    @abstractmethod
    def _contents(self) -> str: ...

    def _check(self, antennas: int, users: int, option: str) -> None:
        _check_count("antennas", antennas, MAX_ANTENNAS)
        _check_count("users", users, MAX_PICKS)
        if self.antennas not in (None, antennas):
            fix = option.format("antennas", self.antennas)
            raise InputError(f"{self.name} has {self.antennas} antennas, not {antennas}; use {fix}")
        available = self.users or len(self)
        if users > available:
            each = "" if self.users is None else " in each sample"
            fix = option.format("users", available)
            raise InputError(f"{self.name} has {available} users{each}, not {users}; use {fix} or fewer")

    def _pick(self, rng: np.random.Generator, samples: int, users: int) -> Picks:
        if self.users is None:
            rows = self.rows[_subsets(rng, len(self.rows), samples, users)]
            return _picks(rows, self.subcarriers[rng.integers(len(self.subcarriers), size=(samples, 1))], 0)
        rounds = _subsets(rng, len(self), -(-samples // len(self)), min(samples, len(self)))
        return self._ready(rng, rounds.ravel()[:samples], users)

    def _ready(self, rng: np.random.Generator, order: np.ndarray, users: int) -> Picks:
        assert self.users is not None
        rows, subcarriers = np.divmod(order[:, None], len(self.subcarriers))
        whole = users == self.users
        slots = np.arange(users) if whole else np.sort(_subsets(rng, self.users, len(order), users))
        return _picks(self.rows[rows], self.subcarriers[subcarriers], slots)


@dataclass(kw_only=True, eq=False, repr=False)
class VectorData(ChannelData):
    """Channel vectors of one array size: a pool of users, or ready samples."""

    vectors: Vectors
    pooled: bool
    energy: float

    @property
    def antennas(self) -> int:
        return self.vectors.shape[3]

    @property
    def users(self) -> int | None:
        return None if self.pooled else self.vectors.shape[2]

    def file_energy(self, antennas: int) -> float:
        return self.energy

    def take(self, picks: Picks, antennas: int) -> np.ndarray:
        return _as_samples(self.vectors[tuple(picks)], self.scale(antennas))

    def _subset(self, rows: np.ndarray) -> Self:
        if isinstance(self.vectors, np.ndarray):  # a copy, so that a part travels without the others
            return replace(self, vectors=self.vectors[rows], rows=np.arange(len(rows)))
        return replace(self, rows=rows)

    def _contents(self) -> str:
        rows = len(self.rows)
        held = f"a pool of {rows} users" if self.pooled else f"{rows} samples of {self.users} users"
        subcarriers = f" on {len(self.subcarriers)} subcarriers" if len(self.subcarriers) > 1 else ""
        return f"{held} and {self.antennas} beams{subcarriers}"


@dataclass(kw_only=True, eq=False, repr=False)
class PathData(ChannelData):
    """A pool of users given by their paths. Every split keeps all paths, since they set the scale."""

    gains: np.ndarray  # (users of the file, paths), strongest first
    directions: np.ndarray
    _rendered: dict[int, tuple[np.ndarray, float]] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_rendered": {}}

    @property
    def antennas(self) -> None:
        return None

    @property
    def has_paths(self) -> bool:
        return True

    def file_energy(self, antennas: int) -> float:
        return self._render(antennas)[1]

    def take(self, picks: Picks, antennas: int) -> np.ndarray:
        pool = self._render(antennas)[0]
        return _as_samples(pool[np.searchsorted(self.rows, picks.rows)], self.scale(antennas))

    def draw_paths(
        self, rng: np.random.Generator, samples: int, users: int, antennas: int = DEFAULT_ANTENNAS
    ) -> tuple[np.ndarray, np.ndarray]:
        self.check(antennas, users)
        rows = self._pick(rng, samples, users).rows
        return self.gains[rows] * self.scale(antennas), self.directions[rows]

    def _render(self, antennas: int) -> tuple[np.ndarray, float]:
        """This part's users (users, beams) and the whole file's mean energy; nearby paths interfere."""
        if antennas not in self._rendered:
            if len(self.gains) * antennas > 2**28:
                raise InputError(f"{self.name} needs over 4 GiB at {antennas} antennas; use fewer users")
            h = beamspace_from_paths(self.gains[:, None], self.directions[:, None], antennas)[..., 0]
            energy = np.vdot(h, h).real / np.count_nonzero(self.gains[:, 0])
            if not energy > 0:
                raise InputError(f"the paths in {self.name} cancel, so that no user has a channel")
            self._rendered[antennas] = h[self.rows], float(energy)
        return self._rendered[antennas]

    def _subset(self, rows: np.ndarray) -> Self:
        return replace(self, rows=rows)

    def _contents(self) -> str:
        return f"a pool of {len(self)} users with up to {self.gains.shape[1]} paths each"


def digest(*parts: object) -> str:
    """A short fingerprint of arrays' bytes and of other values' text."""
    state = hashlib.sha256()
    for part in parts:
        state.update(part.tobytes() if isinstance(part, np.ndarray) else f"{part}\n".encode())
    return state.hexdigest()[:16]


def _as_samples(vectors: np.ndarray, scale: float) -> np.ndarray:
    return np.multiply(vectors.swapaxes(1, 2), scale, order="C")


def _picks(rows: np.ndarray, subcarriers: np.ndarray, slots: np.ndarray | int) -> Picks:
    return Picks(*np.broadcast_arrays(rows, subcarriers, slots))


def _subsets(rng: np.random.Generator, population: int, count: int, size: int) -> np.ndarray:
    chosen = np.empty((count, size), np.intp)
    for row in chosen:
        row[:] = rng.choice(population, size, replace=False)
    return chosen


def _check_count(name: str, value: int, limit: int) -> None:
    if not isinstance(value, int | np.integer) or not 1 <= value <= limit:
        raise InputError(f"{name} must be a whole number from 1 to {limit}, not {value!r}")


def _generator(seed: int) -> np.random.Generator:
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    return np.random.default_rng(seed)
