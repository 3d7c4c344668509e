"""Numba's cache of machine code, in a folder of our choice. Its failures cost time, and never a design."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching, config


def cache_in(folder: Path, function: Callable) -> Any:
    """The cache for a function's dispatcher. It keeps nothing if the folder cannot be written."""
    before = config.CACHE_DIR  # type: ignore[attr-defined]
    config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        cache = _Cache(function)
    except RuntimeError:  # Numba has found no place at all
        return caching.NullCache()
    finally:
        config.CACHE_DIR = before  # type: ignore[attr-defined]
    # Numba falls back on folders of its own, where an upgrade would leave stale code.
    return cache if Path(cache.cache_path).is_relative_to(folder) else caching.NullCache()


class _Cache(caching.FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle may raise anything
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # the disk is full, or a damaged index could not be replaced
            self._forget()

    def _forget(self) -> None:
        """Numba writes the index first, so it may now name a file that holds other code."""
        with contextlib.suppress(OSError):
            self.flush()
