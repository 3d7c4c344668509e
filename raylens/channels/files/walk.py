"""The way through a file's groups, structs and cells: what the entries are called, and the limits."""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from pathlib import Path

from raylens.channels.files import stored
from raylens.errors import InputError

INDEX = re.compile(r"[{(]([0-9]{1,9}(?:,[0-9]{1,9})*|:)[})]")


@dataclass
class Walk:
    path: Path
    variable: str | None = None  # cells and struct arrays of other names are passed over
    objects: dict[str, str] = field(
        default_factory=dict
    )  # MATLAB's, which cannot be read, with their classes
    _variables: int = 0
    _entries: int = 0
    _opened: set[Hashable] = field(default_factory=set)

    def enters(self, name: str) -> bool:
        root = re.split(r"[{(./]", name, maxsplit=1)[0].lower()
        return root in (self.variable or root).lower()

    def visit(self, name: str, depth: int) -> None:
        self._entries += 1
        self._variables += not INDEX.search(name)
        if self._variables > stored.MAX_VARIABLES or depth > stored.MAX_NESTING:
            raise InputError(
                f"{self.path} has over {stored.MAX_VARIABLES:,} variables or {stored.MAX_NESTING} levels of "
                "groups, structs and cells; save the channels as one array"
            )
        self._check_room(0)

    def open(self, cell: Hashable, entries: int) -> None:
        """For cells that refer to their entries, and so could refer to one another without end."""
        if cell in self._opened:
            raise InputError(f"{self.path} is damaged: a cell is reached twice; save it again")
        self._opened.add(cell)
        self._check_room(entries)

    def _check_room(self, entries: int) -> None:
        if self._entries + entries > stored.MAX_ENTRIES:
            raise InputError(
                f"{self.path} has over {stored.MAX_ENTRIES:,} entries of cells and structs; "
                "name one with --variable, or save the channels as one array"
            )


def entry_name(name: str, shape: tuple[int, ...], index: int, field: str = "") -> str:
    """As MATLAB writes it: H{2} or H{2,1} in a cell, and s.h or s(2).h in a struct. `index` counts from 0."""
    if field and math.prod(shape) == 1:
        return f"{name}.{field}"
    if math.prod(shape) == max(shape):
        place = str(index + 1)
    else:
        place = ",".join(str(index // math.prod(shape[:n]) % size + 1) for n, size in enumerate(shape))
    return f"{name}({place}).{field}" if field else f"{name}{{{place}}}"
