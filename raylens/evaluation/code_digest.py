"""Digests of the code behind a score, so that a kept score never outlives a correction."""

import functools
import importlib.metadata
import re
import sys
from pathlib import Path

import raylens
from raylens.channels.data import digest

_PACKAGES = ("channels", "config", "env", "kernels", "legacy", "link", "model", "networks", "schemes")
_LIBRARIES = ("numpy", "scipy", "numba")  # NumPy does not promise the same random streams in every version


@functools.cache
def code_digest() -> str:
    """Of raylens's version, the source that draws channels and designs for them, and its libraries."""
    root = Path(raylens.__file__).parent
    files = sorted(file for package in _PACKAGES for file in (root / package).rglob("*.py"))
    sources = [
        file.read_bytes()
        for file in [*files, *(root / "evaluation" / name for name in ("scoring.py", "slots.py"))]
    ]
    return digest(raylens.__version__, *map(importlib.metadata.version, _LIBRARIES), *sources)


def plugin_digest(scheme: str) -> str:
    """Of the module of a user's own selector, which checking the scheme has imported. Otherwise empty."""
    named = re.search(r"([\w.]+):", scheme)
    file = getattr(sys.modules.get(named[1]), "__file__", None) if named else None
    return _file_digest(file) if file else ""


@functools.cache  # as it was when it was imported, even if the user edits it during a study
def _file_digest(file: str) -> str:
    return digest(Path(file).read_bytes())
