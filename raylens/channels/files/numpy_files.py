""".npy and .npz files."""

import math
import zipfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from raylens.channels.files import stored
from raylens.channels.files.stored import Stored
from raylens.errors import InputError

_PIECE_BYTES = 2**23
_SEEK_BYTES = 2**14  # skipping less than this costs more than reading it
_NO_PICKLE = "pickled Python objects, which are never loaded; save a plain complex array with numpy.save"


def npy_arrays(path: Path, files: ExitStack) -> list[Stored]:
    file = files.enter_context(path.open("rb"))
    shape, fortran, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds {_NO_PICKLE}")
    if not stored.is_numeric(dtype):
        raise InputError(f"{path} holds values of type {dtype}, not numbers; save a complex array")
    offset = file.tell()
    size, needed = path.stat().st_size, offset + math.prod(shape) * dtype.itemsize
    if size < needed:
        raise InputError(f"{path} is truncated: it has {size:,} of {needed:,} bytes; copy or save it again")
    if size > needed:
        raise InputError(f"{path} goes on after its array (several saves to one file?); save one array")

    def read(axis: int, start: int, stop: int) -> np.ndarray:
        if fortran:
            values = _read_range(file, offset, shape[::-1], dtype, len(shape) - 1 - axis, start, stop).T
        else:
            values = _read_range(file, offset, shape, dtype, axis, start, stop)
        return stored.plain_values(values)

    return [Stored("", shape, stored.is_complex(dtype), read, column_major=fortran)]


def npz_arrays(path: Path, files: ExitStack) -> list[Stored]:
    archive = files.enter_context(zipfile.ZipFile(path))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise InputError(f"{path} is an archive, workbook or PyTorch file; save the channels as .npy or CSV")
    if len(members) > stored.MAX_VARIABLES:
        raise InputError(f"{path} holds over {stored.MAX_VARIABLES:,} arrays; stack the channels into one")

    def load(member: zipfile.ZipInfo, size: int) -> np.ndarray:
        stored.check_loadable(path, size)
        with archive.open(member) as file:
            return stored.plain_values(np.lib.format.read_array(file, allow_pickle=False))

    arrays, pickled = [], False
    for member in members:
        with archive.open(member) as file:
            shape, _, dtype = _header(file)
        pickled |= dtype.hasobject
        if stored.is_numeric(dtype):
            read = stored.from_memory(partial(load, member, math.prod(shape) * dtype.itemsize))
            arrays.append(Stored(member.filename.removesuffix(".npy"), shape, stored.is_complex(dtype), read))
    if pickled and not arrays:
        raise InputError(f"{path} holds {_NO_PICKLE}")
    return arrays


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _read_range(
    file: IO[bytes], offset: int, shape: tuple[int, ...], dtype: np.dtype, axis: int, start: int, stop: int
) -> np.ndarray:
    """A range of one axis of a C-ordered array.

    A memory map would do, but a range of an inner axis touches every page and makes the whole file resident.
    """
    outer, length, inner = math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])
    values = np.empty((outer, stop - start, inner), dtype)
    stride = length * inner * dtype.itemsize
    if stride >= _SEEK_BYTES:
        for index in range(outer):
            file.seek(offset + index * stride + start * inner * dtype.itemsize)
            values[index] = np.frombuffer(file.read(values[index].nbytes), dtype).reshape(-1, inner)
    else:
        file.seek(offset)
        for first in range(0, outer, _PIECE_BYTES // stride):
            piece = values[first : first + _PIECE_BYTES // stride]
            whole = np.frombuffer(file.read(len(piece) * stride), dtype).reshape(len(piece), length, inner)
            piece[:] = whole[:, start:stop]
    return values.reshape(*shape[:axis], stop - start, *shape[axis + 1 :])
