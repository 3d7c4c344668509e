"""Checking a batch of channels, and working through it in chunks on several cores."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import ThreadpoolController

from raylens.errors import InputError
from raylens.kernels.rates import highest_energy
from raylens.machine import machine_cores

CHUNK = 32  # narrowband channels in working memory at a time, per thread
# The highest user energy over noise, in dB. Beyond it, double precision cannot tell interference from noise.
MOST_DB = 120.0


def as_batch(h: np.ndarray) -> np.ndarray:
    """A view of any channel that `solve` takes, as (samples, subcarriers, beams, users)."""
    if h.ndim not in (2, 3, 4) or 0 in h.shape[h.ndim > 2 :]:
        raise InputError(
            "h must have the shape (samples, beams, users), (beams, users) or "
            f"(samples, subcarriers, beams, users), not {h.shape}"
        )
    if h.dtype.kind not in "cfiu":
        raise InputError(f"h must hold numbers, not {h.dtype}")
    if h.ndim == 2:
        return h[None, None]
    return h[:, None] if h.ndim == 3 else h


def checked_chunk(batch: np.ndarray, part: slice, noise: float) -> np.ndarray:
    """Some channels of a batch as the kernels take them. Raises InputError for unusable values."""
    chunk = batch[part]
    if chunk.dtype != np.complex128 or not chunk.flags.carray:
        chunk = np.array(chunk, np.complex128, order="C")
    samples, subcarriers, _, users = chunk.shape
    energy = highest_energy(chunk.reshape(samples * subcarriers, -1).view(np.float64)) / users
    if energy <= noise * 10 ** (MOST_DB / 10):
        return chunk
    bad = np.argwhere(~np.isfinite(chunk))
    if len(bad):
        sample, subcarrier, beam, user = bad[0]
        where = f", subcarrier {subcarrier}" if subcarriers > 1 else ""
        raise InputError(
            f"h is NaN or infinite at sample {part.start + sample}{where}, beam {beam}, user {user}"
        )
    raise InputError(
        f"the users' energy is {10 * np.log10(energy / noise):.0f} dB above the noise, and the limit is "
        f"{MOST_DB:.0f} dB: lower snr_db, or scale h to unit energy per user"
    )


def for_each_chunk(work: Callable[[slice], None], samples: int, size: int, threaded: bool) -> None:
    """Call `work` on every slice of `size` samples, in threads if it may be."""
    starts = iter(range(0, samples, size))

    def take_turns() -> None:
        for start in starts:
            work(slice(start, start + size))

    if samples <= size or not threaded:
        return take_turns()
    threads = usable_cores()
    with _BLAS.one_thread(), ThreadPoolExecutor(threads) as pool:
        try:
            for job in [pool.submit(take_turns) for _ in range(threads)]:
                job.result()
        finally:
            for _ in starts:  # after an error or Ctrl-C, leave the threads nothing to start
                pass


def usable_cores() -> int:
    """OMP_NUM_THREADS, which Ray sets to a task's CPUs; without it, the cores open to this process."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdigit() and int(limit) > 0 else machine_cores()


class _Blas:
    """BLAS has one thread count for the whole process, so of overlapping calls only the last restores it."""

    def __init__(self) -> None:
        self._lock, self._calls, self._limit = threading.Lock(), 0, contextlib.ExitStack()

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        import scipy.linalg  # noqa: F401  # the kernels call SciPy's BLAS, which must be loaded to be found

        return ThreadpoolController()

    @contextlib.contextmanager
    def one_thread(self) -> Iterator[None]:
        with self._lock:
            if self._calls == 0:
                self._limit.enter_context(self._controller.limit(limits=1, user_api="blas"))
            self._calls += 1
        try:
            yield
        finally:
            with self._lock:
                self._calls -= 1
                if self._calls == 0:
                    self._limit.close()


_BLAS = _Blas()
