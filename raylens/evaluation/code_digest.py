"""Digests of the code behind a score, so that a kept score never outlives a correction."""

import functools
import importlib.metadata
from pathlib import Path

import raylens
from raylens.channels.data import digest
from raylens.own_code import OwnCode
from raylens.plugins import find, own_names

_WITHOUT_EFFECT = ("cli", "cluster", "report", "study", "training")  # on a score, given the model's file
_LIBRARIES = ("numpy", "scipy", "numba")  # NumPy does not promise the same random streams in every version


@functools.cache
def code_digest() -> str:
    """Of raylens's version, the source that draws channels and designs for them, and its libraries."""
    root = Path(raylens.__file__).parent
    files = [
        file for file in sorted(root.rglob("*.py")) if file.relative_to(root).parts[0] not in _WITHOUT_EFFECT
    ]
    sources = [file.read_bytes() for file in files]
    return digest(raylens.__version__, *map(importlib.metadata.version, _LIBRARIES), *sources)


def plugin_digest(scheme: str) -> str:
    """Of the modules of a user's own parts, which checking the scheme has imported. Otherwise empty.

    A part that loads its weights from a file has a digest of those too.
    """
    parts = own_names([scheme])
    if not parts:
        return ""
    found: list[object] = [find("part", name, {}) for name in parts]
    weights = "".join(getattr(part, "weights_digest", "") for part in found if not isinstance(part, type))
    return OwnCode.in_use(parts).digest(parts) + weights
