"""Users' channel files. The format is told by the content, and no file is ever unpickled."""

import logging
import numbers
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from raylens.channels.data import ChannelData
from raylens.channels.file_band import FileBand
from raylens.channels.file_tracks import FileTracks
from raylens.channels.files.axis_names import ASSUMED_CONVENTION, is_checked, parse_axes, stated_convention
from raylens.channels.files.contents import ChannelArray, kind_of_rays, read_contents
from raylens.channels.files.folders import join_files, several_files
from raylens.channels.files.formats import within_memory
from raylens.channels.files.part_files import other_part
from raylens.channels.files.rays import Rays, path_data
from raylens.channels.files.reading import Reading
from raylens.channels.files.stored import check_loadable
from raylens.channels.files.vectors import read_vectors
from raylens.channels.median_user import user_energies, warn_of_weak_median
from raylens.channels.standard import StandardChannels, standard_channels
from raylens.config.study import is_standard
from raylens.errors import InputError
from raylens.link.rates import noise_power

__all__ = ["load_channels", "open_channels", "read_channels", "read_tracks"]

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
    array: str | Sequence[int] | None = None,
    user_antenna: int | None = None,
    carrier: float | None = None,
    subcarriers: int | None = None,
    bandwidth: float | None = None,
    wideband: bool | None = None,
    interleaved: int | None = None,
    facing: float | None = None,
    pilot_snr_db: float | None = None,
) -> np.ndarray:
    """Read a file's channels, scaled so that its mean user has ‖h_k‖² = 1.

    Args:
        path: The file, whose content tells the format. A folder or a pattern names several.
            "3gpp:umi", "3gpp:uma", "3gpp:rma" and "3gpp:inh" draw new users of TR 38.901 for each seed.
        axes: The stored axes in order, as in "antenna,user", or a layout such as "deepmimo" or "sionna".
            Add "y=Hx" to your own axes if the values follow that convention. Rays have no axes.
        antennas: The size of the linear array on which rays are rendered; 256 by default.
        users: The users in a sample. A pool gives 20 by default, and ready samples all of theirs.
        samples: A pool gives 500 random ones by default. Ready samples come in order, all by default.
        seed: Draws the users.
        variable: The array to read from a file that holds several. For rays, the transmitter, as in "tx=0".
        keep_scale: Keep the file's magnitudes.
        array: The rows and columns of a planar array, as in "4x8", or "4x8x2" with two polarisations.
        user_antenna: The antenna to take of users who have several, from 0. By default they are combined.
        carrier: In Hz. Rays that have no phases take them from their delays at this frequency.
            On a band it gives their squint.
        subcarriers: Render paths with their delays on this many subcarriers.
        bandwidth: The band that those subcarriers span, in Hz.
        wideband: Whether a sample keeps its subcarriers together, as it does by default if it has several.
            False makes each subcarrier a sample of its own. True gives even a single one its axis.
        interleaved: The file lists this many tracks in turn, so entry n·t + k is time step t of track k.
        facing: The azimuth in degrees that the array faces, for rays. At 0 it lies along y.
        pilot_snr_db: Says that the file's values hold noise so far below the mean true user. It is then left
            out of the scale. No noise is added.

    Returns:
        Complex channels in beamspace, (samples, beams, users), or for a band
        (samples, subcarriers, beams, users).
    """
    with (
        within_memory(path),
        open_channels(
            path,
            axes,
            variable,
            keep_scale,
            array=array,
            user_antenna=user_antenna,
            carrier=carrier,
            subcarriers=subcarriers,
            bandwidth=bandwidth,
            wideband=wideband,
            interleaved=interleaved,
            facing=facing,
        ) as data,
    ):
        data.pilot_noise = _pilot_noise(pilot_snr_db)
        band = FileBand(data) if data.wideband else None
        picks, antennas = (band.first if band else data).plan(antennas, users, samples, seed)
        check_loadable(Path(path), 16 * picks.rows.size * antennas * (len(band) if band else 1))
        h = (band or data).take(picks, antennas)
    warn_of_weak_median(user_energies(h), keep_scale)
    return h


def read_tracks(
    path: str | Path,
    *,
    frames: int | None = None,
    users: int | None = None,
    samples: int | None = None,
    antennas: int | None = None,
    seed: int = 0,
    speed: float | None = None,
    frame_length: float | None = None,
    pilot_snr_db: float | None = None,
    **options: Any,
) -> np.ndarray:
    """Read the channels of users who move, scaled so that the file's mean user has ‖h_k‖² = 1.

    Each user of a sample is a stretch of consecutive time steps from a random track, and from a random step
    on. Ready samples, and tracks that make exactly one sample, keep the file's order and its first step.

    Args:
        path: A file with time steps, a folder or a pattern. "3gpp:umi" and the like draw new users.
        frames: The time steps of each user. By default those of the median track.
        users: The users in a sample. By default the tracks, up to 20. If there are more users than tracks,
            several users share a track, at different times.
        samples: By default the file's own, or else 20.
        antennas: The size of the linear array on which rays are rendered; 256 by default.
        seed: Draws the tracks and their starts.
        speed: Of 3GPP's users, in m/s.
        frame_length: Of 3GPP's frames, in seconds.
        pilot_snr_db: As in `read_channels`.
        **options: The others of `read_channels`, such as `axes`, `interleaved` and `facing`.

    Returns:
        Complex channels in beamspace, (samples, frames, beams, users), or for a band
        (samples, frames, subcarriers, beams, users). A user is all zeros while it is blocked.
    """
    with within_memory(path), open_channels(path, **options) as data:
        data.pilot_noise = _pilot_noise(pilot_snr_db)
        if isinstance(data, StandardChannels):
            return data.read_tracks(frames, users, samples, antennas, seed, speed, frame_length)
        if speed is not None or frame_length is not None:
            raise InputError(
                f"the users of {path} move as they were stored; leave out speed and frame_length"
            )
        tracks = FileTracks(data)
        picks, antennas = tracks.plan(antennas, users, frames, samples, seed)
        check_loadable(Path(path), 16 * picks.rows.size * antennas * tracks.subcarriers)
        h = tracks.take(picks, antennas)
    energies = user_energies(h)
    warn_of_weak_median(energies[energies > 0], data.keep_scale)
    return h


def _pilot_noise(pilot_snr_db: float | None) -> float:
    if pilot_snr_db is None:
        return 0.0
    if not (isinstance(pilot_snr_db, numbers.Real) and abs(pilot_snr_db) <= 300):
        raise InputError(f"pilot_snr_db must be a number from -300 to 300, not {pilot_snr_db!r}")
    return noise_power(pilot_snr_db)


def load_channels(
    path: str | Path, axes: Axes = None, variable: str | None = None, keep_scale: bool = False, **options: Any
) -> ChannelData:
    """A file's channels in memory, to split, draw from and send to other processes.

    The options are those of `read_channels`.
    """
    with within_memory(path), ExitStack() as files:
        return _read(path, axes, variable, keep_scale, Reading.of(**options), files, load=True)


@contextmanager
def open_channels(
    path: str | Path, axes: Axes = None, variable: str | None = None, keep_scale: bool = False, **options: Any
) -> Iterator[ChannelData]:
    """Like `load_channels`, but .npy and HDF5 values stay in the file, which is open within the block."""
    with ExitStack() as files:
        with within_memory(path):
            data = _read(path, axes, variable, keep_scale, Reading.of(**options), files, load=False)
        yield data


def _read(
    path: str | Path,
    axes: Axes,
    variable: str | None,
    keep_scale: bool,
    reading: Reading,
    files: ExitStack,
    load: bool,
) -> ChannelData:
    if is_standard(path):
        if reading.interleaved or reading.facing:
            raise InputError(f"{path} is drawn and not stored: leave out --interleaved and --facing")
        reading = replace(reading, wideband=reading.is_band(len(reading.frequencies)))
        return standard_channels(str(path), keep_scale, reading, has_layout=bool(axes or variable))
    path, names = Path(path).expanduser(), parse_axes(axes)
    reading, paths = replace(reading, checked=is_checked(axes)), several_files(path)
    try:
        if paths:
            contents = join_files(path, paths, names, variable)
        else:
            contents = read_contents(path, names, variable, files)
        data = _data(path, contents, names, keep_scale, reading, load)
    except InputError:
        if names and (kind := kind_of_rays(paths[0] if paths else path, variable)):
            raise InputError(f"{path} holds {kind}, and rays have no axes; leave out --axes") from None
        raise
    data.wideband = reading.is_band(len(FileBand(data)))
    if not data.has_paths:
        stated = stated_convention(axes)
        data.convention, data.convention_assumed = stated or ASSUMED_CONVENTION, not stated
    for note in data.notes:
        logging.getLogger("raylens").warning("%s: %s", path, note)
    return data


def _data(
    path: Path,
    contents: Rays | ChannelArray,
    names: tuple[str, ...],
    keep_scale: bool,
    reading: Reading,
    load: bool,
) -> ChannelData:
    if isinstance(contents, Rays):
        if names:
            raise InputError(f"{path} holds rays, which have no axes; leave out --axes")
        return path_data(path, contents, keep_scale, reading)
    values = contents.values
    if not (values.is_complex or values.other_part or values.stacked):
        values = replace(values, other_part=other_part(path))
    return read_vectors(path, values, names, keep_scale, load, reading, contents.delays)
