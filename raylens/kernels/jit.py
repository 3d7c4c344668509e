"""The decorator that compiles a kernel and caches the machine code."""

import functools
import hashlib
import inspect
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import cpu_target

from raylens.cache import cache_folder
from raylens.kernels.caching import cache_in
from raylens.kernels.linking import Kernel

Function = TypeVar("Function", bound=Callable)

# Lets sums be vectorised and fused, while NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^(?:from|import) raylens\.kernels\b([\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile on first use, and run without the GIL.

    Numba notices a change only in a kernel's own file, so after an upgrade it could run a stale copy of a
    function inlined from another. A cache folder per fingerprint rules that out.
    """
    compiled = Kernel(function, {}, dict(_OPTIONS))
    compiled._cache = cache_in(_folder(Path(inspect.getfile(function))), function)
    return cast(Function, compiled)


@functools.cache
def _folder(path: Path) -> Path:
    return cache_folder("kernels", _target(), _fingerprint(path))


@functools.cache
def _target() -> str:
    """Names the kind of CPU and the compiler.

    Numba numbers a kernel's files without a lock, so two kinds of node that share a home and compile at once
    could each be handed the other's machine code.
    """
    triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    digest = hashlib.sha256(f"{triple} {features} {numba.__version__}".encode()).hexdigest()
    return f"{cpu}-{digest[:8]}"


def _fingerprint(path: Path) -> str:
    """A digest of a source file and of every kernel module that it imports, directly or not."""
    files = [path]
    for file in files:  # grows as it is read
        files += [imported for imported in _imports(file) if imported not in files]
    return hashlib.sha256("".join(map(_source, files)).encode()).hexdigest()[:16]


@functools.cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8")


@functools.cache
def _imports(path: Path) -> list[Path]:
    """The files of the kernel modules that a file imports. A name taken from a package may be a module."""
    files = []
    for module, names in _IMPORT.findall(_source(path)):
        stem = _PACKAGE.joinpath(*module.split("."))
        if stem.is_dir():
            files += [stem / "__init__.py"]
            for name in re.findall(r"\w+", names):
                files += [stem / f"{name}.py", stem / name / "__init__.py"]
        else:
            files += [stem.with_suffix(".py")]
    return [file for file in files if file.is_file()]


class _CompileNotice(event.Listener):
    """Says once why the process is about to be silent. A kernel that is in the cache raises no event."""

    said = False

    def on_start(self, started: event.Event) -> None:
        function = started.data["dispatcher"].py_func
        if not self.said and str(function.__module__).startswith("raylens."):
            self.said = True
            notice = "Compiling raylens's kernels for this CPU, which can take a minute."
            folder = _folder(Path(inspect.getfile(function))).parent
            if folder.is_dir():
                notice += f" Later runs find them in {folder}"
            print(notice, file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
