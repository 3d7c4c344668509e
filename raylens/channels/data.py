"""A user's channels once they are understood: what they hold, how they split and how samples are drawn."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from raylens.channels.planar import beamspace_on_array
from raylens.channels.split import Split, find_split
from raylens.channels.tracks_table import BLOCKED, TrackTable
from raylens.errors import InputError
from raylens.link.lens import AntennaArray

DEFAULT_ANTENNAS = 256
DEFAULT_USERS = 20
DEFAULT_SAMPLES = 500
MAX_ANTENNAS = 16_384
MAX_PICKS = 2**25  # samples × users in one draw
_RENDER_VALUES = 2**21
_COMPARED_ANTENNAS = 64  # on which users who are given by their paths are compared with one another

Antennas = int | AntennaArray  # a number alone leaves the arrangement to the file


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
    values_digest: str  # of the stored values as they are understood, whatever the file's name and format
    reading: str  # how the file was read, in words
    keep_scale: bool
    rows: np.ndarray  # those that may be drawn
    subcarriers: np.ndarray = field(default_factory=lambda: np.zeros(1, np.intp))
    notes: tuple[str, ...] = ()  # what was left out, and what looks wrong
    estimates: "ChannelData | None" = None  # the user's own, of the same channels
    convention: str = "y = Hᴴx, so the values are taken as they are"
    array: AntennaArray | None = None  # None for one row
    time_steps: int = 1  # which count among the subcarriers, as step × subcarriers + subcarrier
    wideband: bool = False  # whether the user wants a sample's subcarriers kept together
    tracks: TrackTable | None = None  # of a pool in which each row is one user at one time step
    convention_assumed: bool = False  # neither the file nor --axes says which it is
    pilot_noise: float = 0.0  # stated to be on each entry, as a share of the mean true user's energy

    def __setstate__(self, state: dict[str, Any]) -> None:
        """RLlib's checkpoints pickle channels, and a stored one may lack a field."""
        made = {one.name: one.default_factory() for one in fields(self) if one.default_factory is not MISSING}
        self.__dict__.update(made | {"values_digest": state.get("fingerprint")} | state)

    @cached_property
    def fingerprint(self) -> str:
        """Of everything in the file that decides the channels that are drawn, and their split."""
        details = self._details()
        return digest(self.values_digest, *details) if details else self.values_digest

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

    @property
    def takes_any_band(self) -> bool:
        """Whether these are paths at one frequency, which a scenario may render on a band of its own."""
        return self.has_paths and len(self.subcarriers) == 1

    @property
    def stored_subcarriers(self) -> int:
        """On each time step, the empty ones included."""
        return int(self.subcarriers.max()) + 1

    def __len__(self) -> int:
        """Users in a pool, or ready samples (one for each subcarrier)."""
        return len(self.rows) * (1 if self.users is None else len(self.subcarriers))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {self._contents()}>"

    @abstractmethod
    def file_energy(self, antennas: Antennas) -> float:
        """The mean of ‖h_k‖² over the whole file, in the file's units."""

    def array_for(self, antennas: Antennas) -> AntennaArray:
        """The array behind the channels that are drawn at this size."""
        return antennas if isinstance(antennas, AntennaArray) else self.array or AntennaArray(1, antennas)

    def noise_share(self) -> float:
        """The energy of the pilots' noise in a user's vector, over the mean true user's. Paths hold none."""
        return 0.0

    def scale(self, antennas: Antennas) -> float:
        """The factor from the file's values to the channels that are drawn."""
        if self.keep_scale:
            return 1.0
        return float((self.file_energy(antennas) / (1 + self.noise_share())) ** -0.5)

    def describe(self, antennas: Antennas | None = None) -> str:
        """One sentence for reports: the content, its original scale and what the SNR is relative to."""
        antennas = self.antennas or antennas or DEFAULT_ANTENNAS
        energy = self.file_energy(antennas)
        level = f"{energy:.3g} ({round(10 * np.log10(energy), 1) + 0.0:.1f} dB)"
        if self.has_paths:
            array = self.array_for(antennas)
            level += f" at {array.size} antennas" if array.is_linear else f" on {array}"
        meaning = (
            "is kept, so the SNR is transmit power over noise power, before the file's path loss"
            if self.keep_scale
            else "is scaled to 1, so the SNR is that of the mean user served alone with all power and beams"
        )
        if not self.keep_scale and (share := self.noise_share()):
            meaning = f"is {share / (1 + share):.0%} pilot noise, and the rest {meaning}"
        notes = "".join(f"; {note}" for note in self.notes)
        return (
            f"{self.name} holds {self._contents()} ({self.reading}); "
            f"its mean user energy of {level} {meaning}{notes}."
        )

    def split(self, seed: int) -> tuple[Self, Self, Self]:
        """Training, validation and test parts, 60/20/20. Copies and neighbouring time steps stay together."""
        parts = self._split.apply(self, _generator(seed))
        if self.estimates is not None:
            for part, estimates in zip(
                parts, self._split.apply(self.estimates, _generator(seed)), strict=True
            ):
                part.estimates = estimates
        for part, label in zip(parts, ("training", "validation", "test"), strict=True):
            part.name, part.values_digest = (
                f"the {label} part of {self.name}",
                digest(self.fingerprint, label, seed),
            )
        train, validation, test = parts
        return train, validation, test

    @property
    def splits_at_random(self) -> bool:
        """Whether no rows belong together, so that `split` deals them all out one by one."""
        return self._split.is_random(self)

    def describe_split(self) -> str:
        """One sentence for reports."""
        return f"For training, validation and testing it was split 60/20/20 {self._split.how}."

    @cached_property
    def _split(self) -> Split:
        return find_split(self)

    def shapes(self, rows: np.ndarray, subcarrier: int) -> np.ndarray:
        """These rows' channels with unit norm, to compare users by: (rows, users of a row, beams)."""
        picks = _picks(rows[:, None], np.array(subcarrier), np.arange(self.users or 1))
        return _unit(self.take(picks, self.antennas or _COMPARED_ANTENNAS).swapaxes(1, 2))

    def as_pool(self, by_step: bool) -> Self:
        """With a row for each user of a ready sample, and if asked, for each time step of that user."""
        return self

    def check(self, antennas: Antennas, users: int) -> None:
        """Raises InputError unless samples of this size can be drawn."""
        self._check(antennas, users, "--set scenario.{}={}")

    def draw(self, rng: np.random.Generator, samples: int, antennas: Antennas, users: int) -> np.ndarray:
        """Random samples of distinct users on one subcarrier. Returns (samples, beams, users).

        Within a call, no ready sample repeats until all have been used.
        """
        self.check(antennas, users)
        return self.take(self._pick(rng, samples, users), antennas)

    def draw_picks(self, rng: np.random.Generator, samples: int, users: int) -> Picks:
        """Where `draw` takes its channels from, given the same generator."""
        return self._pick(rng, samples, users)

    def draw_paths(
        self, rng: np.random.Generator, samples: int, users: int, antennas: int = DEFAULT_ANTENNAS
    ) -> tuple[np.ndarray, np.ndarray]:
        """The paths behind `draw`, given the same generator and `antennas` (on which the scale depends).

        Returns gains and directions, each (samples, users, paths), strongest first and padded with zeros.
        """
        if self.has_paths and not self.array_for(antennas).is_linear:
            raise InputError(f"{self.name} is seen by {self.array}, but this needs a linear array")
        return self.draw_planar_paths(rng, samples, users, antennas)[:2]

    def draw_planar_paths(
        self, rng: np.random.Generator, samples: int, users: int, antennas: Antennas
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Like `draw_paths` on any array: gains, directions along a row, and vertical directions."""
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
    def take(self, picks: Picks, antennas: Antennas) -> np.ndarray:
        """The picked channels, scaled. Returns (samples, beams, users)."""

    @abstractmethod
    def subset(self, rows: np.ndarray) -> Self:
        """These rows alone, on the whole file's scale."""

    @abstractmethod
    def _contents(self) -> str: ...

    def _details(self) -> list[object]:
        """What the fingerprint covers beyond the values."""
        details: list[object] = []
        if self.time_steps > 1:
            details += ["time steps", self.time_steps]
        if self.tracks is not None:
            details += ["tracks", self.tracks.rows, self.tracks.lengths]
        if self.estimates is not None and self.estimates.fingerprint != self.estimates.values_digest:
            details += ["estimates", self.estimates.fingerprint]
        return details

    def _pool_contents(self) -> str:
        if self.tracks is None:
            return f"a pool of {len(self.rows)} users"
        return f"{len(self.tracks.lengths)} track(s) of up to {self.tracks.lengths.max()} time steps"

    def _check(self, antennas: Antennas, users: int, option: str) -> None:
        if isinstance(antennas, AntennaArray):
            if self.antennas == antennas.size and (own := self.array_for(antennas.size)) != antennas:
                raise InputError(f"{self.name} is read for {own}, not {antennas}; check --array")
            antennas = antennas.size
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

    @property
    def stored_subcarriers(self) -> int:
        return self.vectors.shape[1] // self.time_steps

    def file_energy(self, antennas: Antennas) -> float:
        return self.energy

    def noise_share(self) -> float:
        return self.pilot_noise * self.antennas

    def take(self, picks: Picks, antennas: Antennas) -> np.ndarray:
        return _as_samples(self.vectors[tuple(picks)], self.scale(antennas))

    def as_pool(self, by_step: bool) -> Self:
        _, subcarriers, slots, beams = self.vectors.shape
        picks = _picks(self.rows[:, None, None], np.arange(subcarriers), np.arange(slots)[:, None])
        vectors = self.vectors[tuple(picks)].reshape(-1, subcarriers, 1, beams)
        pool = replace(self, vectors=vectors, rows=np.arange(len(vectors)), pooled=True)
        if not by_step:
            return pool
        steps, places = map(np.unique, np.divmod(self.subcarriers, self.stored_subcarriers))
        grid = np.arange(len(vectors) * self.time_steps).reshape(len(vectors), -1)
        tracks = TrackTable.of_grid(np.where(np.isin(np.arange(self.time_steps), steps), grid, BLOCKED))
        vectors = vectors.reshape(grid.size, -1, 1, beams)
        return replace(
            pool, vectors=vectors, rows=tracks.reached, subcarriers=places, time_steps=1, tracks=tracks
        )

    def subset(self, rows: np.ndarray) -> Self:
        if isinstance(self.vectors, np.ndarray):  # a copy, so that a part travels without the others
            return replace(self, vectors=self.vectors[rows], rows=np.arange(len(rows)))
        return replace(self, rows=rows)

    def _contents(self) -> str:
        held = self._pool_contents() if self.pooled else f"{len(self.rows)} samples of {self.users} users"
        steps, places = map(np.unique, np.divmod(self.subcarriers, self.stored_subcarriers))
        subcarriers = f" on {len(places)} subcarriers" if len(places) > 1 else ""
        time = f" at {len(steps)} time steps" if self.time_steps > 1 else ""
        return f"{held} and {self.antennas} beams{subcarriers}{time}"


@dataclass(kw_only=True, eq=False, repr=False)
class PathData(ChannelData):
    """A pool of users given by their paths. Every split keeps all paths, since they set the scale."""

    gains: np.ndarray  # (users of the file, paths), strongest first, for y = Hᴴx
    directions: np.ndarray  # along a row
    vertical: np.ndarray | float = 0.0
    delays: np.ndarray | float = 0.0  # in seconds
    frequencies: tuple[float, ...] = (0.0,)  # of the subcarriers, in Hz from the carrier
    carrier: float = np.inf  # in Hz; an infinite one gives no squint
    _rendered: dict[AntennaArray, tuple[np.ndarray, float]] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_rendered": {}}

    @property
    def antennas(self) -> int | None:
        return self.array.size if self.array else None

    @property
    def has_paths(self) -> bool:
        return True

    def file_energy(self, antennas: Antennas) -> float:
        return self._render(self.array_for(antennas))[1]

    def take(self, picks: Picks, antennas: Antennas) -> np.ndarray:
        pool = self._render(self.array_for(antennas))[0]
        vectors = pool[np.searchsorted(self.rows, picks.rows), picks.subcarriers]
        return _as_samples(vectors, self.scale(antennas))

    def draw_planar_paths(
        self, rng: np.random.Generator, samples: int, users: int, antennas: Antennas
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self.check(antennas, users)
        return self.paths_at(self._pick(rng, samples, users), antennas)

    def paths_at(self, picks: Picks, antennas: Antennas) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Scaled gains, directions along a row, and vertical directions, each (samples, users, paths)."""
        gains, directions, vertical = self._paths(picks.rows, picks.subcarriers)
        return gains * self.scale(antennas), directions, vertical

    def shapes(self, rows: np.ndarray, subcarrier: int) -> np.ndarray:
        """Without rendering the whole file on every subcarrier."""
        paths = self._paths(rows[:, None], np.full((len(rows), 1), subcarrier))
        return _unit(beamspace_on_array(self.array_for(_COMPARED_ANTENNAS), *paths).swapaxes(1, 2))

    def _details(self) -> list[object]:
        """A scenario may render the paths on a band of its own, and then their delays count."""
        if not np.any(self.delays):
            return super()._details()
        return [*super()._details(), "delays", np.asarray(self.delays) + 0.0]

    def _paths(self, rows: np.ndarray, subcarriers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Gains on these subcarriers, and both directions, each (*rows.shape, paths)."""
        gains, directions, vertical, delays = (
            np.broadcast_to(values, self.gains.shape)[rows]
            for values in (self.gains, self.directions, self.vertical, self.delays)
        )
        if any(self.frequencies):  # a delay is e^(−2πj f τ) in y = Hx, and the gains are conjugated
            gains = gains * np.exp(2j * np.pi * np.array(self.frequencies)[subcarriers, None] * delays)
            stretch = 1 + np.array(self.frequencies)[subcarriers, None] / self.carrier
            directions, vertical = directions * stretch, vertical * stretch
        return gains, directions, vertical

    def delays_at(self, picks: Picks) -> np.ndarray:
        """Those of `paths_at`, in seconds."""
        return np.broadcast_to(self.delays, self.gains.shape)[picks.rows]

    def _render(self, array: AntennaArray) -> tuple[np.ndarray, float]:
        """This part's (users, subcarriers, beams) and the whole file's mean energy; paths interfere."""
        if array not in self._rendered:
            (users, paths), subcarriers = self.gains.shape, len(self.frequencies)
            if users * subcarriers * array.size > 2**28:
                raise InputError(f"{self.name} needs over 4 GiB at {array.size} antennas; use fewer users")
            h = np.empty((users * subcarriers, array.size), np.complex128)
            step = max(1, _RENDER_VALUES // (paths * array.size))
            for start in range(0, len(h), step):
                index = np.divmod(np.arange(start, min(start + step, len(h)))[:, None], subcarriers)
                h[start : start + step] = beamspace_on_array(array, *self._paths(*index))[..., 0]
            energy = np.vdot(h, h).real / (np.count_nonzero(self.gains[:, 0]) * subcarriers)
            if not energy > 0:
                raise InputError(f"the paths in {self.name} cancel, so that no user has a channel")
            self._rendered[array] = h.reshape(users, subcarriers, -1)[self.rows], float(energy)
        return self._rendered[array]

    def subset(self, rows: np.ndarray) -> Self:
        return replace(self, rows=rows)

    def _contents(self) -> str:
        subcarriers = f", on {len(self.subcarriers)} subcarriers" if len(self.subcarriers) > 1 else ""
        return f"{self._pool_contents()} with up to {self.gains.shape[1]} paths each{subcarriers}"


def digest(*parts: object) -> str:
    """A short fingerprint of arrays' bytes and of other values' text."""
    state = hashlib.sha256()
    for part in parts:
        state.update(part.tobytes() if isinstance(part, np.ndarray) else f"{part}\n".encode())
    return state.hexdigest()[:16]


def _as_samples(vectors: np.ndarray, scale: float) -> np.ndarray:
    return np.multiply(vectors.swapaxes(1, 2), scale, order="C")


def _unit(vectors: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(norms > 0, norms, 1)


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
