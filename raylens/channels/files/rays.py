"""Rays from any ray tracer's file, and the pool of users that they make."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from raylens.channels.data import MAX_PICKS, PathData, digest
from raylens.channels.files.messages import listed
from raylens.channels.files.ray_phases import completed_phases, delay_phase
from raylens.channels.files.reading import Reading
from raylens.channels.tracks_table import BLOCKED, TrackTable, interleaved_tracks
from raylens.errors import InputError

MAX_PATH_SLOTS = 2**25  # users × the most paths of any user
LONGEST_DELAY = 0.01  # in seconds; beyond it, delays are in another unit
MOST_UNNAMED_RAYS = 32  # that are taken for one user's where nothing says whose they are
FULL_TURN = 6.3  # 2π, as it may be rounded

# The ranges catch other layouts and units.
_RANGES = {
    "power": (-1000, 200, "dBm"),
    "phase": (-np.inf, np.inf, "degrees"),
    "delay": (0, np.inf, "seconds"),
    "azimuth": (-360, 360, "degrees"),
    "elevation": (-90.001, 90.001, "degrees from the horizon, or 90° less the zenith angle"),
}


class Listing(NamedTuple):
    """The users of one file."""

    users: int
    unseen: int | None = None  # where its format cannot show whether one more stands, who has no paths


@dataclass(frozen=True)
class Rays:
    """One entry in each array for each ray. The gains are the physical ones, those of y = Hx."""

    kind: str  # the format, in words
    users: int
    owners: np.ndarray  # each ray's user, from 0
    power: np.ndarray  # dBm
    phase: np.ndarray | None  # degrees
    delay: np.ndarray | None  # seconds
    azimuth: np.ndarray  # of departure, in degrees from x towards y
    elevation: np.ndarray  # of departure, in degrees above the horizon
    notes: tuple[str, ...] = ()
    source: str = ""  # the transmitter as --variable would name it, if the file does
    tracks: TrackTable | None = None  # among the users, if the file has times
    unnamed: bool = False  # nothing says whose the rays are, so they are one user's
    sure_of_degrees: bool = True  # False if people may have typed the directions under no unit's name
    partial_phases: bool = False  # the format's phases may lack those of the delays
    listings: tuple[Listing, ...] = ()  # of each file, unless it is one that shows all its users


def join_rays(path: Path, parts: Sequence[Rays]) -> Rays:
    """The users of several files, one file after another."""
    if len({(part.kind, part.phase is None, part.delay is None) for part in parts if len(part.owners)}) > 1:
        raise InputError(f"{path} has rays in several formats; choose one with a pattern")
    if len(sources := list(dict.fromkeys(part.source for part in parts if part.source))) > 1:
        raise InputError(
            f"{path} has rays of {len(sources)} transmitters; choose one, as in "
            f"--variable {shlex.quote(sources[0])}"
        )
    firsts = np.cumsum([0, *(part.users for part in parts)])
    owners = np.concatenate([part.owners + first for part, first in zip(parts, firsts, strict=False)])
    columns: dict[str, Any] = {}
    for name in _RANGES:
        arrays = [getattr(part, name) for part in parts if len(part.owners)] or [np.empty(0)]
        columns[name] = arrays[0] if arrays[0] is None else np.concatenate(arrays)
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    tracks = None
    if any(part.tracks for part in parts):
        tables = [part.tracks or TrackTable.of_grid(np.arange(part.users)[:, None]) for part in parts]
        tracks = TrackTable.joined(tables, firsts[:-1].tolist())
    return Rays(
        parts[0].kind,
        int(firsts[-1]),
        owners,
        notes=notes,
        tracks=tracks,
        unnamed=len(parts) == 1 and parts[0].unnamed,
        sure_of_degrees=parts[0].sure_of_degrees,
        partial_phases=parts[0].partial_phases,
        listings=tuple(one for part in parts for one in part.listings or [Listing(part.users)]),
        **columns,
    )


def check_slots(path: Path, users: int, paths: int) -> None:
    if users * paths > MAX_PATH_SLOTS:
        raise InputError(f"{path}: {users} users × {paths} paths is over {MAX_PATH_SLOTS:,}")


def path_data(path: Path, rays: Rays, keep_scale: bool, reading: Reading) -> PathData:
    """A ray of physical gain g = 10^((power − 30)/20) e^(j·phase) adds conj(g) a(ψ) ⊗ a(φ) to its user's h.

    The array stands upright, with its elements half a wavelength apart. So φ = ½ sin(azimuth − facing)
    cos(elevation) along a row, and ψ = ½ sin(elevation) up a column.
    """
    _check(path, rays, reading)
    _check_units(path, rays, reading)
    rays = _with_phases(path, _with_usable_delays(rays), reading)
    assert rays.phase is not None
    counts = np.bincount(rays.owners, minlength=rays.users)
    check_slots(path, rays.users, counts.max())
    present = np.arange(counts.max()) < counts[:, None]
    order = np.lexsort((-rays.power, rays.owners))
    power, azimuth, elevation = rays.power[order], rays.azimuth[order] - reading.facing, rays.elevation[order]
    delay = np.zeros(len(order)) if rays.delay is None else rays.delay[order]
    phase = rays.phase[order]

    def padded(values: np.ndarray) -> np.ndarray:
        table = np.zeros(present.shape, values.dtype)
        table[present] = values
        return table

    gains = 10 ** ((power - 30) / 20) * np.exp(1j * np.radians(phase))
    array, tracks = reading.array, _tracks(path, rays, counts, reading.interleaved)
    meaning = ["paths", present.shape, keep_scale, phase + 0, power + 0, azimuth + 0, elevation + 0, counts]
    meaning += ["conjugated", array, reading.frequencies, delay * any(reading.frequencies)]
    band = reading.is_band(len(reading.frequencies))
    squint = band and any(reading.frequencies) and reading.carrier is not None
    meaning += [reading.carrier] * squint
    return PathData(
        name=path.name,
        values_digest=digest(*meaning),
        reading=f"{rays.kind}, conjugated, seen by {_seen_by(reading)}",
        convention="y = Hx, as rays have it, so their gains are conjugated",
        keep_scale=keep_scale,
        rows=np.flatnonzero(counts),
        subcarriers=np.arange(len(reading.frequencies)),
        tracks=tracks,
        notes=(*rays.notes, *_notes(counts, tracks, reading)),
        array=array,
        gains=padded(gains.conj()),
        directions=padded(0.5 * np.sin(np.radians(azimuth)) * np.cos(np.radians(elevation))),
        vertical=padded(0.5 * np.sin(np.radians(elevation))),
        delays=padded(delay),
        frequencies=reading.frequencies,
        carrier=reading.carrier if squint and reading.carrier else np.inf,
    )


def _seen_by(reading: Reading) -> str:
    array = str(reading.array or "a half-wavelength array")
    if reading.facing:
        array += f" that faces the azimuth {reading.facing:g}°"
    else:
        array += " in the y-z plane" if reading.array else " along y"
    if any(reading.frequencies) and reading.wideband is None and reading.carrier is None:
        return f"{array}, with no squint since no --carrier is given"
    return array


def _check(path: Path, rays: Rays, reading: Reading) -> None:
    if not len(rays.owners):
        raise InputError(f"{path} has no paths: none of its {rays.users} users is reached")
    for name, (low, high, unit) in _RANGES.items():
        if (values := getattr(rays, name)) is None:
            continue
        for index in np.flatnonzero(~((values >= low) & (values <= high) & (abs(values) < 1e100)))[:1]:
            raise InputError(
                f"{path}: user {rays.owners[index]} (counted from 0) has a ray whose {name} is "
                f"{values[index]:g}; expected {low:.0f} to {high:.0f} {unit}"
            )
    if rays.unnamed and len(rays.owners) > MOST_UNNAMED_RAYS:
        raise InputError(
            f"{path} has {len(rays.owners)} rays and no user column; add a column user that names each ray's "
            "user, even if they are all one user's"
        )
    if rays.phase is None and rays.delay is None:
        raise InputError(f"{path} has neither phases nor delays, so its rays cannot be added up")
    if rays.phase is None and reading.carrier is None:
        raise InputError(f"{path} has no phases; give --carrier, as in 28e9, to derive them from the delays")
    if rays.delay is None and any(reading.frequencies):
        raise InputError(f"{path} has no delays; leave out --subcarriers and --bandwidth")
    if reading.wideband and not (any(reading.frequencies) and reading.carrier):
        raise InputError(f"{path} holds rays, so --wideband needs --subcarriers, --bandwidth and --carrier")
    if rays.users * len(reading.frequencies) > MAX_PICKS:
        raise InputError(f"{path} gives over {MAX_PICKS:,} channel vectors; use fewer subcarriers")
    if reading.user_antenna:
        raise InputError(f"{path} holds rays, whose users have one antenna; leave out --user-antenna")


def _check_units(path: Path, rays: Rays, reading: Reading) -> None:
    """Values that lie within their ranges, but are plainly in another unit."""
    if rays.phase is not None and not rays.partial_phases and _looks_like_radians(rays.phase):
        raise InputError(f"{path}: every phase is within ±2π, but they must be degrees; convert them")
    tilt = min(abs(rays.elevation).max(), abs(90 - rays.elevation).max())  # the second is a zenith angle
    if _looks_like_radians(rays.azimuth) and tilt <= np.pi and not rays.sure_of_degrees:
        raise InputError(f"{path}: every direction is within ±2π, but they must be degrees; convert them")
    if rays.power.min() >= 0 and 0 < rays.power.max() < 0.01:
        raise InputError(f"{path}: every power is between 0 and 0.01, but they must be dBm; convert them")
    delays_matter = (
        rays.phase is None or any(reading.frequencies) or (rays.partial_phases and reading.carrier)
    )
    if rays.delay is not None and delays_matter and rays.delay.max() > LONGEST_DELAY:
        raise InputError(
            f"{path}: delays reach {rays.delay.max():g}, and must be seconds up to {LONGEST_DELAY}; convert "
            "them, or name their unit, as in delay_ns"
        )


def _looks_like_radians(degrees: np.ndarray) -> bool:
    return bool(abs(degrees).max() <= FULL_TURN) and len(np.unique(degrees)) > 8


def _with_usable_delays(rays: Rays) -> Rays:
    """Without delays in an unknown unit, with which a scenario could later render a band."""
    if rays.delay is None or rays.delay.max() <= LONGEST_DELAY:
        return rays
    note = f"delays of up to {rays.delay.max():g} are not in seconds, and are left out"
    return replace(rays, delay=None, notes=(*rays.notes, note))


def _with_phases(path: Path, rays: Rays, reading: Reading) -> Rays:
    """With each ray's whole phase at the carrier."""
    phase, carrier, note = rays.phase, reading.carrier, ""
    if phase is None and rays.delay is not None and carrier:
        phase = delay_phase(rays.delay, carrier)
        note = f"the file has no phases, so they come from the delays at {carrier:g} Hz"
    elif phase is not None and rays.delay is not None and rays.partial_phases:
        phase, note = completed_phases(path, phase, rays.delay, rays.power, rays.owners, carrier)
    elif carrier and not reading.is_band(len(reading.frequencies)):
        note = "the file has phases, so --carrier is not used"
    return replace(rays, phase=phase, notes=(*rays.notes, note) if note else rays.notes)


def _tracks(path: Path, rays: Rays, counts: np.ndarray, interleaved: int | None) -> TrackTable | None:
    """The file's own tracks or the interleaved ones, in which a user without paths is a blocked step."""
    table = rays.tracks if rays.tracks and rays.tracks.lengths.max() > 1 else None
    if interleaved and table:
        raise InputError(f"{path} says itself which user and time each ray has; leave out --interleaved")
    if interleaved:
        lists = _listed_users(rays.listings or [Listing(rays.users)], interleaved)
        # Files that have one user of each track are the time steps, and any others are recordings.
        if all(len(users) == interleaved for users in lists):
            lists = [np.concatenate(lists)]
        table = interleaved_tracks(path, lists, interleaved)
    return table.blocked_outside(np.flatnonzero(counts)) if table else None


def _listed_users(listings: Sequence[Listing], tracks: int) -> list[np.ndarray]:
    """Each file's users, with the unseen one if that completes a time step."""
    lists, first = [], 0
    for count, unseen in listings:
        users = first + np.arange(count)
        lacks_one = tracks > 1 and (count + 1) % tracks == 0
        lists.append(np.insert(users, unseen, BLOCKED) if lacks_one and unseen is not None else users)
        first += count
    return lists


def _notes(counts: np.ndarray, tracks: TrackTable | None, reading: Reading) -> list[str]:
    notes = []
    if not counts.all() and not tracks:
        notes.append(f"users with no paths are left out: {listed(np.flatnonzero(counts == 0))}")
    if reading.array and reading.array.polarisations > 1:
        notes.append("rays have one polarisation, so both of the array's see the same channel")
    return notes
