"""A user's own code, read once, so that every process of a study runs the same.

A module travels as its source. What a script or a notebook has defined travels as the live objects.
"""

import functools
import hashlib
import json
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from raylens.own_code.importing import import_from, served
from raylens.own_code.main_module import as_module, excerpt
from raylens.own_code.sources import Source, imported_by, read_with_imports
from raylens.plugins import MAIN, MAIN_COPY, is_defined_here, modules_of

CODE_FOLDER = "code"  # a study's copy of them


@dataclass(frozen=True)
class OwnCode:
    """It holds no installed package, as those are on every node already.

    Attributes:
        modules: For each module that a part's name begins with, its source and that of the user's other
            modules that it imports.
    """

    modules: dict[str, dict[str, Source]] = field(default_factory=dict)

    @classmethod
    def read(cls, names: Iterable[str], first: Path | None = None, last: Path | None = None) -> "OwnCode":
        """Looks in `first`, on Python's path, in the working folder and in `last`. It runs nothing.

        A module that is in none of these, but has been imported, is read from where it came.
        """
        names = list(names)
        folders = [Path(one).absolute() for one in (first, *sys.path, "", last) if one is not None]
        modules = {}
        for module in modules_of(names):
            if sources := _read(module, _inside(module, names), folders, last):
                modules[module] = sources
        return cls(modules)

    @classmethod
    def in_use(cls, names: Iterable[str]) -> "OwnCode":
        """As this process has imported them from an `OwnCode`. The others are read."""
        names = list(names)
        known = {module: served(_imported_as(module)) for module in modules_of(names)}
        if any(map(is_defined_here, _inside(MAIN, names))):
            known.pop(MAIN, None)  # a notebook may have defined them anew
        imported = {module: sources for module, sources in known.items() if sources}
        return cls(imported | cls.read(n for n in names if n.partition(":")[0] not in imported).modules)

    def install(self) -> None:
        """Import the modules from this text. One that was imported from another text is imported again."""
        import_from({_imported_as(module): sources for module, sources in self.modules.items()})

    def digest(self, names: Iterable[str]) -> str:
        """Of the code behind some parts, whose modules have been imported. Empty for none."""
        names = list(names)
        texts = [
            {name: source.text for name, source in self._behind(module, names).items()}
            if module in self.modules
            else _installed_digest(getattr(sys.modules.get(module), "__file__", None))
            for module in modules_of(names)
        ]
        return hashlib.sha256(json.dumps(texts, sort_keys=True).encode()).hexdigest()[:8] if texts else ""

    def _behind(self, module: str, names: Sequence[str]) -> dict[str, Source]:
        """Of a script or a notebook, only what these parts use, whichever others were read with them."""
        sources = self.modules[module]
        if module != MAIN:
            return sources
        used = excerpt(sources[MAIN_COPY].text, _inside(MAIN, names))
        return imported_by(MAIN_COPY, sources | {MAIN_COPY: sources[MAIN_COPY]._replace(text=used)})

    def files(self) -> dict[str, str]:
        """The text of each file, by its path in a folder from which it could be imported."""
        return {
            source.path(MAIN if name == MAIN_COPY else name): source.text
            for sources in self.modules.values()
            for name, source in sources.items()
        }

    @classmethod
    def from_json(cls, modules: dict[str, dict[str, list]]) -> "OwnCode":
        """From `modules`, after a trip through JSON."""
        return cls(
            {
                module: {name: Source(*fields) for name, fields in sources.items()}
                for module, sources in modules.items()
            }
        )


def _inside(module: str, names: Sequence[str]) -> list[str]:
    return [name.partition(":")[2] for name in names if name.startswith(f"{module}:")]


def _imported_as(module: str) -> str:
    return MAIN_COPY if module == MAIN else module


def _read(module: str, names: Sequence[str], folders: Sequence[Path], last: Path | None) -> dict[str, Source]:
    if module != MAIN:
        return read_with_imports(module, [*folders, *_imported_from(module)])
    if any(map(is_defined_here, names)):
        script = getattr(sys.modules[MAIN], "__file__", None)
        beside = Path(script).absolute().parent if script else Path.cwd()
        return read_with_imports(MAIN_COPY, [beside], Source(as_module(names, beside), f"<{MAIN}>"))
    if last is not None and (copy := last / f"{MAIN}.py").is_file():
        return read_with_imports(MAIN_COPY, [last], Source.of(copy))
    return {}


def _imported_from(module: str) -> list[Path]:
    """The folder that holds an imported module's outermost package."""
    file = getattr(sys.modules.get(module), "__file__", None)
    depth = module.count(".") + str(file).endswith("__init__.py")
    return list(Path(file).absolute().parents)[depth : depth + 1] if file else []


@functools.cache  # as it was when it was imported, even if it is edited during a study
def _installed_digest(file: str | None) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if file and Path(file).is_file() else ""
