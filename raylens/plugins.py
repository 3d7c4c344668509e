"""Parts by name: a built-in one, or a user's own as "module:name"."""

import pkgutil
import re
import sys
from collections.abc import Iterable, Mapping
from typing import TypeVar

from raylens.errors import InputError

Part = TypeVar("Part")

MAIN = "__main__"  # the module of what a script or a notebook defines itself
MAIN_COPY = "_raylens_main"  # holds those definitions in other processes
_OWN = re.compile(r"[^\W\d][\w.]*:[\w.]+")


def find(kind: str, name: str, built_in: Mapping[str, Part]) -> Part:
    """An import path also works in Ray's workers, which an entry added to `built_in` would not reach."""
    if ":" in name:
        module, _, inside = name.partition(":")
        if module == MAIN and MAIN_COPY in sys.modules and not is_defined_here(inside):
            module = MAIN_COPY
        try:
            return pkgutil.resolve_name(f"{module}:{inside}")
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(f"cannot import the {kind} {name!r}: {error}") from error
    if name.lower() not in built_in:
        raise InputError(f"unknown {kind} {name!r}: use one of {', '.join(built_in)}, or module:name")
    return built_in[name.lower()]


def is_defined_here(name: str) -> bool:
    """Whether the running script or notebook has this name."""
    return hasattr(sys.modules[MAIN], name.partition(".")[0])


def own_names(texts: Iterable[str]) -> list[str]:
    """Every module:name in some settings or schemes' names, once."""
    return list(dict.fromkeys(name for text in texts for name in _OWN.findall(text)))


def modules_of(names: Iterable[str]) -> list[str]:
    return sorted({name.partition(":")[0] for name in names})
