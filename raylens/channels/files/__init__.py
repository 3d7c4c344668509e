"""Users' channel files. The format is told by the content, and no file is ever unpickled."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from raylens.channels.data import ChannelData
from raylens.channels.files.cells import TextTable
from raylens.channels.files.formats import binary_arrays
from raylens.channels.files.layout import parse_axes
from raylens.channels.files.path_list import is_path_list, read_path_list
from raylens.channels.files.stored import check_loadable, choose
from raylens.channels.files.tables import table_array
from raylens.channels.files.vectors import read_vectors
from raylens.errors import InputError

__all__ = ["load_channels", "open_channels", "read_channels"]

Axes = str | Sequence[str] | None


def read_channels(
    path: str | Path,
    axes: Axes = None,
    antennas: int | None = None,
    users: int | None = None,
    samples: int | None = None,
    seed: int = 0,
    *,
    variable: str | None = None,
    keep_scale: bool = False,
) -> np.ndarray:
    """Read a file's channels, scaled so that its mean user has ‖h_k‖² = 1.

    Args:
        path: The file. Its content tells the format.
        axes: The stored axes in order, as in "antenna,user", or "deepmimo" or "sionna". A path list has none.
        antennas: The array size at which a path list is rendered; 256 by default.
        users: The users in a sample. A pool gives 20 by default, and ready samples all of theirs.
        samples: A pool gives 500 random ones by default. Ready samples come in order, all by default.
        seed: Draws the users.
        variable: The array to read from a file that holds several.
        keep_scale: Keep the file's magnitudes.

    Returns:
        Complex channels in beamspace, (samples, beams, users).
    """
    with open_channels(path, axes, variable, keep_scale) as data:
        picks, antennas = data.plan(antennas, users, samples, seed)
        check_loadable(Path(path), 16 * picks.rows.size * antennas)
        return data.take(picks, antennas)


def load_channels(
    path: str | Path, axes: Axes = None, variable: str | None = None, keep_scale: bool = False
) -> ChannelData:
    """A file's channels in memory, to split, draw from and send to other processes."""
    with ExitStack() as files:
        return _read(path, axes, variable, keep_scale, files, load=True)


@contextmanager
def open_channels(
    path: str | Path, axes: Axes = None, variable: str | None = None, keep_scale: bool = False
) -> Iterator[ChannelData]:
    """Like `load_channels`, but .npy and HDF5 values stay in the file, which is open within the block."""
    with ExitStack() as files:
        yield _read(path, axes, variable, keep_scale, files, load=False)


def _read(
    path: str | Path, axes: Axes, variable: str | None, keep_scale: bool, files: ExitStack, load: bool
) -> ChannelData:
    path, names = Path(path).expanduser(), parse_axes(axes)
    arrays = binary_arrays(path, files)
    data: ChannelData
    if arrays is None and is_path_list(table := TextTable(path)):
        if names or variable:
            raise InputError(
                f"{path} is a path list, which has no axes or variables; leave out those options"
            )
        data = read_path_list(table, keep_scale)
    else:
        arrays = [table_array(table, names)] if arrays is None else arrays
        data = read_vectors(path, choose(path, arrays, variable, "complex" in names), names, keep_scale, load)
    for note in data.notes:
        logging.getLogger("raylens").warning("%s: %s", path, note)
    return data
