"""Where results that can be computed again are kept."""

import atexit
import contextlib
import functools
import os
import shutil
import stat
import tempfile
from pathlib import Path

import platformdirs


def cache_folder(*inside: str) -> Path:
    """`$RAYLENS_CACHE`, or `raylens` in the user's cache folder, or the folder `inside` of it.

    Where that cannot be written, a private temporary folder stands in for it. With no room for that
    either, every read and write of the result raises OSError. A cache only saves time, so its users go on.
    """
    with contextlib.suppress(OSError, RuntimeError):  # a container's user may have no home at all
        root = _wanted()
        if root.name != _temporary_name():  # which a driver may have handed to its workers
            return _writable(root.joinpath(*inside))
    with contextlib.suppress(OSError):
        return _writable(_private(Path(tempfile.gettempdir(), _temporary_name())).joinpath(*inside))
    return Path(os.devnull, *inside)


def _wanted() -> Path:
    if named := os.environ.get("RAYLENS_CACHE"):
        return Path(named).absolute()
    return platformdirs.user_cache_path("raylens", appauthor=False)


def _writable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


def _temporary_name() -> str:
    """The same for each of a user's processes, so that they compile once. On Windows, TEMP is the user's."""
    user = f"-{os.getuid()}" if hasattr(os, "getuid") else ""
    return f"raylens-cache{user}"


@functools.cache
def _private(folder: Path) -> Path:
    """That folder if it is this user's alone, or else a new one. Whoever can write kernels can run code."""
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        closed = stat.S_ISDIR(found.st_mode) and not found.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
        if not hasattr(os, "getuid") or (closed and found.st_uid == os.getuid()):
            return folder
    fresh = tempfile.mkdtemp(prefix="raylens-cache-")
    atexit.register(shutil.rmtree, fresh, ignore_errors=True)
    return Path(fresh)
