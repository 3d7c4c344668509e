"""Channels of 3GPP TR 38.901 by name, such as "3gpp:umi". They stand wherever a file's channels do."""

import functools
import math
import re
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from raylens.channels.band import subcarrier_frequencies
from raylens.channels.data import DEFAULT_SAMPLES, Antennas, ChannelData, Picks, digest
from raylens.channels.planar import array_of
from raylens.channels.tr38901 import BLOCK, MODELS, SPECIFICATION, Link, block_of_users, sionna_version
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
REVISION = "3gpp 2"  # part of the fingerprint: raise it whenever a seed comes to give other users
SEED_STRIDE = 10**8  # in users, more than any one reading takes
CARRIERS = (0.5e9, 100e9)  # the range of TR 38.901, in Hz
HIGHEST_RURAL_CARRIER = 30e9  # of its rural path loss
WIDEST_BAND, WIDEST_SHARE = 2e9, 0.1  # that it supports: in Hz, and as a share of the carrier
MOST_ANTENNAS, MOST_VALUES = 1024, 2**16  # the second is antennas × subcarriers


@dataclass
class _Population:
    """The users who count as the whole file: a study's three parts, or all of one reading."""

    rows: range = range(POOL)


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
    stream: tuple[int, ...] = (0,)
    population: _Population = field(default_factory=_Population)  # shared with copies, as `plan` sets it

    @property
    def antennas(self) -> int | None:
        return self.array.size if self.array else None

    def following(self, scenario: Scenario) -> Self:
        """The same users at the scenario's carrier, and on its band if it has one."""
        for key, value in self.flagged.items():
            if not math.isclose(getattr(scenario, key), value):
                raise InputError(
                    f"--{key} is {value:g}, but scenario.{key} is {getattr(scenario, key):g}: give only one"
                )
        frequencies = self.frequencies
        if scenario.subcarriers > 1:
            frequencies = tuple(subcarrier_frequencies(scenario.subcarriers, scenario.bandwidth).tolist())
        subcarriers = np.arange(len(frequencies))
        return replace(self, carrier=scenario.carrier, frequencies=frequencies, subcarriers=subcarriers)

    def band_of(self, scenario: Scenario) -> dict[str, float]:
        """The settings that the flags give a scenario. `--wideband` alone keeps a band that it has."""
        if self.wideband and scenario.subcarriers == 1:
            return {"subcarriers": SUBCARRIERS, "bandwidth": DEFAULTS["bandwidth"]} | self.flagged
        return dict(self.flagged)

    def blocks(self, scenario: Scenario) -> list[tuple[Link, tuple[int, ...]]]:
        """The arguments of `block_of_users` that give this pool in a scenario."""
        link = self.following(scenario)._link(array_of(scenario))
        rows = np.arange(POOL) if self.path_loss and not self.keep_scale else self.rows  # all set the scale
        return [(link, (*self.stream, int(number))) for number in np.unique(rows // BLOCK)]

    def file_energy(self, antennas: Antennas) -> float:
        """Under path loss a few near users make the mean, so it is taken over the very users who are drawn.

        Otherwise a fixed set of users stands for all, and one antenna of each polarisation for the array.
        """
        array = self.array_for(antennas)
        if self.path_loss:
            return _mean_energy(self._link(array), self.stream, self.population.rows)
        element = replace(self._link(AntennaArray(1, 1, array.polarisations)), frequencies=(0.0,))
        return array.size / array.polarisations * _mean_energy(element, (0,), range(POOL))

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
        self.population.rows = range(first, first + shape.rows.size)
        return shape._replace(rows=first + np.arange(shape.rows.size).reshape(shape.rows.shape)), antennas

    def take(self, picks: Picks, antennas: Antennas) -> np.ndarray:
        link = self._link(self.array_for(antennas))
        numbers, places = np.divmod(picks.rows, BLOCK)
        h = np.empty((*numbers.shape, link.array.size), np.complex128)
        for number in np.unique(numbers):
            here = numbers == number
            h[here] = block_of_users(link, (*self.stream, int(number)))[places[here], picks.subcarriers[here]]
        return np.multiply(h.swapaxes(1, 2), self.scale(antennas), order="C")

    def _link(self, array: AntennaArray) -> Link:
        return Link(self.model, self.path_loss, array, self.carrier, self.frequencies)

    def _check(self, antennas: Antennas, users: int, option: str) -> None:
        super()._check(antennas, users, option)
        size = self.array_for(antennas).size
        if size > MOST_ANTENNAS or size * len(self.frequencies) > MOST_VALUES:
            raise InputError(
                f"3GPP channels have at most {MOST_ANTENNAS} antennas and {MOST_VALUES:,} antennas × "
                f"subcarriers, not {size} × {len(self.frequencies)}"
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
def _mean_energy(link: Link, stream: tuple[int, ...], rows: range) -> float:
    """Of ‖h_k‖² over these users, the first of whom starts a block, and over the subcarriers."""
    total = 0.0
    for start in rows[::BLOCK]:
        users = block_of_users(link, (*stream, start // BLOCK))[: rows.stop - start]
        total += float(np.sum(np.abs(users.astype(complex)) ** 2))
    return total / (len(rows) * len(link.frequencies))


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
        reading.wideband,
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
