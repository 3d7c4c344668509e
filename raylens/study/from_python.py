"""Running and reading a study from a script or a notebook."""

import os
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from raylens.config.study import named_parts, users_values
from raylens.config.study import read_study as study_values
from raylens.errors import InputError
from raylens.evaluation.results import Results
from raylens.evaluation.stored_config import runnable
from raylens.model.permission import allowed_modules
from raylens.plugins import modules_of


def run_study(
    config: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    local: bool = False,
    quick: bool = False,
    **overrides: Any,
) -> Results:
    """Run or resume a study, as `raylens sweep` does. In Jupyter it shows progress bars.

    Args:
        config: A shipped config's name such as "lr", a YAML file, or a dict with the keys of such a file.
        out: The study's folder; `runs/<name>` by default.
        local: Run on this machine, even if a cluster is up.
        quick: Run the config's small variant.
        **overrides: Settings on top of the config, as `--set` gives them. A section takes a dict, as in
            `scenario={"users": 8}`, which keeps its other keys. `channels` also takes a file's name alone,
            and a class of your own stands for its `module:name`.

    Returns:
        The finished study.

    Raises:
        InputError: A setting is wrong, or the folder holds another study.
        RaylensError: The study cannot go on, or every trial failed.
    """
    from raylens.study.launch import launch

    source: Any = config
    if isinstance(config, Mapping):
        source = _layer(config)
    elif config is not None and not isinstance(config, str | os.PathLike):
        raise InputError(f"a study's config is a name, a YAML file or a dict, not {config!r}")
    layers = [_layer(overrides)]
    values, written = study_values(runnable(source), quick, layers), users_values(source, quick, layers)
    folder = launch(values, None if out is None else Path(out), local=local, written=written)
    return Results(folder, (*modules_of(named_parts(values)), *allowed_modules(values.get("allow"))))


def read_study(folder: str | os.PathLike[str]) -> Results:
    """Open a finished study of this or an earlier release. It needs neither Ray nor torch.

    Args:
        folder: The study's folder, which may have been moved.

    Raises:
        InputError: It is no study's folder, or the study has not finished.
    """
    return Results(Path(folder).expanduser().absolute())


def _layer(settings: Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(settings.get("channels"), np.ndarray):
        raise InputError(
            "a study keeps its channels as a file: save them with numpy.save, and give "
            'channels={"file": "h.npy", "axes": "sample,beam,user"}'
        )
    layer = _as_in_yaml(settings)
    if isinstance(layer.get("channels"), str):
        layer["channels"] = {"file": layer["channels"]}
    return layer


def _as_in_yaml(value: Any) -> Any:
    """Python's and NumPy's own types as the plain ones that a config stores, with keys in lower case."""
    if isinstance(value, Mapping):
        return {str(key).lower(): _as_in_yaml(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_as_in_yaml(item) for item in value]
    if isinstance(value, type | types.FunctionType):
        return _name_of(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _name_of(part: Any) -> str:
    """A user's own class or function as module:name, by which other processes find it."""
    if not part.__qualname__.isidentifier():
        raise InputError(
            f"{part.__qualname__} must be defined at the top of a module, a script or a notebook"
        )
    return f"{part.__module__}:{part.__qualname__}"
