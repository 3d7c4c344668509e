"""One file as what it holds: rays, or the array that has the channels."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raylens.channels.files.axis_names import stored_axes
from raylens.channels.files.cells import TextTable
from raylens.channels.files.delays import is_delays
from raylens.channels.files.formats import binary_arrays
from raylens.channels.files.insite import insite_rays, is_insite
from raylens.channels.files.nyusim import check_has_directions, has_spaced_header, nyusim_text_rays
from raylens.channels.files.octave_text import is_octave_text, octave_arrays
from raylens.channels.files.path_list import is_path_list, path_list_rays
from raylens.channels.files.qd import json_rays, qd_text_rays
from raylens.channels.files.ray_arrays import array_rays
from raylens.channels.files.ray_selection import SeveralTransmittersError
from raylens.channels.files.ray_table import check_no_rays, table_rays
from raylens.channels.files.ray_variables import gains_of_rays, variable_rays
from raylens.channels.files.rays import Rays
from raylens.channels.files.stacks import gather
from raylens.channels.files.stored import Stored, choose
from raylens.channels.files.tables import table_array
from raylens.channels.files.walk import Walk
from raylens.errors import InputError


class ChannelArray(NamedTuple):
    values: Stored
    delays: Stored | None = None


def read_contents(
    path: Path, axes: tuple[str, ...], variable: str | None, files: ExitStack
) -> Rays | ChannelArray:
    """An array stays readable until `files` closes."""
    walk = Walk(path, variable)
    arrays = binary_arrays(path, files, walk)
    if arrays is None:
        table = TextTable(path)
        if is_octave_text(table):
            arrays = octave_arrays(table, walk)
        elif rays := _text_rays(table, axes, variable):
            return rays
        else:
            arrays = [table_array(table, stored_axes(axes))]
    try:
        found = _array_contents(path, arrays, axes, variable)
    except InputError as error:
        if not walk.objects:
            raise
        raise type(error)(f"{_objects_text(path, walk.objects)}. Beside that, {error}") from None
    if (
        walk.objects
        and isinstance(found, ChannelArray)
        and not found.values.is_complex
        and "complex" not in axes
    ):
        raise InputError(f"{_objects_text(path, walk.objects)}. It has no complex array beside that")
    return found


def _objects_text(path: Path, objects: dict[str, str]) -> str:
    named = "; ".join(f"{name[:80]!r}, a MATLAB {kind[:40]}" for name, kind in list(objects.items())[:4])
    return (
        f"{path} holds {named}, which only MATLAB can read; save a table as CSV with writetable, and any "
        "other object's values as plain arrays"
    )


def _array_contents(
    path: Path, arrays: list[Stored], axes: tuple[str, ...], variable: str | None
) -> Rays | ChannelArray:
    if "complex" not in axes and (rays := array_rays(path, arrays, variable)):
        return rays
    if not axes:
        with np.errstate(all="ignore"):
            rays = variable_rays(path, arrays, variable)
        if rays:
            return rays
    found = _channel_array(path, arrays, axes, variable)
    if not axes and not found.values.is_complex:
        check_has_directions(path)
    return found


def kind_of_rays(path: Path, variable: str | None) -> str:
    """The format, if the file gives rays when no axes are named. Otherwise empty."""
    try:
        with ExitStack() as files:
            contents = read_contents(path, (), variable, files)
    except SeveralTransmittersError:
        return "rays of several transmitters"
    except InputError:
        return ""
    return contents.kind if isinstance(contents, Rays) else ""


def _text_rays(table: TextTable, axes: tuple[str, ...], variable: str | None) -> Rays | None:
    if is_path_list(table) or is_insite(table):
        rays = path_list_rays(table) if is_path_list(table) else insite_rays(table)
        if variable:
            raise InputError(f"{table.path} is {rays.kind}, which has no variables; leave out --variable")
        return rays
    if table.path.suffix.lower() == ".p2m" and not axes:
        raise InputError(f"{table.path} has no paths of Wireless InSite; use its .paths.*.p2m file")
    with np.errstate(all="ignore"):  # what is no number after a change of unit is refused later
        if found := json_rays(table, variable) or qd_text_rays(table, variable, any_name=not axes):
            return found
        if axes:
            return None
        found = None if has_spaced_header(table) else table_rays(table, variable)
        found = found or nyusim_text_rays(table, variable)
        if not found:
            check_has_directions(table.path)
            check_no_rays(table)
        return found


def _channel_array(
    path: Path, arrays: list[Stored], axes: tuple[str, ...], variable: str | None
) -> ChannelArray:
    everything = gather(path, arrays)
    delays = [array for array in everything if is_delays(array)]
    named = [array for array in arrays if variable and array.name in variable.strip("/").split(",")]
    below = [] if named else gather(path, arrays, variable or "")
    if below and (variable or len(below) > 1):
        # DeepMIMO keeps the channels between base stations beside those of the users.
        users = [array for array in below if array.name.endswith(".user.channel")]
        found = users or [array for array in below if not is_delays(array)] or below
        values = choose(path, found, None, "complex" in axes)
    else:
        everything += [array for array in named if array not in everything]
        values = choose(path, everything, variable, "complex" in axes)
    values = replace(values, doubt=gains_of_rays(values, everything))
    return ChannelArray(values, delays[0] if len(delays) == 1 else None)
