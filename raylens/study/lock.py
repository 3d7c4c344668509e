"""One process at a time in a study's folder, also on file systems that have no locks."""

import _thread
import contextlib
import errno
import signal
from collections.abc import Iterator
from pathlib import Path

import filelock

from raylens.errors import RaylensError
from raylens.progress import say

LEASE_SECONDS = 30.0
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # as on some mounts of Lustre and NFS


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and hold it for the length of the block."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _flock(folder) or _lease(folder)
    except filelock.Timeout:
        raise RaylensError(f"another process is running the study in {folder}") from None
    except OSError as error:
        raise RaylensError(f"cannot write to {folder}: {error.strerror}") from error
    try:
        yield
    except KeyboardInterrupt:
        if isinstance(lock, filelock.SoftFileLease) and lock.compromise:
            raise RaylensError(
                f"the lock on {folder} was lost, so another process may be running the study"
            ) from None
        raise
    finally:
        lock.release()


def _flock(folder: Path) -> filelock.BaseFileLock | None:
    """The system's lock, which ends with its process. None if the file system has none."""
    lock = filelock.FileLock(folder / ".lock", fallback_to_soft=False)
    try:
        lock.acquire(timeout=0)
    except OSError as error:
        if error.errno in _NO_FLOCK:
            return None
        raise
    return lock


def _lease(folder: Path) -> filelock.BaseFileLock:
    """A file that its holder keeps touching. Only by watching it can another host tell that the holder died.

    A holder that was only suspended finds its lease gone, and stops as at Ctrl-C.
    """
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # as in a script's background job
        signal.signal(signal.SIGINT, signal.default_int_handler)
    lease = filelock.SoftFileLease(
        folder / ".lease", lease_duration=LEASE_SECONDS, on_compromise=lambda _: _thread.interrupt_main()
    )
    try:
        lease.acquire(timeout=0.2)
    except filelock.Timeout:
        say(f"Waiting {LEASE_SECONDS:g} s to see whether the process that locked {folder} still runs")
        lease.acquire(timeout=LEASE_SECONDS + 2)
    return lease
