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
    """Raise InputError if the model was trained on users of a file that the study would test on."""
    seed, at_sites = start.settings.data.seed, start.info.get("site_channels", [])
    trained_on = [] if start.settings.scenario.source == "generated" else [start.info.get("channels")]
    moved = any(trial.settings.data.seed != seed for trial in plan.trials)
    for file in [plan.file, *(site.file for site in plan.sites.values())]:
        if file is None or is_standard(file.name):
            continue
        if trained_on and had_a_leaky_split(start.info, file):
            raise InputError(
                f"start_from names a model that has trained on the test users of {file.name}, "
                "as an earlier release split it otherwise: leave start_from out"
            )
        if moved and any(names_these_channels(one, file) for one in [*trained_on, *at_sites]):
            raise InputError(
                f"start_from names a model that has trained on {file.name} with data.seed={seed}. "
                "Another seed would test on its training users: set data.seed to the same"
            )
