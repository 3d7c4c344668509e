"""Trained models and their files."""

import contextlib
import logging
import os
from collections.abc import Iterable
from pathlib import Path

import yaml

from raylens.archive import from_json
from raylens.errors import InputError, RaylensError
from raylens.migrate.folders import unnamed_variants
from raylens.model.model import Model
from raylens.model.permission import Allowed, allowed_modules
from raylens.model.stored import StoredModel
from raylens.plugins import modules_of

__all__ = ["MODEL_FILE", "SHIPPED", "Model", "load"]

MODEL_FILE = "model.safetensors"  # in a study's folder, a trial's and a checkpoint's
SHIPPED = Path(__file__).with_name("general.safetensors")
LARGEST_FILE = 2**30


def load(
    path: str | os.PathLike[str] | None = None, variant: str | None = None, allow: Allowed = None
) -> Model:
    """Load a trained model. Loading runs no code from the file, and imports no module that you do not allow.

    Args:
        path: A study's or a trial's folder, for its best model; a checkpoint's folder; or a model file.
            A study gives the best of the variant that its report leads with. Without a path, you get the
            model that comes with raylens.
        variant: The label of one of a study's variants, for the best model of that one.
        allow: The modules that a model with networks of your own may import, as in `["mine"]`.

    Raises:
        InputError: There is no model there, the file is damaged, or it names a module that is not allowed.
    """
    given = SHIPPED if path is None else Path(path).expanduser()
    stored = _find(given) if variant is None else _of_variant(given, str(variant))
    return stored.build(allowed_modules(allow))


def named_modules(path: str | os.PathLike[str]) -> list[str]:
    """Those that the model at `path` needs. Finding them out imports none."""
    return modules_of(_find(Path(path).expanduser()).settings.own_networks)


def _find(given: Path) -> StoredModel:
    if given.is_dir() and (lead := _lead_of(given)):
        with contextlib.suppress(InputError):  # none of its trials has a model
            return _of_variant(given, lead)
    file = given / MODEL_FILE if given.is_dir() else given
    if not file.is_file() and (trials := sorted(given.glob(f"trials/*/{MODEL_FILE}"))):
        return _best(map(_read_or_error, trials))  # still running
    if not file.is_file():
        problem = (
            f"has no {MODEL_FILE}: no trial has been validated there" if given.is_dir() else "does not exist"
        )
        raise InputError(f"{given} {problem}")
    if file.stat().st_size > LARGEST_FILE:
        raise InputError(f"{file} is over 1 GiB, so it is not a raylens model")
    try:
        return StoredModel(file.read_bytes(), str(file), file)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from error


def _lead_of(folder: Path) -> str | None:
    """The variant that a study's report leads with. The folder's own model may be older than that choice."""
    try:
        return yaml.safe_load((folder / "config.yaml").read_bytes())["report"]["lead"]
    except (OSError, yaml.YAMLError, LookupError, TypeError):
        return None


def _read_or_error(file: Path) -> StoredModel | RaylensError:
    try:
        return _find(file)
    except RaylensError as error:
        return error


def _best(candidates: Iterable[StoredModel | RaylensError]) -> StoredModel:
    """Among those that could be read. With none, the first one's error is raised."""

    def rank(model: StoredModel) -> tuple[bool, bool, float]:
        score = model.info.get("validation_objective", model.info["validation_sum_rate"])
        return *model.settings.plainness, score

    candidates = list(candidates)
    errors = [one for one in candidates if isinstance(one, RaylensError)]
    if len(errors) == len(candidates):
        raise errors[0]
    for error in errors:
        logging.getLogger("raylens").warning("A trial is left out: %s", error)
    return max((one for one in candidates if isinstance(one, StoredModel)), key=rank)


def _of_variant(folder: Path, variant: str) -> StoredModel:
    results = folder / "study.json"
    record = from_json(results.read_bytes() if results.is_file() else None, str(results)) or {}
    recorded = unnamed_variants(record)
    models: dict[str, list[StoredModel | RaylensError]] = {}
    for path in sorted(folder.glob(f"trials/*/{MODEL_FILE}")):
        model, label = _read_or_error(path), recorded.get(path.parent.name, "")
        label = model.info.get("variant", label) if isinstance(model, StoredModel) else label
        models.setdefault(label, []).append(model)
    if variant.lower() not in (by_label := {label.lower(): some for label, some in models.items() if label}):
        known = f"it has {', '.join(by_label)}" if by_label else "only a study's folder with variants has any"
        raise InputError(f"{folder} has no model of the variant {variant!r}: {known}")
    return _best(by_label[variant.lower()])
