"""The model that a study's trials start from."""

from collections.abc import Iterable
from pathlib import Path

from raylens.config.study import SHIPPED_MODEL, is_standard
from raylens.errors import InputError
from raylens.evaluation.stored_config import START_FILE, stored_config
from raylens.migrate.readings import had_a_leaky_split, names_these_channels
from raylens.model import Model, load
from raylens.study.plan import Plan


def starting_model(name: str, folder: Path, allow: Iterable[str]) -> Model:
    """The one that `start_from` names. A folder keeps the one that it began from, and refuses any other.

    Its copy stands in for a file that is gone, and for the shipped model, which an upgrade replaces.
    """
    allow, config, kept = list(allow), stored_config(folder), folder / START_FILE
    source = None if name == SHIPPED_MODEL else Path(name).expanduser()
    if config is None or not kept.exists():
        return load(source, allow=allow)
    model = load(kept, allow=allow)
    is_gone = config.study.start_from == SHIPPED_MODEL if source is None else not source.exists()
    if not is_gone and load(source, allow=allow).to_bytes() != model.to_bytes():
        raise InputError(
            f"{folder} holds another study: it began from another model than {name}. "
            f"Choose a new folder with --out, or go on with --set start_from={kept}"
        )
    return model


def check_unseen(start: Model, plan: Plan) -> None:
    """Raise InputError if the model was trained on users of the file that the study would test on."""
    trained_on, seed = start.info.get("channels"), start.settings.data.seed
    if start.settings.scenario.source == "generated" or plan.file is None or is_standard(plan.file.name):
        return
    if had_a_leaky_split(start.info, plan.file):
        raise InputError(
            f"start_from names a model that has trained on the test users of {plan.file.name}, "
            "as an earlier release split it otherwise: leave start_from out"
        )
    moved = any(trial.settings.data.seed != seed for trial in plan.trials)
    if moved and names_these_channels(trained_on, plan.file):
        raise InputError(
            f"start_from names a model that has trained on {plan.file.name} with data.seed={seed}. "
            "Another seed would test on its training users: set data.seed to the same"
        )
