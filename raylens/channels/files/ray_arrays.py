"""Rays that are kept as arrays: DeepMIMO's scenarios and Raymobtime's episodes."""

import math
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from raylens.channels.files.formats import binary_arrays, reading_errors
from raylens.channels.files.messages import shape_text
from raylens.channels.files.rays import Rays, check_slots
from raylens.channels.files.stored import Stored, check_loadable
from raylens.channels.tracks_table import TrackTable
from raylens.errors import InputError

# These versions of DeepMIMO keep each quantity in a file of its own, and only the name ties them together.
_DEEPMIMO_4 = re.compile(r"()(power|phase|delay|ao[ad]_(?:az|el))(_t[0-9]+_tx[0-9]+_r[0-9]+\..+)")
_DEEPMIMO_2 = re.compile(r"(.+\.[0-9]+\.)(CIR|DoD|DoA)(\.mat)")
_DEEPMIMO_3 = re.compile(r"(channels(?:_[VH]{2})?)[{(]([0-9]+)[})](\.p)?")
_SCENARIO = "a DeepMIMO scenario"


def companions(path: Path) -> list[Path]:
    """The files that hold a DeepMIMO scenario's rays, of which `path` is one; otherwise none."""
    for pattern, quantities in (
        (_DEEPMIMO_4, ("power", "phase", "delay", "aod_az", "aod_el")),
        (_DEEPMIMO_2, ("CIR", "DoD")),
    ):
        if found := pattern.fullmatch(path.name):
            return [path.with_name(found[1] + quantity + found[3]) for quantity in quantities]
    return []


def array_rays(path: Path, arrays: list[Stored], variable: str | None) -> Rays | None:
    """None unless the arrays are rays."""
    if files := companions(path):
        values = [_only_array(file) for file in files]
        return _deepmimo_2(path, *values) if len(values) == 2 else _deepmimo_4(path, values)
    for array in arrays:
        if array.name == "allEpisodeData" and variable in (None, array.name):
            return _raymobtime(path, array)
    return _deepmimo_3(path, arrays, variable)


def _values(path: Path, array: Stored) -> np.ndarray:
    check_loadable(path, 8 * math.prod(array.shape))
    if array.is_complex or not array.shape:
        raise InputError(f"{path}: {array.name!r} is not an array of real numbers, so it holds no rays")
    with reading_errors(path):
        return array.whole().astype(np.float64)


def _only_array(path: Path) -> np.ndarray:
    if not path.exists():
        raise InputError(f"{path} is missing; {_SCENARIO} needs it beside its other files")
    with ExitStack() as files:
        arrays = binary_arrays(path, files) or []
        if len(arrays) != 1:
            raise InputError(f"{path} holds {len(arrays)} arrays, but such a file of {_SCENARIO} has one")
        return _values(path, arrays[0])


def _raymobtime(path: Path, array: Stored) -> Rays:
    """(scenes, receivers, rays, quantities), padded with NaN. Early episodes have no phase."""
    if len(array.shape) != 4 or array.shape[3] < 7 or not all(array.shape):
        raise InputError(
            f"{path}: allEpisodeData has shape {shape_text(array.shape)}, not (scenes, receivers, rays, 8)"
        )
    users = math.prod(array.shape[:2])
    check_slots(path, users, array.shape[2])
    values = _values(path, array).reshape(users, *array.shape[2:])
    present = ~np.isnan(values[..., 0]) & values.any(axis=2)
    power, delay, zenith, azimuth, _, _, _, *rest = values[present].T
    phase = rest[0] if rest and not np.isnan(rest[0]).all() else None
    owners = np.nonzero(present)[0]
    tracks = TrackTable.of_grid(np.arange(users).reshape(array.shape[:2]).T)  # a receiver keeps its index
    return Rays(
        "a Raymobtime episode", users, owners, power, phase, delay, azimuth, 90 - zenith, tracks=tracks
    )


def _deepmimo_4(path: Path, values: list[np.ndarray]) -> Rays:
    """(users, paths) for each quantity, padded with NaN. Power is in dBW, and aod_el is a zenith angle."""
    if len({array.shape for array in values}) > 1 or values[0].ndim != 2:
        shapes = ", ".join(shape_text(array.shape) for array in values)
        raise InputError(f"{path}: the scenario's files must all be (users, paths), but are {shapes}")
    present = ~np.isnan(values[0])
    power, phase, delay, azimuth, zenith = (array[present] for array in values)
    return Rays(
        _SCENARIO, len(present), np.nonzero(present)[0], power + 30, phase, delay, azimuth, 90 - zenith
    )


def _deepmimo_3(path: Path, arrays: list[Stored], variable: str | None) -> Rays | None:
    """channels{k}.p has a column for each path. A dual-polarised scenario has channels_VV and three more."""
    cells: dict[str, dict[int, Stored]] = {}
    for array in arrays:
        found = _DEEPMIMO_3.fullmatch(array.name)
        if found and (found[3] or not all(array.shape)) and variable in (None, found[1], f"{found[1]}.p"):
            cells.setdefault(found[1], {})[int(found[2]) - 1] = array
    cells = {name: cell for name, cell in cells.items() if any(a.name.endswith(".p") for a in cell.values())}
    if not cells:
        return None
    if len(cells) > 1:
        raise InputError(f"{path} has several polarisations; choose with --variable: {', '.join(cells)}")
    (cell,) = cells.values()
    reached = {user: array for user, array in cell.items() if all(array.shape)}
    for array in reached.values():
        if len(array.shape) != 2 or array.shape[0] < 7:
            raise InputError(f"{path}: {array.name} has shape {shape_text(array.shape)}, not (8, paths)")
    counts = np.array([array.shape[1] for array in reached.values()], int)
    check_slots(path, max(cell) + 1, counts.max(initial=0))
    columns = np.hstack([np.empty((7, 0)), *(_values(path, array)[:7] for array in reached.values())])
    phase, delay, power, _, _, azimuth, zenith = columns
    owners = np.repeat(np.array(list(reached), int), counts)
    return Rays(_SCENARIO, max(cell) + 1, owners, power, phase, delay, azimuth, 90 - zenith)


def _deepmimo_2(path: Path, responses: np.ndarray, departures: np.ndarray) -> Rays:
    """Two lists: the number of users, then for each its number, its count of paths and four values a path."""
    lists = [responses.ravel(), departures.ravel()]
    damaged = InputError(f"{path}: the scenario's CIR and DoD lists do not agree, or are truncated")
    if not 0 < len(lists[0]) == len(lists[1]):
        raise damaged
    is_path, counts, place = np.zeros(len(lists[0]), bool), [], 1
    while place + 1 < len(is_path):
        count = lists[1][place + 1]
        if not 0 <= count < len(is_path) or count != lists[0][place + 1]:
            raise damaged
        counts.append(int(count))
        is_path[place + 2 : place + 2 + 4 * counts[-1]] = True
        place += 2 + 4 * counts[-1]
    if place != len(is_path) or len(counts) != lists[1][0]:
        raise damaged
    (_, phase, delay, power), (_, azimuth, zenith, _) = (values[is_path].reshape(-1, 4).T for values in lists)
    owners = np.repeat(np.arange(len(counts)), np.array(counts, int))
    return Rays(_SCENARIO, len(counts), owners, power, phase, delay, azimuth, 90 - zenith)
