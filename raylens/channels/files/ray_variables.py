"""Rays with a variable for each quantity, as (users, paths) or as columns. Their names are a table's."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from raylens.channels.files.formats import reading_errors
from raylens.channels.files.messages import shape_text
from raylens.channels.files.nyusim import COLUMNS, is_named_nyusim, nyusim_rays
from raylens.channels.files.ray_links import Links, RowOrder, find_links
from raylens.channels.files.ray_names import (
    STRENGTHS,
    VALUES,
    is_path_count,
    quantity_of_variable,
    role_of,
    words_of,
)
from raylens.channels.files.ray_selection import Column, selected, split_variable
from raylens.channels.files.ray_values import Quantity, growing_with_strength, named_rays
from raylens.channels.files.rays import MOST_UNNAMED_RAYS, Rays, check_slots
from raylens.channels.files.stacks import gather
from raylens.channels.files.stored import Stored, check_loadable
from raylens.errors import InputError


def variable_rays(path: Path, arrays: list[Stored], variable: str | None) -> Rays | None:
    """None unless the arrays are rays. `variable` may name their struct, and then values, as in site,tx=0."""
    name, selection = split_variable(variable)
    everything = gather(path, arrays)
    below = gather(path, arrays, name) if name else everything
    if len(below) == 1 and name:  # one of the quantities stands for its struct
        beside = [array for array in everything if _parent(array) == _parent(below[0])]
    else:
        beside = below
    if rays := _nyusim(path, below, selection):
        return rays
    structs: dict[str, list[Stored]] = defaultdict(list)
    for array in beside:
        structs[_parent(array)].append(array)
    found = {parent: named for parent, members in structs.items() if (named := _quantities(path, members))}
    used = {array.name for named in found.values() for array in named.values()}
    unused = [array for array in below if array.name not in used and _sizes(array)]
    channels = [
        array for array in unused if array.is_complex or quantity_of_variable(_words(array)) == "real"
    ]
    if found and not any({"phase", "delay", "real", "gain"} & named.keys() for named in found.values()):
        channels += [array for array in unused if len(_sizes(array)) > 1]  # beside each user's direction
    if not found or channels:
        _check_no_rays(path, beside, channels)
        return None  # channel vectors, with their rays beside them
    if len(found) > 1:
        names = "; ".join(repr(parent or named["azimuth"].name) for parent, named in list(found.items())[:12])
        raise InputError(f"{path} holds several sets of rays; choose with --variable: {names}")
    ((parent, named),) = found.items()
    return _rays(path, named, [a for a in structs[parent] if a.name not in used], name, selection)


def gains_of_rays(values: Stored, arrays: list[Stored]) -> str:
    """Words for channels that have the shape of the directions beside them. Otherwise empty."""
    for array in arrays:
        is_direction = quantity_of_variable(_words(array)) in ("azimuth", "zenith")
        is_beside = _parent(array) == _parent(values) and array.name != values.name
        if is_direction and is_beside and _sizes(array) == _sizes(values):
            return f"{values.name!r} has a value for each ray of {array.name!r}: for rays, leave out --axes"
    return ""


def _parent(array: Stored) -> str:
    return re.sub(r"[./]?[^./]*$", "", array.name, count=1)


def _words(array: Stored) -> str:
    return words_of(re.split(r"[./]", array.name)[-1])


def _sizes(array: Stored) -> tuple[int, ...]:
    return tuple(size for size in array.shape if size != 1)


def _values(path: Path, array: Stored) -> np.ndarray:
    check_loadable(path, 16 * math.prod(array.shape))
    with reading_errors(path):
        return array.whole().astype(np.complex128 if array.is_complex else np.float64)


def _nyusim(path: Path, arrays: list[Stored], selection: str | None) -> Rays | None:
    tables = [array for array in arrays if len(array.shape) == 2 and not array.is_complex]
    named = [array for array in tables if is_named_nyusim(array.name)]
    if len(named) > 1:
        names = "; ".join(repr(array.name) for array in named[:12])
        raise InputError(f"{path} holds several sets of NYUSIM's rays; choose with --variable: {names}")
    if named or (len(arrays) == len(tables) == 1 and tables[0].shape[1] == COLUMNS and tables[0].shape[0]):
        known = bool(named) or is_named_nyusim(path.name)
        return nyusim_rays(path, _values(path, (named or tables)[0]), known, selection)
    return None


def _quantities(path: Path, members: list[Stored]) -> dict[str, Stored] | None:
    """The arrays that have a value for each ray, if an azimuth and a strength are among them."""
    members = [array for array in members if array.shape and all(array.shape)]
    azimuths = [array for array in members if quantity_of_variable(_words(array)) == "azimuth"]
    if not azimuths:
        return None
    sizes = max((_sizes(array) for array in azimuths), key=math.prod)
    found: dict[str, list[Stored]] = defaultdict(list)
    for array in members:
        quantity = "gain" if array.is_complex else quantity_of_variable(_words(array))
        if quantity in VALUES and _sizes(array) == sizes:
            found[quantity].append(array)
    if "azimuth" not in found or not any(strength in found for strength in STRENGTHS):
        return None
    for quantity, (first, *others) in found.items():
        if others:
            problem = f"{first.name!r} and {others[0].name!r} both look like the {quantity} of its rays"
            raise InputError(f"{path}: {problem}; rename or remove one")
    return {quantity: arrays[0] for quantity, arrays in found.items()}


def _check_no_rays(path: Path, arrays: list[Stored], channels: list[Stored]) -> None:
    """Names rays for what they are, although they cannot be read."""
    named = {quantity_of_variable(_words(array)): array for array in arrays}
    for array in channels:  # Sionna's impulse response of a single antenna is no array's channel
        if "azimuth" in named and len(array.shape) > 5 and array.shape[-3] == 1:
            raise InputError(
                f"{path} holds rays, but {array.name!r} {shape_text(array.shape)} has several gains each; "
                f"keep one receive antenna and one time step, as in {array.name}[..., :1, :, :, :, :1]"
            )
    of_paths = [_sizes(named[key]) for key in ("azimuth", "zenith", "elevation") if key in named]
    only_gains = all(_sizes(array) in of_paths for array in channels)
    several = len(named.keys() & {*VALUES}) + len(channels) > 1
    if (of_paths or "delay" in named) and several and only_gains:
        shapes = ", ".join(f"{a.name!r} {shape_text(a.shape)}" for key, a in named.items() if key in VALUES)
        raise InputError(
            f"{path} seems to hold rays, in {shapes}, but needs a departure azimuth and a strength of one "
            "shape; save power_dbm, phase_deg, aod_azimuth_deg and aod_zenith_deg, each as (users, paths)"
        )


def _rays(
    path: Path, named: dict[str, Stored], others: list[Stored], name: str, selection: str | None
) -> Rays:
    azimuth = named["azimuth"]
    check_slots(path, math.prod(azimuth.shape), 1)
    values = {quantity: _values(path, array).reshape(azimuth.shape) for quantity, array in named.items()}
    labelled = [a for a in others if _sizes(a) == _sizes(azimuth) and not a.is_complex and a.shape]
    arrivals = [
        Quantity(array.name, _words(array), _values(path, array))
        for array in labelled
        if role_of(_words(array)) == "arrival"
    ]
    is_sionna = _words(azimuth) == "phi t" and len(azimuth.shape) > 2 and not azimuth.stacked
    if len(_sizes(azimuth)) < 2 and not is_sionna and not azimuth.stacked:
        strength = growing_with_strength(values).ravel()
        present = _present(named, values).ravel()
        links, present = _column_links(path, present, strength, labelled, name, selection)
        rays = {quantity: array.ravel()[present] for quantity, array in values.items()}
    else:
        counts = [_values(path, array).ravel() for array in others if is_path_count(_words(array))]
        links, places = _matrix_links(
            path,
            azimuth,
            _present(named, values),
            growing_with_strength(values),
            counts,
            is_sionna,
            name,
            selection,
        )
        rays = {quantity: array.ravel()[places] for quantity, array in values.items()}
    quantities = {key: Quantity(array.name, _words(array), rays[key]) for key, array in named.items()}
    return named_rays(
        "arrays of rays", links, quantities, lambda text: InputError(f"{path}: {text}"), arrivals, True
    )


def _present(named: dict[str, Stored], values: dict[str, np.ndarray]) -> np.ndarray:
    """Users with fewer paths are padded: with NaN, with zeros, or with a gain of 0 and a delay of −1."""
    absent = np.all([(array == 0) | ~np.isfinite(array) for array in values.values()], axis=0)
    if "real" in values and "imaginary" in values:
        strength, linear = np.hypot(values["real"], values["imaginary"]), True
    else:
        quantity = next(name for name in STRENGTHS if name in values)
        strength, units = values[quantity], set(_words(named[quantity]).split())
        linear = named[quantity].is_complex or (quantity != "loss" and not units & {"db", "dbm", "dbw"})
        linear &= named[quantity].is_complex or not (strength < 0).any()
    absent |= ~np.isfinite(strength) | (linear & (strength == 0))
    if "delay" in values:
        absent |= values["delay"] == -1
    return ~absent


def _column_links(
    path: Path,
    present: np.ndarray,
    strength: np.ndarray,
    labelled: list[Stored],
    name: str,
    selection: str | None,
) -> tuple[Links, np.ndarray]:
    """Vectors with a value for each ray are the columns of a table."""
    columns = [
        Column(
            re.split(r"[./]", a.name)[-1], role_of(_words(a)), [f"{x:.15g}" for x in _values(path, a).flat]
        )
        for a in labelled
    ]
    kept, source = selected(path, columns, len(present), selection, name)
    unbroken = np.zeros(kept.sum(), bool)
    order = RowOrder(unbroken, unbroken, None, strength[kept])
    asked = ",".join(filter(None, (name, selection)))
    links = find_links(path, [column.where(kept) for column in columns], order, asked)
    return replace(links, owners=links.owners[present[kept]], source=source), present & kept


def _matrix_links(
    path: Path,
    azimuth: Stored,
    present: np.ndarray,
    strength: np.ndarray,
    counts: list[np.ndarray],
    is_sionna: bool,
    name: str,
    selection: str | None,
) -> tuple[Links, np.ndarray]:
    """One axis counts the paths, and all others the links. Also gives each ray's place in the flat array."""
    axis, notes = (
        (present.ndim - 1, []) if is_sionna else _path_axis(path, azimuth, present, strength, counts)
    )
    places: np.ndarray = np.moveaxis(np.arange(present.size).reshape(present.shape), axis, -1)
    columns = []
    if is_sionna:  # (receivers, transmitters, paths), or each followed by its antennas
        names = ("rx", "rx_antenna", "tx", "tx_antenna") if present.ndim > 4 else ("rx", "tx")
        indices = np.indices(places.shape[:-1])[-len(names) :]
        columns = [
            Column(key, "user" if key == "rx" else "transmitter", [str(n) for n in index.flat])
            for key, index in zip(names, indices, strict=True)
        ]
    places = places.reshape(-1, present.shape[axis])
    has_ray = present.ravel()[places]
    for count in counts:
        if len(count) == len(places):
            has_ray &= np.arange(places.shape[1]) < count.real[:, None]
    kept, source = selected(path, columns, len(places), selection, name)
    places, has_ray = places[kept], has_ray[kept]
    return Links(np.nonzero(has_ray)[0], len(places), tuple(notes), source), places[has_ray]


def _path_axis(
    path: Path, azimuth: Stored, present: np.ndarray, strength: np.ndarray, counts: list[np.ndarray]
) -> tuple[int, list[str]]:
    """The last axis, unless the counts of paths, the padding or the order of strength shows the first."""
    own = range(present.ndim - azimuth.stacked)  # of each entry of a cell or struct array
    axes = [axis for axis in own if present.shape[axis] > 1] or [0]
    if len(axes) == 1:
        return axes[0], []
    ends = [axes[-1], axes[0]]
    counted = [
        axis for axis in ends if any(len(count) * present.shape[axis] == present.size for count in counts)
    ]
    padded = [axis for axis in ends if (np.diff(present.astype(np.int8), axis=axis) <= 0).all()]
    rises = [np.diff(np.where(present, strength, np.nan), axis=axis) > 0 for axis in ends]
    falling = [axis for axis, rise in zip(ends, rises, strict=True) if rise.size >= 16 and not rise.any()]
    for shown in (counted, padded, falling):
        if len(shown) == 1 and len(axes) == 2:
            return shown[0], []
    paths, users = present.shape[ends[0]], present.size // present.shape[ends[0]]
    subject = f"{azimuth.name!r} {shape_text(azimuth.shape)}"
    if paths > max(users, MOST_UNNAMED_RAYS):
        raise InputError(
            f"{path}: nothing shows whether {subject} has {users} users or {paths}; add a variable npaths "
            "with each user's number of paths"
        )
    return ends[0], [f"{subject} is read as {users} users with {paths} paths each"]
