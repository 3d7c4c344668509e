"""The module paths and names of earlier releases. Importing one gives what has taken its place."""

import functools
import importlib
import importlib.abc
import importlib.machinery
import inspect
import pkgutil
import sys
from types import ModuleType
from typing import Any

_CHARTS = (
    *("ablation", "comparison", "curves", "drawing", "fairness", "matrix"),
    *("proposals", "section", "sweeps", "tables", "timing", "writing"),
)
_HOOKS = ("choose_users", "choose_for_objective", "select_for_band", "precode_band")
_KERNELS = {
    "belief": "estimation.belief",
    "candidates": "selection.candidates",
    "duality": "precoding.duality",
    "episodes": "selection.episodes",
    "evidence": "estimation.features",
    "exchanges": "refinement.exchanges",
    "features": "selection.features",
    "finish": "rates",
    "nomp": "estimation.nomp",
    "objectives": "precoding.allocation",
    "opening": "selection.opening",
    "pairs": "scheduling.pairs",
    "pdd": "selection.pdd",
    "policy": "selection.policy",
    "refine": "refinement.search",
    "robust": "precoding.robust",
    "selectors": "selection.classical",
    "tracker": "selection.tracker",
    "unfolded": "precoding.unfolded",
    "wmmse": "precoding.wmmse",
}


def _moved(old: str, new: str, names: str) -> dict[str, str]:
    """Entries for names that went to one module. `old` ends in a colon, or in a class and a dot."""
    return {f"{old}{name}": f"{new}:{name}" for name in names.split()}


# Old on the left, both under `raylens.`. A plain entry is a whole module. One with a colon is a single
# name, or a member of a class, under the path that its module has today.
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
    # Since the four ways through the solver became one pipeline:
    **{f"kernels.{old}": f"kernels.{new}" for old, new in _KERNELS.items()},
    **{
        f"kernels.{name}": "legacy.selection_kernels"
        for name in ("band", "objective_selection", "outlook", "robust_selection")
    },
    "env.beliefs": "legacy.beliefs",
    "schemes.chain": "schemes.classical",
    "schemes.robust": "legacy.schemes",
    "channels.planar:check_angular_error": "legacy.schemes:check_angular_error",
    "config.settings:BAND_ONLY": "legacy.schemes:BAND_ONLY",
    "env.episodes:cut": "legacy.beliefs:cut",
    "env.vector:BeamSelectionVectorEnv.hindsight": "legacy.beliefs:last_hindsight",
    "kernels.estimation.features:Evidence": "kernels.estimation.features:Entries",
    "kernels.estimation.features:gather_evidence": "legacy.beliefs:gather_evidence",
    "kernels.precoding.allocation:climb": "kernels.precoding.allocation:allocate_powers",
    "kernels.rates:unfolded_precoder": "kernels.precoding.unfolded:unfolded_precoder",
    "kernels.rates:write_rates": "legacy.schemes:write_rates",
    "schemes:BACKWARD": "legacy.schemes:BACKWARD_NAME",
    "schemes:Chain": "schemes.classical:Scheme",
    "schemes:ROBUST": "legacy.schemes:ROBUST_NAME",
    "schemes.classical:BACKWARD": "legacy.schemes:BACKWARD_NAME",
    "schemes.classical:Chain": "schemes.classical:Scheme",
    "schemes.classical:ROBUST": "legacy.schemes:ROBUST_NAME",
    "schemes.classical:Scheme.choose_for": "legacy.hooks:choose_for",
    "training.precoder_actor:Batch": "legacy.checkpoints:Batch",
    **_moved("config.settings:", "config.fields", "Decibels Hertz Objective OneOrMany Paths Spread Users"),
    **_moved("config.settings:", "config.scenario", "measure_name"),
    **_moved("env.episodes:", "env.candidates", "candidate_count candidate_slots further_features"),
    **_moved("env.episodes:Episodes.", "legacy.beliefs", "band chosen direction hindsight outlook variance"),
    **_moved("model.model:Model.", "legacy.nested", "for_band for_objectives under_error"),
    **_moved("schemes.band:", "legacy.schemes", "backward_for_band best_for_band exchange_for_band"),
    **_moved("schemes.band:", "legacy.schemes", "greedy_for_band plan_for_band"),
    **_moved("schemes.estimators:", "schemes.paths", "MINOR_PATH paths_of"),
    **_moved("schemes.objectives:", "legacy.schemes", "aim backward_for emphasised exchange worth"),
    **_moved("schemes.objectives:", "schemes.search", "REFINED SEARCHED"),
    **_moved("schemes.precoders:", "legacy.schemes", "Aimed values_under"),
    **_moved("schemes.scheduling:", "legacy.schemes", "choose_users served"),
    **_moved(
        "schemes.scheduling:", "schemes.schedulers", "SCHEDULERS SHORTLIST sus swap_users top users_and_beams"
    ),
    **_moved("schemes.search:", "schemes.selection", "MOST_SUBSETS check_exhaustive"),
    **_moved("schemes.search:", "schemes.selectors", "exhaustive swap"),
    **_moved("schemes.solver:", "schemes.batches", "MOST_DB usable_cores"),
    **_moved("schemes.solver:Solver.", "legacy.hooks", " ".join(_HOOKS)),
    "schemes.solver:machine_cores": "machine:machine_cores",
}


@functools.cache
def retired(name: str) -> Any:
    """Something of `raylens.legacy`, as "module:name", for what an earlier release has stored."""
    return pkgutil.resolve_name(f"raylens.legacy.{name}")


def adapt_subclass(solver: type) -> None:
    """Give a subclass of `Solver` that overrides one of the former hooks a pipeline that calls it."""
    if any(not isinstance(inspect.getattr_static(solver, hook), _FormerMember) for hook in _HOOKS):
        solver._stages = retired("hooks:stages_with_hooks")  # type: ignore[attr-defined]


class _FormerMember:
    """Stands for a method or a property that a class no longer holds, and loads it on use."""

    def __init__(self, name: str, target: str) -> None:
        self._name, self._target = name, f"raylens.{target}"

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is not None and self._name in vars(instance):
            return vars(instance)[self._name]
        return pkgutil.resolve_name(self._target).__get__(instance, owner)

    def __set__(self, instance: Any, value: Any) -> None:
        member = pkgutil.resolve_name(self._target)
        if isinstance(member, property) and member.fset:
            member.fset(instance, value)
        else:
            vars(instance)[self._name] = value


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
        path = self.name.removeprefix("raylens.")
        vars(module)["__getattr__"] = lambda name: _former(path, name)
        super().exec_module(module)
        for old, new in ALIASES.items():
            owner, _, member = old.removeprefix(f"{path}:").partition(".")
            if old.startswith(f"{path}:") and member:
                setattr(vars(module)[owner], member, _FormerMember(member, new))


sys.meta_path.insert(0, _Finder())
