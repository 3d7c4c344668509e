"""Trained models and their files."""

import os
from pathlib import Path

from raylens.errors import InputError
from raylens.model.model import Model

__all__ = ["MODEL_FILE", "SHIPPED", "Model", "load"]

MODEL_FILE = "model.safetensors"  # in a study's folder, a trial's and a checkpoint's
SHIPPED = Path(__file__).with_name("general.safetensors")
LARGEST_FILE = 2**30


def load(path: str | os.PathLike[str] | None = None) -> Model:
    """Load a trained model. Loading never runs code from the file.

    Args:
        path: A study's or a trial's folder, for its best model; a checkpoint's folder; or a model file.
            Without it, you get the model that comes with raylens.

    Raises:
        InputError: There is no model there, or the file is damaged.
    """
    given = SHIPPED if path is None else Path(path).expanduser()
    file = given / MODEL_FILE if given.is_dir() else given
    if not file.is_file() and (trials := sorted(given.glob(f"trials/*/{MODEL_FILE}"))):
        return max(map(load, trials), key=lambda model: model.info["validation_sum_rate"])  # still running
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
