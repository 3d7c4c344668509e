"""Following the users of a file of tracks, and writing the designs."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from raylens.archive import write_whole
from raylens.channels.data import ChannelData
from raylens.channels.file_tracks import FileTracks
from raylens.channels.files.stored import check_loadable
from raylens.channels.standard import StandardChannels
from raylens.errors import InputError
from raylens.link.problem import Problem
from raylens.model.solve_file import beam_numbering, rates_meaning
from raylens.schemes import Solver

FORMAT_VERSION = 1


def tracks_in(
    data: ChannelData,
    frames: int | None,
    users: int | None,
    samples: int | None,
    antennas: int | None,
    seed: int,
) -> np.ndarray:
    """What `read_tracks` gives of an open file."""
    if isinstance(data, StandardChannels):
        return data.read_tracks(frames, users, samples, antennas, seed)
    tracks = FileTracks(data)
    picks, antennas = tracks.plan(antennas, users, frames, samples, seed)
    check_loadable(Path(data.name), 16 * picks.rows.size * antennas * tracks.subcarriers)
    return tracks.take(picks, antennas)


def track_channels(
    data: ChannelData,
    h: np.ndarray,
    solver: Solver,
    problem: Problem,
    out: Path,
    *,
    method: str,
    refine: bool,
    add_noise: bool,
    seed: int,
) -> str:
    """Follow these tracks of the file and write `out`, whole or not at all. Returns what to tell the user.

    With `add_noise` the tracks are true ones: designs hear them with noise, and are scored on them.
    """
    array = data.array_for(h.shape[-2])
    problem, seen = problem if array.is_linear else problem.but(array=array), h
    if add_noise:
        if not problem.pilot_noise:
            raise InputError("--add-noise needs --pilot-snr-db, which says how much")
        rng = np.random.default_rng([seed, 1])  # apart from the stream that has drawn the users
        seen = h + rng.normal(0, np.sqrt(problem.pilot_noise / 2), (*h.shape, 2)).view(np.complex128)[..., 0]
    design = solver.track_problem(seen, problem, refine)
    rates = np.asarray(design.rates_on(h, problem.snr_db) if add_noise else design.rates)
    meaning = rates_meaning(problem.but(pilot_snr_db=None, angular_error=0.0) if add_noise else problem)

    stated = {name: value for name, value in vars(problem).items() if value is not None and name != "array"}
    content: dict[str, Any] = stated | {
        "beams": design.beams,
        "precoder": design.precoder,
        "rates": rates,
        "heard": design.heard,
        "slots": design.slots,
        "format_version": FORMAT_VERSION,
        "method": f"{method}, refined" if refine else method,
        "seed": seed,
        "channel_scale": data.scale(array),
        "channels": data.describe(array),
        "rates_meaning": meaning,
        "convention": data.convention,
        "beam_numbering": beam_numbering(array),
    }
    write_whole(out, _as_bytes(content, matlab=out.suffix.lower() == ".mat"))
    samples, frames, users = rates.shape
    return (
        f"Mean sum-rate {rates.sum(axis=2).mean():.3f} bit/s/Hz over {samples} sample(s) of {frames} frames, "
        f"{array.size} beams and {users} users, with {design.slots.mean():.2f} pilot slots a frame.\n"
        f"{meaning}\nWrote beams, precoder and rates to {out}.\n{beam_numbering(array)}"
    )


def _as_bytes(content: dict[str, Any], matlab: bool) -> bytes:
    file = io.BytesIO()
    if matlab:
        import scipy.io

        scipy.io.savemat(file, content | {"beams_from_1": content["beams"] + 1}, oned_as="column")
    else:
        np.savez(file, **content)
    return file.getvalue()
