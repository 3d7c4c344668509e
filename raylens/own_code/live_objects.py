"""Pickling what a script or a notebook has defined, and a digest of it that is the same in every run.

A pickle's own bytes are no such digest: they hold file names, line numbers, addresses and the order of sets.
"""

import contextlib
import dis
import functools
import hashlib
import io
import pkgutil
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
from numba.extending import is_jitted

from raylens.own_code.importing import is_served
from raylens.plugins import MAIN

_CACHED_FUNCTION = type(functools.cache(len))
_ATOMS = (type(None), bool, int, float, complex, str, bytes)
_CODE_FIELDS = (
    *("code", "consts", "names", "varnames", "freevars", "cellvars", "exceptiontable"),
    *("argcount", "posonlyargcount", "kwonlyargcount", "flags"),
)
# Python's own notes on a class, which differ between runs or appear only with use.
_BOOKKEEPING = ("__doc__", "__firstlineno__", "__slotnames__", "__annotations__", "_abc_impl")


def pickled(value: object) -> bytes:
    """What the script has defined goes in whole, and what it has imported goes in by name."""
    content = io.BytesIO()
    _Pickler(content).dump(value)
    return content.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if name := _imported_name(value):
            # Pickle itself takes a name only if it leads to this very object.
            return NotImplemented if pkgutil.resolve_name(name) is value else (pkgutil.resolve_name, (name,))
        if isinstance(value, _CACHED_FUNCTION):
            return functools.partial(_cached, **value.cache_parameters()), (value.__wrapped__,)
        if isinstance(value, functools.cached_property):
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented and len(reduced) > 2:
            # By this id, unpickling here would replace the methods of the notebook's own class.
            make, (*arguments, _tracking_id, extra), *state = reduced
            return make, (*arguments, None, extra), *state
        return reduced


def _cached(function: FunctionType, **parameters: Any) -> Any:
    """Stored pickles name this function."""
    return functools.lru_cache(**parameters)(function)


def _imported_name(value: Any) -> str | None:
    """The module:name of a class or function that is not the script's own.

    A study imports a user's modules anew, so the script may hold an earlier object of that name.
    """
    if not _has_a_name(value):
        return None
    module, name = value.__module__, f"{value.__module__}:{value.__qualname__}"
    if module == MAIN or module not in sys.modules:
        return None
    try:
        current = pkgutil.resolve_name(name)
    except (AttributeError, ValueError):
        return None
    imported_anew = is_served(module) and _definition(current) == _definition(value)
    return name if current is value or imported_anew else None


def _has_a_name(value: Any) -> bool:
    return isinstance(value, type | FunctionType | _CACHED_FUNCTION) or is_jitted(value)


def _definition(value: Any) -> tuple[str, str]:
    """Tells a module's function from a wrapper that the script has put around it under the same name."""
    return type(value).__name__, value.__code__.co_qualname if isinstance(value, FunctionType) else ""


class Survey:
    """A walk through a part and everything that its pickle holds.

    Attributes:
        digest: Of the part's code and of every value that it uses.
        modules: Those that it refers to or imports.
        attributes: The names that it looks up, among which are those of submodules.
        functions: Those that the script has defined.
    """

    def __init__(self, part: object) -> None:
        self.modules: set[str] = set()
        self.attributes: set[str] = set()
        self.functions: list[FunctionType] = []
        self._met: dict[int, tuple[int, object]] = {}  # holds each object, or its id could be used again
        self.digest = self._digest(part)

    def _digest(self, value: Any) -> str:
        return hashlib.sha256(f"{type(value).__name__} {self._description(value)}".encode()).hexdigest()

    def _description(self, value: Any) -> str:
        if type(value) in _ATOMS:
            return repr(value)
        if type(value) is tuple:
            return " ".join(map(self._digest, value))
        if type(value) in (set, frozenset):
            return " ".join(sorted(map(self._digest, value)))
        if isinstance(value, CodeType):
            return self._digest(tuple(getattr(value, f"co_{field}") for field in _CODE_FIELDS))
        if name := value.__name__ if isinstance(value, ModuleType) else _imported_name(value):
            self.modules.add(name.partition(":")[0])
            return name
        if id(value) in self._met:
            return f"object {self._met[id(value)][0]}"
        self._met[id(value)] = len(self._met), value
        return self._digest(self._contents(value))

    def _contents(self, value: Any) -> tuple:
        if type(value) is list:
            return tuple(value)
        if type(value) is dict:
            return tuple(value.items())
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            own = {} if value.__module__ == "builtins" else vars(value)
            members = tuple((name, member) for name, member in own.items() if name not in _BOOKKEEPING)
            return value.__qualname__, value.__bases__, type(value), members
        if is_jitted(value):
            return value.py_func, value.targetoptions
        if isinstance(value, _CACHED_FUNCTION):
            return (value.__wrapped__,)
        if isinstance(value, functools.cached_property):
            return (value.func,)
        if "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor):
            return value.numpy(force=True), value.requires_grad  # its pickle holds an address
        reduce = _Pickler.dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return getattr(value, "__module__", None), reduced
        return tuple(tuple(part) if isinstance(part, Iterator) else part for part in reduced)

    def _function(self, function: FunctionType) -> tuple:
        if function.__globals__.get("__name__") == MAIN:
            self.functions.append(function)
        used = {}
        for step in _instructions(function.__code__):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                used[step.argval] = function.__globals__[step.argval]
            elif step.opname == "IMPORT_NAME":
                self.modules.add(step.argval)
            elif step.opcode in dis.hasname:
                self.attributes.add(step.argval)
        enclosed = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # an empty cell
                enclosed.append(cell.cell_contents)
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, used, enclosed, defaults, function.__annotations__, vars(function)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
