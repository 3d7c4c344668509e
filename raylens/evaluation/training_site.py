"""The channels that a stored model was trained on: what its rivals are fitted to, and no test may repeat."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from raylens.channels.data import ChannelData
from raylens.channels.few_users import limited_to
from raylens.channels.sets import Channels
from raylens.channels.sites import Sources, read_sites
from raylens.config.resolve import check
from raylens.config.settings import Scenario
from raylens.errors import InputError
from raylens.evaluation.exposure import Exposure, repeated_users
from raylens.evaluation.scoring import EvaluationSet
from raylens.evaluation.stored_channels import readings, refuse_misread
from raylens.evaluation.stored_config import CONFIG_FILE, StoredConfig, stored_config
from raylens.migrate.readings import had_a_leaky_split, names_these_channels
from raylens.model import Model


class Fitting(NamedTuple):
    """Where baselines are fitted and tuned: on the training and validation channels behind a set."""

    evaluation_set: EvaluationSet
    channels: Channels


def study_around(run: Path | None) -> tuple[Path, StoredConfig] | None:
    """The folder and the config of the study that a model file, checkpoint or trial lies in."""
    for folder in [run, *run.absolute().parents][:5] if run else []:
        is_study = (folder / CONFIG_FILE).is_file() and (folder / "trials").is_dir()
        if is_study and (config := stored_config(folder)):
            return folder, config
    return None


def was_trained_on_a_file(model: Model) -> bool:
    return bool(model.info.get("channels")) and model.settings.scenario.source != "generated"


def exposure_of(model: Model) -> Exposure:
    return Exposure.of(model.settings, model.info.get("earlier_sources", ()), model.info.get("users_seen"))


def study_sources(run: Path | None) -> Sources | None:
    """Those of the study around `run`, as it read them. None unless it has sites or fine-tunes."""
    if not (study := study_around(run)):
        return None
    folder, config = study
    if not config.study.sites and not any("fine_tune" in one for one in config.study.variants.values()):
        return None
    refuse_misread(folder, config)
    own = next(readings(folder, config.study), None)
    sources = Sources(own if isinstance(own, ChannelData) else None, read_sites(config.study, folder))
    stored = config.record.get("sites", {}) | {"file": config.record["decoded"]}
    for name, fingerprint in stored.items():
        if fingerprint and ((file := sources.file_of(name)) is None or file.fingerprint != fingerprint):
            raise InputError(f"the channels of the source {name!r} of {folder} are gone or have changed")
    return sources


def own_channels(model: Model, run: Path | None) -> Channels:
    """The channels of the trial that trained the model at `run`."""
    sources = study_sources(run) or Sources(training_file(model, run))
    return limited_to(sources.channels(model.settings.data.seed), exposure_of(model).users)


def training_file(model: Model, run: Path | None) -> ChannelData | None:
    """The user's channels that the model at `run` was trained on, if any."""
    if not was_trained_on_a_file(model):
        return None
    if study := study_around(run):
        folder, config = study
        refuse_misread(folder, config)
        for file in readings(folder, config.study):
            if isinstance(file, ChannelData) and names_these_channels(model.info["channels"], file):
                return file
    raise InputError(
        "this model was trained on a channel file that is gone or has changed: give it with --channels"
    )


def training_channels(model: Model, run: Path | None, tested: ChannelData) -> Channels | None:
    """The model's source of channels, or None if its file cannot be had.

    Raises:
        InputError: `tested` is that very file, and an earlier release misread it or split it otherwise.
    """
    seed = model.settings.data.seed
    if not was_trained_on_a_file(model):
        return None if model.settings.scenario.is_at_a_site else Channels(None, seed)
    if study := study_around(run):
        folder, config = study
        own = next(readings(folder, config.study), None)
        if isinstance(own, ChannelData) and _is_same(own, tested):
            refuse_misread(folder, config)
    if had_a_leaky_split(model.info, tested):
        raise InputError(
            f"this model has trained on the test users of {tested.name}, as an earlier release split it "
            "otherwise. For figures on this file, run its study again in a new folder"
        )
    if names_these_channels(model.info["channels"], tested):
        return Channels(tested, seed)
    with contextlib.suppress(InputError):
        return Channels(training_file(model, run), seed)
    return None


def _is_same(one: ChannelData, other: ChannelData) -> bool:
    return (one.fingerprint, one.wideband) == (other.fingerprint, other.wideband)


def fitting_at_home(model: Model, home: Channels, test: EvaluationSet) -> Fitting | None:
    """The test's problem on the model's own channels. None if those cannot supply its array or its band."""
    trained, tested = model.settings.scenario, test.scenario
    if home.file is not None and home.file.estimates is not None and tested.pilot_snr_db is not None:
        home = Channels(replace(home.file, estimates=None), home.seed)
    same: dict[str, object] = {"source": "auto"}
    has_estimates = home.file is not None and home.file.estimates is not None
    if tested.pilot_snr_db is None and not has_estimates:  # noise stands in for the test's estimates
        same["pilot_snr_db"] = tested.assumed_pilot_snr_db
    for sizes in ({}, {"users": trained.users, "rf_chains": trained.rf_chains, "schedule": trained.schedule}):
        with contextlib.suppress(InputError):
            scenario = check(Scenario, tested.model_dump() | same | sizes)
            home.check(scenario, ("train", "validation"))
            return Fitting(replace(test, scenario=scenario, seed=home.seed), home)
    return None


def refuse_seen_users(home: Channels, source: Channels) -> None:
    """Raise InputError if the test part of one file has users that the model has met in the other."""
    repeated, total = repeated_users(home, source)
    if repeated and home.file is not None and source.file is not None:
        raise InputError(
            f"{repeated} of the {total} test channels of {source.file.name} are training or validation "
            f"channels of this model, from {home.file.name}: leave out --channels, or give other users"
        )
