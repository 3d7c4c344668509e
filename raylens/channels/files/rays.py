"""Rays from any ray tracer's file, and the pool of users that they make."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from raylens.channels.data import MAX_PICKS, PathData, digest
from raylens.channels.files.messages import listed
from raylens.channels.files.reading import Reading
from raylens.errors import InputError

MAX_PATH_SLOTS = 2**25  # users × the most paths of any user
FULL_TURN = 6.3  # 2π, as it may be rounded

# The ranges catch other layouts and units.
_RANGES = {
    "power": (-1000, 200, "dBm"),
    "phase": (-np.inf, np.inf, "degrees"),
    "delay": (0, np.inf, "seconds"),
    "azimuth": (-360, 360, "degrees"),
    "elevation": (-90.001, 90.001, "degrees from the horizon, or 90° less the zenith angle"),
}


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
    return Rays(parts[0].kind, int(firsts[-1]), owners, notes=notes, **columns)


def check_slots(path: Path, users: int, paths: int) -> None:
    if users * paths > MAX_PATH_SLOTS:
        raise InputError(f"{path}: {users} users × {paths} paths is over {MAX_PATH_SLOTS:,}")


def path_data(path: Path, rays: Rays, keep_scale: bool, reading: Reading) -> PathData:
    """A ray of physical gain g = 10^((power − 30)/20) e^(j·phase) adds conj(g) a(ψ) ⊗ a(φ) to its user's h.

    The array stands upright, with its elements half a wavelength apart. So φ = ½ sin(azimuth − facing)
    cos(elevation) along a row, and ψ = ½ sin(elevation) up a column.
    """
    _check(path, rays, reading)
    counts = np.bincount(rays.owners, minlength=rays.users)
    check_slots(path, rays.users, counts.max())
    present = np.arange(counts.max()) < counts[:, None]
    order = np.lexsort((-rays.power, rays.owners))
    power, azimuth, elevation = rays.power[order], rays.azimuth[order] - reading.facing, rays.elevation[order]
    delay = np.zeros(len(order)) if rays.delay is None else rays.delay[order]
    phase = -360 * ((reading.carrier or 0) * delay % 1) if rays.phase is None else rays.phase[order]

    def padded(values: np.ndarray) -> np.ndarray:
        table = np.zeros(present.shape, values.dtype)
        table[present] = values
        return table

    gains = 10 ** ((power - 30) / 20) * np.exp(1j * np.radians(phase))
    array = reading.array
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
        notes=(*rays.notes, *_notes(rays, counts, reading)),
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


def _notes(rays: Rays, counts: np.ndarray, reading: Reading) -> list[str]:
    notes = []
    if not counts.all():
        notes.append(f"users with no paths are left out: {listed(np.flatnonzero(counts == 0))}")
    if rays.phase is None:
        notes.append(f"the file has no phases, so they come from the delays at {reading.carrier:g} Hz")
    elif reading.carrier is not None and not reading.is_band(len(reading.frequencies)):
        notes.append("the file has phases, so --carrier is not used")
    if small := _small_angles(rays):
        notes.append(
            f"every {small} is within ±2π, but they are read as degrees: convert them if they are radians"
        )
    delays_matter = rays.phase is None or any(reading.frequencies)
    if rays.delay is not None and delays_matter and rays.delay.max() > 0.01:
        notes.append(
            f"delays reach {rays.delay.max():g}, and are read as seconds: convert them if they are not, "
            "or name their unit, as in delay_ns"
        )
    if rays.power.min() >= 0 and rays.power.max() < 1 and rays.power.any():
        notes.append(
            "every power is between 0 and 1, but they are read as dBm: convert them if they are watts"
        )
    if reading.array and reading.array.polarisations > 1:
        notes.append("rays have one polarisation, so both of the array's see the same channel")
    return notes


def _small_angles(rays: Rays) -> str:
    """Which of the angles in degrees look like radians: all, the directions, the phases, or none."""
    # A zenith angle in radians has become an elevation near 90°.
    tilt = min(abs(rays.elevation).max(), abs(90 - rays.elevation).max())
    phase = np.zeros(1) if rays.phase is None else rays.phase
    direction = max(abs(rays.azimuth).max(), tilt)
    if 0 < max(direction, abs(phase).max()) <= FULL_TURN:
        return "angle"
    if direction <= FULL_TURN and len(np.unique(rays.azimuth)) > 3:
        return "direction"
    return "phase" if abs(phase).max() <= FULL_TURN and len(np.unique(phase)) > 3 else ""
