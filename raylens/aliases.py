"""The module paths and names of earlier releases. Importing one gives what has taken its place."""

import importlib
import importlib.abc
import importlib.machinery
import pkgutil
import sys
from types import ModuleType
from typing import Any

_CHARTS = (
    *("ablation", "comparison", "curves", "drawing", "fairness", "matrix"),
    *("proposals", "section", "sweeps", "tables", "timing", "writing"),
)
# Old on the left, both under `raylens.`. A plain entry is a whole module, and one with a colon a single name.
ALIASES = {
    "channels.files.cells:Sheet": "channels.files.cells:TextTable",
    "channels.files.doubts": "channels.files.axis_checks",
    "channels.files.doubts:doubts": "channels.files.axis_checks:axis_warnings",
    "channels.files.places": "channels.files.messages",
    "kernels.waves": "kernels.multipath",
    "kernels.waves:sum_waves": "kernels.multipath:sum_paths",
    "model.export": "model.solve_file",
    "schemes:Pairing": "schemes:Chain",
    "study.checkpoints:FORMAT_VERSION": "archive:JSON_VERSION",
    "study.checkpoints:History": "evaluation.history:History",
    "study.checkpoints:SCORE": "evaluation.history:SCORE",
    "study.checkpoints:best_row": "evaluation.history:best_row",
    "study.checkpoints:from_json": "archive:from_json",
    "study.checkpoints:to_json": "archive:to_json",
    "study.evaluate": "evaluation.evaluate",
    "study.examiner": "study.scorer",
    "study.examiner:Examiner": "study.scorer:Scorer",
    "study.folder:CONFIG_FILE": "evaluation.stored_config:CONFIG_FILE",
    "study.folder:FORMAT_VERSION": "evaluation.stored_config:FORMAT_VERSION",
    "study.folder:channels_copy": "evaluation.stored_config:channels_copy",
    "study.folder:parse_config": "evaluation.stored_config:parse_config",
    "study.local": "cluster.local",
    "study.plan:OWN_TEST": "config.study:OWN_TEST",
    "study.plan:REFINED": "schemes:REFINED",
    "study.plan:read_file": "channels.options:read_file",
    "study.plan:show": "config.labels:show",
    "study.plan:sizes_of": "channels.options:sizes_of",
    "study.plan:slug": "config.labels:slug",
    "study.progress": "progress",
    "study.remote.discovery": "cluster.discovery",
    "study.remote.jobs": "cluster.jobs",
    "study.remote.nodes": "cluster.nodes",
    "study.remote.parcels": "study.remote.folder_zip",
    "study.report": "report",
    "study.report.arms": "evaluation.arms",
    "study.report.publishing": "study.publishing",
    "study.report.sheet": "evaluation.results_csv",
    "study.report:publish": "study.publishing:publish",
    "study.report.sweeps:robustness": "report.robustness:robustness",
    "study.results": "evaluation.results",
    "study.scoring": "evaluation.scoring",
    "study.scoring:Exam": "evaluation.scoring:EvaluationSet",
    "study.statistics": "evaluation.statistics",
    "study.storage": "cluster.storage",
    **{f"study.report.{name}": f"report.{name}" for name in _CHARTS},
}


def _former(module: str, name: str) -> Any:
    """What a module had under a name that it no longer holds."""
    if target := ALIASES.get(f"{module}:{name}"):
        return pkgutil.resolve_name(f"raylens.{target}")
    if f"{module}.{name}" in ALIASES:
        return importlib.import_module(f"raylens.{module}.{name}")
    raise AttributeError(f"module 'raylens.{module}' has no attribute {name!r}")


class _MovedModule(ModuleType):
    """Passes reads and writes on, so that a constant set through the old path takes effect."""

    def _successor(self) -> ModuleType:
        return importlib.import_module(f"raylens.{ALIASES[self.__name__.removeprefix('raylens.')]}")

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [name for name in vars(self._successor()) if not name.startswith("_")]
        try:
            return _former(self.__name__.removeprefix("raylens."), name)
        except AttributeError:
            if name == "__path__":
                raise
            return getattr(self._successor(), name)

    def __setattr__(self, name: str, value: Any) -> None:
        own = name.startswith("__") or isinstance(value, _MovedModule)
        vars(self if own else self._successor())[name] = value


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, fullname: str, path: Any, target: Any = None) -> Any:
        package, _, module = fullname.partition(".")
        inner = [old for old in ALIASES if old.startswith((f"{module}.", f"{module}:"))]
        if package != "raylens" or not (inner or module in ALIASES):
            return None
        if module in ALIASES:
            return importlib.machinery.ModuleSpec(
                fullname, self, is_package=any(":" not in old for old in inner)
            )
        # The module is still there, but has lost names or submodules.
        spec = importlib.machinery.PathFinder.find_spec(fullname, path)
        if spec and isinstance(spec.loader, importlib.machinery.SourceFileLoader):
            spec.loader = _LoaderWithAliases(fullname, spec.loader.path)
        return spec

    def create_module(self, spec: importlib.machinery.ModuleSpec) -> ModuleType:
        return _MovedModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        pass


class _LoaderWithAliases(importlib.machinery.SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: _former(self.name.removeprefix("raylens."), name)
        super().exec_module(module)


sys.meta_path.insert(0, _Finder())
