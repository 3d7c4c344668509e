"""MAT 5 files (MATLAB's -v6 and -v7): numeric arrays, also within cells and structs.

scipy.io.loadmat is not used: it crashes the interpreter on 7 or 8 of 500 damaged uncompressed files, and this
reader on none (benchmarks/own_code.py).
"""

import itertools
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from raylens.channels.files import stored
from raylens.channels.files.stored import Stored
from raylens.channels.files.walk import Walk, entry_name

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPRESSED = 15
_CELL_CLASS, _STRUCT_CLASS, _OBJECT_CLASS, _NUMERIC_CLASSES = 1, 2, 17, range(6, 16)
_COMPLEX_FLAG = 0x800
_HEAD_BYTES = 1024  # enough for a variable's class, shape and name


def mat_arrays(path: Path, walk: Walk | None = None) -> list[Stored]:
    stored.check_loadable(path, path.stat().st_size)
    content = memoryview(path.read_bytes())
    reader = _Reader(walk or Walk(path), {b"IM": "<", b"MI": ">"}[bytes(content[126:128])])
    arrays: list[Stored] = []
    for kind, data in reader.elements(content[128:]):
        if kind == _COMPRESSED:
            head = memoryview(zlib.decompressobj().decompress(data[: 2**16], _HEAD_BYTES))
            (size,) = struct.unpack_from(reader.order + "I", head, 4)
            arrays += reader.arrays(head[8:], partial(reader.inflate, data, size), None, 0)
        else:
            arrays += reader.arrays(data, data.toreadonly, None, 0)
    return arrays


class _Reader:
    def __init__(self, walk: Walk, order: str) -> None:
        self.walk, self.order = walk, order
        self.inflated = 0

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Each element's type and content. Up to four bytes of content may share eight with their tag."""
        position = 0
        while position < len(data):
            kind, size = struct.unpack_from(self.order + "II", data, position)
            if kind >> 16:
                kind, size, start, step = kind & 0xFFFF, kind >> 16, position + 4, 8
            else:
                start, step = position + 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > len(data):
                raise EOFError("it ends inside a variable")
            yield kind, data[start : start + size]
            position += step

    def inflate(self, data: memoryview, size: int) -> memoryview:
        self.inflated += size
        stored.check_loadable(self.walk.path, self.inflated)
        stream = zlib.decompressobj()
        content = stream.decompress(data, size + 16)
        if not stream.eof:
            raise EOFError("a compressed variable is incomplete")
        return memoryview(content)[8 : 8 + size]

    def arrays(
        self, head: memoryview, body: Callable[[], memoryview], name: str | None, depth: int
    ) -> Iterator[Stored]:
        """The numeric arrays in a variable, of which `head` is the start and `body()` the whole."""
        self.walk.visit(name or "", depth)
        if not head:
            yield stored.empty(name or "")
            return
        parts = self.elements(head)
        flags = int(self._numbers(*next(parts))[0])
        kind = flags & 0xFF
        if kind == _OBJECT_CLASS:  # it has no shape, but a name, a system of types and a class
            own, _, class_name = (_name(next(parts)[1]) for _ in range(3))
            self.walk.objects[name or own] = class_name
        if kind not in (_CELL_CLASS, _STRUCT_CLASS, *_NUMERIC_CLASSES):
            return
        shape = tuple(self._numbers(*next(parts)).astype(int).tolist())
        name = name or _name(next(parts)[1])
        if kind in _NUMERIC_CLASSES:
            is_complex = bool(flags & _COMPLEX_FLAG)
            read = stored.from_memory(partial(self._values, body, shape, is_complex))
            if name:  # the nameless one is MATLAB's own record of objects
                yield Stored(name, shape, is_complex, read, matlab=True)
        elif (kind == _STRUCT_CLASS and math.prod(shape) == 1) or self.walk.enters(name):
            contents = itertools.islice(self.elements(body()), 3, None)
            fields = [""] if kind == _CELL_CLASS else self._fields(next(contents), next(contents)[1])
            count = 0
            for count, (_, entry) in enumerate(contents, 1):
                index, field = divmod(count - 1, len(fields))
                label = entry_name(name, shape, index, fields[field])
                yield from self.arrays(entry, entry.toreadonly, label, depth + 1)
            if count != math.prod(shape) * len(fields):
                raise EOFError("a cell or struct lacks entries")

    def _fields(self, width: tuple[int, memoryview], names: memoryview) -> list[str]:
        step = max(1, int(self._numbers(*width)[0]))
        return [_name(names[start : start + step]) for start in range(0, len(names), step)]

    def _values(self, body: Callable[[], memoryview], shape: tuple[int, ...], is_complex: bool) -> np.ndarray:
        _, _, _, *elements = self.elements(body())
        parts = [self._numbers(*element).reshape(shape, order="F") for element in elements]
        if len(parts) != 1 + is_complex:
            raise EOFError("a variable lacks a part")
        return stored.join_parts(*parts) if is_complex else parts[0]

    def _numbers(self, kind: int, data: memoryview) -> np.ndarray:
        return np.frombuffer(data, self.order + _TYPES[kind])


def _name(data: memoryview) -> str:
    return bytes(data).split(b"\0")[0].decode("utf-8", errors="replace")
