"""A digest of the code behind a result, so that a kept one never outlives a correction."""

import functools
import hashlib
import importlib.metadata
from pathlib import Path

import raylens

_WITHOUT_EFFECT = ("cli", "cluster", "report", "study", "training")  # on a score, given the model's file
_LIBRARIES = ("numpy", "scipy", "numba")  # NumPy does not promise the same random streams in every version


@functools.cache
def code_digest() -> str:
    """Of raylens's version, the source that draws channels and designs for them, and its libraries."""
    root = Path(raylens.__file__).parent
    digest = hashlib.sha256(str([raylens.__version__, *map(importlib.metadata.version, _LIBRARIES)]).encode())
    for file in sorted(root.rglob("*.py")):
        if file.relative_to(root).parts[0] not in _WITHOUT_EFFECT:
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]
