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
# Old on the left, both under `raylens.`. A plain entry is a whole module. One with a colon is a single
# name, under the path that its module has today.
ALIASES = {
    "channels.files.doubts": "channels.files.axis_checks",
    "channels.files.places": "channels.files.messages",
    "kernels.waves": "kernels.multipath",
    "model.export": "model.solve_file",
    "study.evaluate": "evaluation.evaluate",
    "study.examiner": "study.scorer",
    "study.local": "cluster.local",
    "study.progress": "progress",
    "study.remote.discovery": "cluster.discovery",
    "study.remote.jobs": "cluster.jobs",
    "study.remote.nodes": "cluster.nodes",
    "study.remote.parcels": "study.remote.folder_zip",
    "study.report": "report",
    "study.report.arms": "evaluation.arms",
    "study.report.publishing": "study.publishing",
    "study.report.sheet": "evaluation.results_csv",
    "study.results": "evaluation.results",
    "study.scoring": "evaluation.scoring",
    "study.statistics": "evaluation.statistics",
    "study.storage": "cluster.storage",
    "channels.files.axis_checks:doubts": "channels.files.axis_checks:axis_warnings",
    "channels.files.cells:Sheet": "channels.files.cells:TextTable",
    "channels.files:Sheet": "channels.files.cells:TextTable",
    "channels.files:binary_arrays": "channels.files.formats:binary_arrays",
    "channels.files:choose": "channels.files.stored:choose",
    "channels.files:is_path_list": "channels.files.path_list:is_path_list",
    "channels.files:read_path_list": "channels.files.path_list:read_path_list",
    "channels.files:table_array": "channels.files.tables:table_array",
    "evaluation.scoring:Exam": "evaluation.scoring:EvaluationSet",
    "kernels.multipath:sum_waves": "kernels.multipath:sum_paths",
    "report.sweeps:robustness": "report.robustness:robustness",
    "report:Tracker": "study.tracking:Tracker",
    "report:arms": "evaluation.arms",
    "report:publish": "study.publishing:publish",
    "report:publishing": "study.publishing",
    "report:sheet": "evaluation.results_csv",
    "schemes:Pairing": "schemes:Chain",
    "schemes:check_exhaustive": "schemes.search:check_exhaustive",
    "schemes:exhaustive": "schemes.search:exhaustive",
    "schemes:fd": "schemes.selectors:fd",
    "schemes:find": "plugins:find",
    "schemes:take_beams": "link.rates:take_beams",
    "study.checkpoints:FORMAT_VERSION": "archive:JSON_VERSION",
    "study.checkpoints:History": "evaluation.history:History",
    "study.checkpoints:SCORE": "evaluation.history:SCORE",
    "study.checkpoints:best_row": "evaluation.history:best_row",
    "study.checkpoints:from_json": "archive:from_json",
    "study.checkpoints:to_json": "archive:to_json",
    "study.folder:CONFIG_FILE": "evaluation.stored_config:CONFIG_FILE",
    "study.folder:FORMAT_VERSION": "evaluation.stored_config:FORMAT_VERSION",
    "study.folder:channels_copy": "evaluation.stored_config:channels_copy",
    "study.folder:parse_config": "evaluation.stored_config:parse_config",
    "study.plan:OWN_TEST": "config.study:OWN_TEST",
    "study.plan:REFINED": "schemes:REFINED",
    "study.plan:read_file": "channels.options:read_file",
    "study.plan:show": "config.labels:show",
    "study.plan:sizes_of": "channels.options:sizes_of",
    "study.plan:slug": "config.labels:slug",
    "study.tracking:api_key": "study.wandb_account:api_key",
    "study.tracking:wandb_mode": "study.wandb_account:wandb_mode",
    "training.algorithm:REPLAY_FILE": "training.checkpointing:REPLAY_FILE",
    "training.algorithm:STATE_VERSION": "training.checkpointing:STATE_VERSION",
    "study.scorer:Examiner": "study.scorer:Scorer",
    **{f"study.report.{name}": f"report.{name}" for name in _CHARTS},
}


def _former(module: str, name: str) -> Any:
    """What a module had under a name that it no longer holds."""
    if target := ALIASES.get(f"{module}:{name}") or ALIASES.get(f"{module}.{name}"):
        return pkgutil.resolve_name(f"raylens.{target}")
    raise AttributeError(f"module 'raylens.{module}' has no attribute {name!r}")


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, fullname: str, path: Any, target: Any = None) -> Any:
        package, _, module = fullname.partition(".")
        if package != "raylens":
            return None
        if module in ALIASES:
            return importlib.machinery.ModuleSpec(fullname, self)
        if not any(old.startswith((f"{module}.", f"{module}:")) for old in ALIASES):
            return None
        spec = importlib.machinery.PathFinder.find_spec(fullname, path)  # it has lost names or submodules
        if spec and isinstance(spec.loader, importlib.machinery.SourceFileLoader):
            spec.loader = _LoaderWithAliases(fullname, spec.loader.path)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        """The old path names the very same module, so that a constant set through it takes effect."""
        successor = ALIASES[module.__name__.removeprefix("raylens.")]
        sys.modules[module.__name__] = importlib.import_module(f"raylens.{successor}")


class _LoaderWithAliases(importlib.machinery.SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: _former(self.name.removeprefix("raylens."), name)
        super().exec_module(module)


sys.meta_path.insert(0, _Finder())
