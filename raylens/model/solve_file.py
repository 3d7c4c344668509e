"""Solving a whole channel file and writing the designs, in memory that does not grow with the file."""

import os
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from raylens.channels.data import ChannelData, Picks
from raylens.channels.file_band import FileBand
from raylens.channels.files.axis_names import ELEMENTS, parse_axes
from raylens.config.scenario import measure_name
from raylens.errors import InputError, RaylensError
from raylens.link.lens import AntennaArray
from raylens.link.problem import Problem
from raylens.schemes import Design

FORMAT_VERSION = 2  # in 1, the rates were over the file's values also under a stated error
READ_VALUES = 2**22  # channel values in memory at a time
SOLVE_VALUES = 2**18  # and in one call of the solver, which works on several copies of them
MAT5_BYTES = 2**27  # larger results go to MAT 7.3, which can be written piece by piece


@dataclass(frozen=True)
class Solved:
    """What `solve_channels` wrote."""

    path: Path
    problem: Problem
    array: AntennaArray
    samples: int
    users: int
    mean_sum_rate: float
    mean_value: float  # of the objective

    def __str__(self) -> str:
        lines = []
        mean = "Mean" if self.problem.exact else "Mean expected"
        measure = measure_name(self.problem.objective, self.problem.weights is not None)
        if measure != "sum-rate":
            lines.append(f"{mean} {measure} {self.mean_value:.3f} bit/s/Hz.")
        lines += [
            f"{mean} sum-rate {self.mean_sum_rate:.3f} bit/s/Hz over {self.samples} samples "
            f"of {self.array.size} beams and {self.users} users.",
            rates_meaning(self.problem),
            f"Wrote beams, precoder and rates to {self.path}.",
            beam_numbering(self.array),
        ]
        if self.path.suffix.lower() == ".mat":
            lines.append("In MATLAB, index with beams_from_1.")
        return "\n".join(lines)


def rates_meaning(problem: Problem) -> str:
    if problem.exact:
        return "The rates are over the file's channels, with perfect link adaptation."
    return (
        "The rates are those to expect over the true channels, given the file and the stated error, "
        "with perfect link adaptation."
    )


def beam_numbering(array: AntennaArray) -> str:
    return (
        f"Beams are numbered from 0 to {array.size - 1}; behind the lens, {array.beam_numbering()}. "
        "Row i of a precoder feeds beams[i]."
    )


def check_destination(out: Path, inputs: Mapping[str, list[Path]]) -> None:
    """Refuses a result's path that cannot work, or that is one of the inputs, by whatever name or link."""
    if out.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"--out must end in .npz or .mat, not {out.name!r}")
    if out.is_dir():
        raise InputError(f"--out {out} is a folder; name a file")
    for role, files in inputs.items():
        if out.exists() and any(file.exists() and out.samefile(file) for file in files):
            raise InputError(f"--out {out} is {role} itself; choose another name")


def check_convention(data: ChannelData, axes: str | None) -> None:
    """Refuses to assume y = Hᴴx of an array that has the shape of H in y = Hx: users by antennas.

    A design for the wrong convention has rates that look right, and is useless on the real link.
    """
    matrix = [name for name in parse_axes(axes) if name == "user" or name in ELEMENTS]
    if data.convention_assumed and matrix[:1] == ["user"]:
        raise InputError(
            f"{data.name} has a row for each user, and does not say what that user receives: give "
            f"--axes {axes},y=Hx if it is the row times the signal, as in most simulators, or "
            f"--axes '{axes},y=H^Hx' if the row is conjugated first. A design for the wrong one is useless"
        )


def solve_channels(
    data: ChannelData,
    solve: Callable[[np.ndarray, Problem], Design],
    out: Path,
    problem: Problem,
    *,
    method: str,
    antennas: int | None = None,
    users: int | None = None,
    samples: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Solved:
    """Calls `solve(h, problem)` on the samples that `read_channels` gives, and writes `out`.

    `out` appears whole or not at all, and an earlier file of that name stays until then.
    """
    band = FileBand(data) if data.wideband else None
    picks, antennas = (band.first if band else data).plan(antennas, users, samples, seed)
    samples, users = picks.rows.shape
    array = data.array_for(antennas)
    if not array.is_linear:
        problem = problem.but(array=array)
    problem.check_size(samples, users)
    least = 1 if problem.schedule else users
    if not least <= problem.rf_chains <= antennas and not method.lower().startswith("fd-"):
        raise InputError(
            f"--rf-chains must be from {users} (the users) to {antennas} (the beams), "
            f"not {problem.rf_chains}; --users sets how many users a sample has, "
            "and --schedule allows more of them than RF chains"
        )
    settings = _stated(problem) | {
        "format_version": FORMAT_VERSION,
        "method": method,
        "seed": seed,
        "channel_scale": data.scale(antennas),
        "channels": data.describe(antennas),
        "rates_meaning": rates_meaning(problem),
        "convention": data.convention,
        "beam_numbering": beam_numbering(array),
    }
    if band:
        settings["subcarriers"] = len(band)
    matlab = out.suffix.lower() == ".mat"
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        # Beside the result: the last step is then a rename, and /tmp may be memory.
        with tempfile.TemporaryDirectory(prefix=f"{out.name}.partial-", dir=out.parent) as folder:
            spool = _Spool(Path(folder), samples)
            done, total_rate, total_value = 0, 0.0, 0.0
            progress(0, samples)
            for part, h in _batches(band or data, picks, antennas):
                own = problem.part(slice(done, done + len(h)))
                design = solve(h, own)
                spool.add(**_design_arrays(design, matlab), **_places_in_file(part, data))
                if own.weights is not None:
                    spool.add(weights=np.broadcast_to(own.weights, (len(h), users)))
                total_value += float(own.value(design.rates).sum())
                total_rate += float(design.rates.sum())
                done += len(h)
                progress(done, samples)
            whole = Path(folder) / "result"
            (_write_mat if matlab else _write_npz)(whole, spool, settings)
            with whole.open("rb+") as file:
                os.fsync(file.fileno())
            whole.replace(out)
    except OSError as error:
        raise RaylensError(f"cannot write {out}: {error.strerror or error}") from error
    return Solved(out, problem, array, samples, users, total_rate / samples, total_value / samples)


def _stated(problem: Problem) -> dict[str, Any]:
    """The problem's settings for the result's file, without those that were left at their defaults."""
    plain = Problem(problem.rf_chains, problem.snr_db)
    stated = {"rf_chains": problem.rf_chains, "snr_db": problem.snr_db}
    for name in ("pilot_snr_db", "angular_error", "objective", "schedule", "pilot_slots"):
        if getattr(problem, name) != getattr(plain, name):
            stated[name] = getattr(problem, name)
    return stated


def _design_arrays(design: Design, matlab: bool) -> dict[str, np.ndarray]:
    indices = {"beams": design.beams}
    if design.probed is not None:
        indices["probed"] = design.probed
    if matlab:
        indices |= {f"{name}_from_1": rows + 1 for name, rows in indices.items()}
    return indices | {"precoder": design.precoder, "rates": design.rates}


def _places_in_file(picks: Picks, data: ChannelData) -> dict[str, np.ndarray]:
    places = {"file_subcarrier": picks.subcarriers[:, 0]}
    if data.users is None:
        return places | {"file_users": picks.rows}
    return places | {"file_users": picks.slots, "file_sample": picks.rows[:, 0]}


def _batches(data: ChannelData | FileBand, picks: Picks, antennas: int) -> Iterator[tuple[Picks, np.ndarray]]:
    samples, users = picks.rows.shape
    values = antennas * users * (len(data) if isinstance(data, FileBand) else 1)
    step = min(max(1, SOLVE_VALUES // values), 1024)
    stride = step * min(READ_VALUES // SOLVE_VALUES, max(1, READ_VALUES // values))
    for first in range(0, samples, stride):
        read = picks.part(first, first + stride)
        h = data.take(read, antennas)
        for start in range(0, len(h), step):
            yield read.part(start, start + step), h[start : start + step]


class _Spool:
    """Arrays that grow along their first axis, each in a .npy file of its own."""

    def __init__(self, folder: Path, samples: int) -> None:
        self.folder, self.samples = folder, samples
        self.files: dict[str, Path] = {}

    def add(self, **arrays: np.ndarray) -> None:
        for name, values in arrays.items():
            values = np.ascontiguousarray(values, {"c": "<c16", "f": "<f8"}.get(values.dtype.kind, "<i8"))
            with self.files.setdefault(name, self.folder / f"{name}.npy").open("ab") as file:
                if file.tell() == 0:
                    shape = (self.samples, *values.shape[1:])
                    header = {"descr": values.dtype.str, "fortran_order": False, "shape": shape}
                    np.lib.format.write_array_header_1_0(file, header)
                file.write(values.data)


def _write_npz(path: Path, spool: _Spool, settings: dict[str, Any]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in spool.files.items():
            with part.open("rb") as source, archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                shutil.copyfileobj(source, member, 2**22)
            part.unlink()
        for name, value in settings.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)


def _write_mat(path: Path, spool: _Spool, settings: dict[str, Any]) -> None:
    if sum(part.stat().st_size for part in spool.files.values()) > MAT5_BYTES:
        _write_mat73(path, spool, settings)
        return
    import scipy.io

    arrays = {name: np.load(part) for name, part in spool.files.items()}
    scipy.io.savemat(path, arrays | settings, appendmat=False, oned_as="column")


def _write_mat73(path: Path, spool: _Spool, settings: dict[str, Any]) -> None:
    """HDF5 behind a MAT header, with axes reversed and each array's MATLAB class as an attribute."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, part in spool.files.items():
            mapped = np.load(part, mmap_mode="r")  # for the header only; mapped pages would count as memory
            shape = (*mapped.shape, 1)[: max(2, mapped.ndim)]
            dtype = np.dtype([("real", "<f8"), ("imag", "<f8")]) if mapped.dtype.kind == "c" else mapped.dtype
            width = mapped.size // len(mapped)
            step = min(len(mapped), max(1, SOLVE_VALUES // width))
            dataset = file.create_dataset(name, shape[::-1], dtype, chunks=(*shape[:0:-1], step))
            dataset.attrs["MATLAB_class"] = np.bytes_("int64" if dtype.kind == "i" else "double")
            with part.open("rb") as source:
                source.seek(mapped.offset)
                for start in range(0, len(mapped), step):
                    values = np.fromfile(source, dtype, step * width).reshape(-1, *shape[1:])
                    dataset[..., start : start + step] = values.T
        for name, value in settings.items():
            if isinstance(value, str):
                file[name] = np.frombuffer(value.encode("utf-16-le", "replace"), "<u2")[:, None]
                file[name].attrs.update(MATLAB_class=np.bytes_("char"), MATLAB_int_decode=np.int32(2))
            else:
                file[name] = [[float(value)]]
                file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("rb+") as raw:
        title = b"MATLAB 7.3 MAT-file, Created by: raylens HDF5 schema 1.00 ."
        raw.write(title.ljust(116) + bytes(8) + b"\0\x02IM")
