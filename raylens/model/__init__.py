"""Trained models and their files."""

import os
from collections.abc import Iterable
from pathlib import Path

from raylens.archive import from_json
from raylens.errors import InputError
from raylens.model.model import Model

__all__ = ["MODEL_FILE", "SHIPPED", "Model", "load"]

MODEL_FILE = "model.safetensors"  # in a study's folder, a trial's and a checkpoint's
SHIPPED = Path(__file__).with_name("general.safetensors")
LARGEST_FILE = 2**30


def load(path: str | os.PathLike[str] | None = None, variant: str | None = None) -> Model:
    """Load a trained model. Loading never runs code from the file.

    Args:
        path: A study's or a trial's folder, for its best model; a checkpoint's folder; or a model file.
            Without it, you get the model that comes with raylens.
        variant: The label of one of a study's variants, for the best model of that one.

    Raises:
        InputError: There is no model there, or the file is damaged.
    """
    given = SHIPPED if path is None else Path(path).expanduser()
    if variant is not None:
        return _best(_of_variant(given, str(variant)))
    file = given / MODEL_FILE if given.is_dir() else given
    if not file.is_file() and (trials := sorted(given.glob(f"trials/*/{MODEL_FILE}"))):
        return _best(map(load, trials))  # still running
    if not file.is_file():
        problem = (
            f"has no {MODEL_FILE}: no trial has been validated there" if given.is_dir() else "does not exist"
        )
        raise InputError(f"{given} {problem}")
    if file.stat().st_size > LARGEST_FILE:
        raise InputError(f"{file} is over 1 GiB, so it is not a raylens model")
    try:
        return Model.from_bytes(file.read_bytes(), str(file))
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from error


def _best(models: Iterable[Model]) -> Model:
    def rank(model: Model) -> tuple[bool, bool, float]:
        score = model.info.get("validation_objective", model.info["validation_sum_rate"])
        return *model.settings.plainness, score

    return max(models, key=rank)


def _of_variant(folder: Path, variant: str) -> list[Model]:
    """A model names its own variant. Those of format version 1 do not, but their study's results do."""
    results = folder / "study.json"
    record = from_json(results.read_bytes() if results.is_file() else None, str(results)) or {}
    recorded = {trial["name"]: trial["variant"] for trial in record.get("trials", [])}
    models: dict[str, list[Model]] = {}
    for path in sorted(folder.glob(f"trials/*/{MODEL_FILE}")):
        model = load(path)
        models.setdefault(model.info.get("variant", recorded.get(path.parent.name, "")), []).append(model)
    if variant.lower() not in (by_label := {label.lower(): some for label, some in models.items() if label}):
        known = f"it has {', '.join(by_label)}" if by_label else "only a study's folder with variants has any"
        raise InputError(f"{folder} has no model of the variant {variant!r}: {known}")
    return by_label[variant.lower()]
