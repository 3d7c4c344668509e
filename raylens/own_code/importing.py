"""Importing modules from source that is held in memory, so that a node needs no copy of the files."""

import importlib
import importlib.abc
import importlib.machinery
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from raylens.errors import InputError
from raylens.own_code.sources import Source
from raylens.plugins import MAIN, MAIN_COPY

Sources = dict[str, Source]


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Serves one named module and those that it imports."""

    busy = ""  # the named module that is being imported

    def __init__(self, module: str, sources: Sources, earlier: Mapping[str, ModuleType]) -> None:
        self.module, self.sources, self._earlier = module, sources, earlier

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> Any:
        if (source := self.sources.get(fullname)) is None:
            return None
        spec = importlib.machinery.ModuleSpec(fullname, self, origin=source.origin)
        spec.has_location = True
        spec.submodule_search_locations = [str(Path(source.origin).parent)] if source.is_package else None
        return spec

    def create_module(self, spec: Any) -> ModuleType | None:
        """As in a reload, a module that the user already holds stays the same object."""
        earlier = self._earlier.get(spec.name)
        return earlier if spec.name != MAIN_COPY and getattr(earlier, "__file__", "") == spec.origin else None

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        exec(compile(source.text, source.origin, "exec"), vars(module))

    def get_source(self, fullname: str) -> str:
        """For tracebacks."""
        return self.sources[fullname].text


def _importer_of(module: str) -> _Importer | None:
    loader = getattr(getattr(sys.modules.get(module), "__spec__", None), "loader", None)
    return loader if isinstance(loader, _Importer) else None


def is_served(module: str) -> bool:
    """Whether `import_from` has imported this module, by its name or for another."""
    return _importer_of(module) is not None


def served(module: str) -> Sources:
    """The sources from which `import_from` has imported a module. Empty if it has not."""
    importer = _importer_of(module)
    if importer is None or importer.module == module:
        return importer.sources if importer else {}
    own = (one for one in sys.meta_path if isinstance(one, _Importer) and one.module == module)
    return next((one.sources for one in own if one.sources[module] == importer.sources[module]), {})


def _is_current(name: str, source: Source) -> bool:
    importer = _importer_of(name)
    return name not in sys.modules or (importer is not None and importer.sources[name].text == source.text)


def import_from(modules: Mapping[str, Sources]) -> None:
    """Import each named module from its sources. Raises InputError if one fails."""
    if modules and _Importer.busy:
        raise InputError(
            f"importing {_Importer.busy} starts a study or loads a model: "
            'put that under `if __name__ == "__main__":`'
        )
    every = {name: source for sources in modules.values() for name, source in sources.items()}
    earlier = {}
    if not all(_is_current(name, source) for name, source in every.items()):
        earlier = {name: sys.modules.pop(name) for name in every if name in sys.modules}
    importers = [_Importer(module, sources, earlier) for module, sources in modules.items()]
    others = [one for one in sys.meta_path if not (isinstance(one, _Importer) and one.module in modules)]
    sys.meta_path[:] = [*importers, *others]
    try:
        for module in modules:
            _import(module)
    finally:
        # Last from now on: they serve imports inside functions, and leave a user's own reload to the disk.
        sys.meta_path[:] = [*(one for one in sys.meta_path if one not in importers), *importers]


def _import(module: str) -> None:
    _Importer.busy = MAIN if module == MAIN_COPY else module
    try:
        importlib.import_module(module)
    except Exception as error:
        raise InputError(f"cannot import {_Importer.busy}: {type(error).__name__}: {error}") from error
    finally:
        _Importer.busy = ""
