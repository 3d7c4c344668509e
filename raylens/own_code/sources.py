"""Finding a user's module and the modules beside it that it imports, without running any."""

import ast
import functools
import importlib.util
import re
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from raylens.errors import InputError


class Source(NamedTuple):
    text: str
    origin: str  # the file that it was read from
    is_package: bool = False

    @classmethod
    def of(cls, file: Path) -> "Source":
        try:
            return cls(importlib.util.decode_source(file.read_bytes()), str(file), file.name == "__init__.py")
        except (OSError, SyntaxError, UnicodeDecodeError) as error:
            raise InputError(f"cannot read {file}: {error}") from error

    def path(self, module: str) -> str:
        return module.replace(".", "/") + ("/__init__.py" if self.is_package else ".py")


def read_with_imports(module: str, folders: Sequence[Path], given: Source | None = None) -> dict[str, Source]:
    """From the first folder that has the module, unless its source is given. Empty if it is installed."""
    folder = next((one for one in folders if given or module_file(one, module)), None)
    if folder is None or (given is None and _holds_libraries(folder)):
        return {}
    sources = {module: given} if given else {}
    wanted = list(_imports(module, given)) if given else [module]
    while wanted:
        name = wanted.pop()
        if name in sources or (file := module_file(folder, name)) is None:
            continue
        sources[name] = Source.of(file)
        wanted += _imports(name, sources[name])
        for package in _packages_above(name):
            if module_file(folder, package):
                wanted.append(package)
            else:  # a plain folder
                sources[package] = Source("", str(folder.joinpath(*package.split("."), "__init__.py")), True)
    return sources


def imported_by(module: str, sources: dict[str, Source]) -> dict[str, Source]:
    """The module, and those among the sources that importing it may run."""
    found, wanted = {}, [module]
    while wanted:
        name = wanted.pop()
        if name in sources and name not in found:
            found[name] = sources[name]
            wanted += [*_imports(name, sources[name]), *_packages_above(name)]
    return found


def module_file(folder: Path, module: str) -> Path | None:
    """The file of a user's own module in this folder, if there is one."""
    words = module.split(".")
    if words[0] == "raylens" or words[0] in sys.stdlib_module_names or not all(map(str.isidentifier, words)):
        return None
    if words[0] in _installed_in(folder):
        return None
    place = folder.joinpath(*words)
    return next((file for file in (place / "__init__.py", place.with_suffix(".py")) if file.is_file()), None)


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """The packages that `pip install --target` has put there, perhaps beside the user's modules."""
    records = [] if _holds_libraries(folder) else folder.glob("*.dist-info/RECORD")
    lines = (line for record in records for line in record.read_text("utf-8", "replace").splitlines())
    return {re.split(r"[/.,]", line, maxsplit=1)[0] for line in lines}


def _holds_libraries(folder: Path) -> bool:
    libraries = {*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")}
    return str(folder) in libraries or folder.name in ("site-packages", "dist-packages")


def _packages_above(module: str) -> list[str]:
    words = module.split(".")
    return [".".join(words[:count]) for count in range(1, len(words))]


def _imports(module: str, source: Source) -> Iterator[str]:
    """Whatever may be a module, among the names that the source imports anywhere."""
    try:
        tree = ast.parse(source.text, source.origin)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"cannot import {source.origin}: {error}") from error
    package = module.split(".") if source.is_package else module.split(".")[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else []
            base = ".".join([*above, node.module] if node.module else above)
            yield from [base, *(f"{base}.{alias.name}" for alias in node.names)]
