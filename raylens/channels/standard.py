"""Channels of 3GPP TR 38.901 by name, such as "3gpp:umi". They stand wherever a file's channels do."""

import functools
import itertools
import math
import re
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from raylens.channels.band import subcarrier_frequencies
from raylens.channels.data import DEFAULT_SAMPLES, Antennas, ChannelData, Picks, digest
from raylens.channels.file_tracks import FileTracks
from raylens.channels.planar import array_of
from raylens.channels.tr38901 import MODELS, SPECIFICATION, Link, block_of_users, sionna_version
from raylens.config.resolve import check
from raylens.config.settings import Scenario
from raylens.errors import InputError
from raylens.link.lens import AntennaArray

if TYPE_CHECKING:
    from raylens.channels.files.reading import Reading

# What the scenario and the flags leave open.
DEFAULTS: dict[str, Any] = {"antennas": 64, "carrier": 28e9, "bandwidth": 92.16e6}
USERS = 16  # in a sample that is read or solved
SUBCARRIERS = 16  # of a band, unless their number is given
PART_SIZES = {"training": 3000, "validation": 1000, "test": 1000}  # users
POOL = sum(PART_SIZES.values())
USERS_PER_TRACK = 20  # a study of tracks has so many times fewer users, as each takes far longer to draw
FRAMES = 100  # of a track that is read, unless their number is given
REVISION = "3gpp 2"  # part of the fingerprint: raise it whenever a seed comes to give other users
SEED_STRIDE = 10**8  # in users, more than any one reading takes
CARRIERS = (0.5e9, 100e9)  # the range of TR 38.901, in Hz
HIGHEST_RURAL_CARRIER = 30e9  # of its rural path loss
WIDEST_BAND, WIDEST_SHARE = 2e9, 0.1  # that it supports: in Hz, and as a share of the carrier
MOST_ANTENNAS, MOST_VALUES = 1024, 2**16  # the second is antennas × subcarriers
MOST_FRAMES, MOST_TRACK_VALUES = 1000, 2**16  # the second is antennas × frames


@dataclass
class _Population:
    """The users who count as the whole file: a study's three parts, or all of one reading."""

    rows: tuple[range, ...] = (range(POOL),)


@dataclass(kw_only=True, eq=False, repr=False)
class StandardChannels(ChannelData):
    """An endless pool of independent users, who are drawn when they are needed, on any array.

    A study's parts have a random stream of their own for each seed. So no channel that is read or solved
    holds a user on whom a model was trained.
    """

    model: str
    path_loss: bool
    carrier: float  # in Hz
    frequencies: tuple[float, ...]  # of the subcarriers, in Hz from the carrier
    flagged: dict[str, float] = field(default_factory=dict)  # the scenario's settings that flags have fixed
    step: float = 0.0  # how far a user moves from one time step to the next, in metres
    stream: tuple[int, ...] = (0,)
    population: _Population = field(default_factory=_Population)  # shared with copies, as `plan` sets it

    @property
    def antennas(self) -> int | None:
        return self.array.size if self.array else None

    @property
    def stored_subcarriers(self) -> int:
        return len(self.frequencies)

    def following(self, scenario: Scenario) -> Self:
        """The same users at the scenario's carrier, and on its band and its tracks if it has any."""
        for key, value in self.flagged.items():
            if not math.isclose(getattr(scenario, key), value):
                raise InputError(
                    f"--{key} is {value:g}, but scenario.{key} is {getattr(scenario, key):g}: give only one"
                )
        frequencies = self.frequencies
        if scenario.subcarriers > 1:
            frequencies = tuple(subcarrier_frequencies(scenario.subcarriers, scenario.bandwidth).tolist())
        subcarriers = np.arange(len(frequencies))
        still = replace(self, carrier=scenario.carrier, frequencies=frequencies, subcarriers=subcarriers)
        if scenario.frames == 1:
            return still
        starts = np.cumsum([0, *PART_SIZES.values()]).tolist()
        tracks = tuple(range(a, a + (b - a) // USERS_PER_TRACK) for a, b in itertools.pairwise(starts))
        rows = np.intersect1d(self.rows, np.concatenate(tracks))
        return replace(still._moving(scenario), rows=rows, population=_Population(tracks))

    def read_tracks(
        self,
        frames: int | None,
        users: int | None,
        samples: int | None,
        antennas: int | None,
        seed: int,
        speed: float | None = None,
        frame_length: float | None = None,
    ) -> np.ndarray:
        """New users' tracks, (samples, frames, [subcarriers,] beams, users). The default is one sample."""
        given = {"frames": frames, "speed": speed, "frame_length": frame_length}
        motion = {"frames": FRAMES} | {key: value for key, value in given.items() if value is not None}
        moving = self._moving(check(Scenario, motion))
        if moving.time_steps == 1:
            raise InputError(f"a track of {self.name} needs 2 or more frames")
        picks, antennas = moving.plan(antennas, users, 1 if samples is None else samples, seed)
        firsts = moving.subcarriers[:: len(self.frequencies), None]
        return FileTracks(moving).take(Picks(*np.broadcast_arrays(picks.rows[:, None], firsts, 0)), antennas)

    def _moving(self, scenario: Scenario) -> Self:
        if scenario.frames > MOST_FRAMES:
            raise InputError(f"3GPP tracks have at most {MOST_FRAMES:,} frames, not {scenario.frames:,}")
        return replace(
            self,
            time_steps=scenario.frames,
            subcarriers=np.arange(scenario.frames * len(self.frequencies)),
            step=scenario.speed * scenario.frame_length,
        )

    def band_of(self, scenario: Scenario) -> dict[str, float]:
        """The settings that the flags give a scenario. `--wideband` alone keeps a band that it has."""
        if self.wideband and scenario.subcarriers == 1:
            return {"subcarriers": SUBCARRIERS, "bandwidth": DEFAULTS["bandwidth"]} | self.flagged
        return dict(self.flagged)

    def blocks(self, scenario: Scenario) -> list[tuple[Link, tuple[int, ...]]]:
        """The arguments of `block_of_users` that give this pool in a scenario."""
        pool = self.following(scenario)
        link, rows = pool._link(array_of(scenario)), pool.rows
        if self.path_loss and not self.keep_scale:  # all three parts set the scale
            rows = np.concatenate(pool.population.rows)
        return [(link, (*self.stream, int(number))) for number in np.unique(rows // link.block)]

    def file_energy(self, antennas: Antennas) -> float:
        """Under path loss a few near users make the mean, so it is taken over the very users who are drawn.

        Otherwise a fixed set of users stands for all, and one antenna of each polarisation for the array.
        """
        array = self.array_for(antennas)
        if self.path_loss:
            return _mean_energy(self._link(array), self.stream, self.population.rows)
        element = Link(self.model, False, AntennaArray(1, 1, array.polarisations), self.carrier, (0.0,))
        return array.size / array.polarisations * _mean_energy(element, (0,), (range(POOL),))

    def describe(self, antennas: Antennas | None = None) -> str:
        effects = "with" if self.path_loss else "without"
        meaning = (
            "their scale is kept, so the SNR is transmit power over noise power"
            if self.keep_scale
            else "the mean user energy is scaled to 1, so the SNR is that of the mean user served alone with "
            "all power and beams"
        )
        carrier = f"{self.carrier / 1e9:g} GHz"
        if "carrier" not in self.flagged:
            carrier += " unless a scenario sets another carrier"
        return (
            f"{self.name} gives {MODELS[self.model]} users of 3GPP TR 38.901 V{SPECIFICATION} "
            f"({self.reading}), {effects} path loss and shadowing, at {carrier}; {meaning}."
        )

    @property
    def splits_at_random(self) -> bool:
        return True

    def describe_split(self) -> str:
        return "Training, validation and testing each have users of their own, who are drawn independently."

    def split(self, seed: int) -> tuple[Self, Self, Self]:
        parts = np.split(np.arange(POOL), np.cumsum(list(PART_SIZES.values()))[:-1])
        train, validation, test = (
            replace(
                self,
                name=f"the {label} part of {self.name}",
                values_digest=digest(self.fingerprint, label, seed),
                rows=rows,
                stream=(1, seed),
                population=_Population(),
            )
            for label, rows in zip(PART_SIZES, parts, strict=True)
        )
        return train, validation, test

    def plan(
        self, antennas: int | None, users: int | None, samples: int | None, seed: int
    ) -> tuple[Picks, int]:
        """Every sample has new users, and so has every seed."""
        antennas = (self.antennas or DEFAULTS["antennas"]) if antennas is None else antennas
        users = min(USERS, antennas) if users is None else users
        shape = super().plan(antennas, users, DEFAULT_SAMPLES if samples is None else samples, seed)[0]
        if seed >= 2**31:
            raise InputError(f"the seed must be below 2³¹, not {seed}")
        first = POOL + int(seed) * SEED_STRIDE
        self.population.rows = (range(first, first + shape.rows.size),)
        return shape._replace(rows=first + np.arange(shape.rows.size).reshape(shape.rows.shape)), antennas

    def take(self, picks: Picks, antennas: Antennas) -> np.ndarray:
        link = self._link(self.array_for(antennas))
        numbers, places = np.divmod(picks.rows, link.block)
        h = np.empty((*numbers.shape, link.array.size), np.complex128)
        for number in np.unique(numbers):
            here = numbers == number
            h[here] = block_of_users(link, (*self.stream, int(number)))[places[here], picks.subcarriers[here]]
        return np.multiply(h.swapaxes(1, 2), self.scale(antennas), order="C")

    def _link(self, array: AntennaArray) -> Link:
        return Link(
            self.model, self.path_loss, array, self.carrier, self.frequencies, self.time_steps, self.step
        )

    def _check(self, antennas: Antennas, users: int, option: str) -> None:
        super()._check(antennas, users, option)
        size = self.array_for(antennas).size
        if size > MOST_ANTENNAS or size * len(self.frequencies) > MOST_VALUES:
            raise InputError(
                f"3GPP channels have at most {MOST_ANTENNAS} antennas and {MOST_VALUES:,} antennas × "
                f"subcarriers, not {size} × {len(self.frequencies)}"
            )
        if size * self.time_steps > MOST_TRACK_VALUES:
            raise InputError(
                f"3GPP tracks have at most {MOST_TRACK_VALUES:,} antennas × frames, "
                f"not {size} × {self.time_steps}"
            )
        if not CARRIERS[0] <= self.carrier <= CARRIERS[1]:
            raise InputError(f"TR 38.901 holds for carriers from 0.5e9 to 100e9 Hz, not {self.carrier:g}")
        if self.model == "rma" and self.carrier > HIGHEST_RURAL_CARRIER:
            raise InputError(
                f"TR 38.901's rural model holds for carriers up to 30e9 Hz, not {self.carrier:g}"
            )
        bandwidth, widest = _bandwidth(self.frequencies), min(WIDEST_BAND, WIDEST_SHARE * self.carrier)
        if bandwidth > widest:
            raise InputError(
                "TR 38.901 holds for a bandwidth of up to 10% of the carrier and 2e9 Hz, "
                f"which is {widest:g} Hz here, not {bandwidth:g}"
            )

    def subset(self, rows: np.ndarray) -> Self:
        return replace(self, rows=rows)

    def _contents(self) -> str:
        return f"{MODELS[self.model]} users"


@functools.cache
def _mean_energy(link: Link, stream: tuple[int, ...], rows: tuple[range, ...]) -> float:
    """Of ‖h_k‖² over these users, their frames and their subcarriers."""
    numbers, places = np.divmod(np.concatenate(rows), link.block)
    total = 0.0
    for number in np.unique(numbers):
        users = block_of_users(link, (*stream, int(number)))[places[numbers == number]]
        total += float(np.sum(np.abs(users.astype(complex)) ** 2))
    return total / (len(numbers) * link.frames * len(link.frequencies))


def _bandwidth(frequencies: tuple[float, ...]) -> float:
    """In Hz, of the band that has these subcarriers. It is 0 for a single one."""
    return round((frequencies[1] - frequencies[0]) * len(frequencies), 3) if len(frequencies) > 1 else 0.0


def standard_channels(name: str, keep_scale: bool, reading: "Reading", has_layout: bool) -> StandardChannels:
    """The channels of this name, under a file's flags. `has_layout` is for --axes and --variable."""
    if has_layout or reading.user_antenna:
        raise InputError(f"{name} is drawn and not stored: leave out --axes, --variable and --user-antenna")
    array, carrier, frequencies, wideband = (
        reading.array,
        reading.carrier,
        reading.frequencies,
        bool(reading.wideband),
    )
    name = name.strip().lower()
    named = re.fullmatch(rf"3gpp:({'|'.join(MODELS)})(\+path[-_]?loss)?", name)
    if not named:
        known = ", ".join(f"3gpp:{model}" for model in MODELS)
        raise InputError(f"unknown channels {name!r}: choose from {known}, and add +pathloss for path loss")
    model, path_loss, version = named[1], bool(named[2]), sionna_version()
    flagged: dict[str, float] = {} if carrier is None else {"carrier": float(carrier)}
    if wideband and len(frequencies) > 1:
        flagged |= {"subcarriers": len(frequencies), "bandwidth": _bandwidth(frequencies)}
    elif wideband:
        frequencies = tuple(subcarrier_frequencies(SUBCARRIERS, DEFAULTS["bandwidth"]).tolist())
    series = version.split(".")[:2]  # another series of Sionna may draw other users
    return StandardChannels(
        name=f"3gpp:{model}+pathloss" if path_loss else f"3gpp:{model}",
        values_digest=digest(REVISION, model, path_loss, keep_scale, array, flagged, frequencies, series),
        reading=f"drawn with Sionna {version}",
        convention="y = Hx, so the values are conjugated",
        keep_scale=keep_scale,
        rows=np.arange(POOL),
        subcarriers=np.arange(len(frequencies)),
        array=array,
        wideband=wideband,
        model=model,
        path_loss=path_loss,
        carrier=flagged.get("carrier", DEFAULTS["carrier"]),
        frequencies=frequencies,
        flagged=flagged,
    )
