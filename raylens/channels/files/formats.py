"""Telling a file's format from its first bytes."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from raylens.channels.files.hdf5_files import hdf5_arrays
from raylens.channels.files.mat_files import mat_arrays
from raylens.channels.files.numpy_files import npy_arrays, npz_arrays
from raylens.channels.files.stored import Stored
from raylens.channels.files.walk import Walk
from raylens.errors import InputError, RaylensError
from raylens.text import read_start

_HDF5 = b"\x89HDF\r\n\x1a\n"
_REFUSED = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which is never loaded; use numpy.save",
    (b"\x1f\x8b",): "compressed with gzip; unpack it",
    (b"Octave-1-",): "in Octave's binary format; save it with -v7, -hdf5 or -text",
    (b"version https://git-lfs",): "a Git LFS pointer; fetch the file with git lfs pull",
}


def binary_arrays(path: Path, files: ExitStack, walk: Walk | None = None) -> list[Stored] | None:
    """The arrays of a binary file, readable until `files` closes. None if the file may be text."""
    start = read_start(path, 4096)
    if not start:
        raise InputError(f"{path} is empty")
    for marks, reason in _REFUSED.items():
        if start.startswith(marks):
            raise InputError(f"{path} is {reason}")
    with reading_errors(path):
        if start.startswith(b"\x93NUMPY"):
            return npy_arrays(path, files)
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return npz_arrays(path, files)
        if start.startswith(b"MATLAB 7.3 MAT") or any(
            start.startswith(_HDF5, at) for at in (0, 512, 1024, 2048)
        ):
            return hdf5_arrays(path, files, walk)
        if start.startswith(b"MATLAB 5.0 MAT") or start[124:128] in (b"\0\x01IM", b"\x01\0MI"):
            return mat_arrays(path, walk)
    if path.suffix.lower() in (".npy", ".npz", ".mat", ".h5", ".hdf5") and (
        len(start) < 16 or b"\0\0" in start
    ):
        raise InputError(
            f"{path} is truncated, damaged or not a {path.suffix} file (MAT files need -v6 or later)"
        )
    return None


@contextmanager
def within_memory(path: str | Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(
            f"{path} does not fit in this machine's memory; ask for fewer samples, or save a part of it"
        ) from None


@contextmanager
def reading_errors(path: Path) -> Iterator[None]:
    """zipfile, zlib, NumPy and HDF5 report damaged files with a dozen kinds of exception."""
    try:
        with within_memory(path):
            yield
    except RaylensError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"{path} is truncated or damaged ({detail}); copy or save it again") from error
