"""Scoring a stored model beside the baselines, without Ray."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from raylens.channels.data import ChannelData
from raylens.channels.files.folders import is_present
from raylens.channels.options import read_file, sizes_of
from raylens.channels.planar import array_of
from raylens.channels.sets import Channels
from raylens.config.resolve import check, flatten
from raylens.config.settings import Scenario, Settings
from raylens.config.study import ChannelFile, Study, is_standard, named_parts
from raylens.errors import InputError
from raylens.evaluation.memory import check_memory, scoring_memory
from raylens.evaluation.own_baselines import importable_baselines
from raylens.evaluation.scoring import EvaluationSet, Score, baseline_names, check_baseline, envelope
from raylens.evaluation.statistics import paired_gain
from raylens.evaluation.stored_config import CONFIG_FILE, channels_copy, parse_config
from raylens.link.problem import Problem
from raylens.link.rates import jain_index
from raylens.machine import machine_memory
from raylens.model import Model, load
from raylens.model.permission import Allowed, allowed_modules
from raylens.plugins import modules_of


def evaluate(
    run: Path | None,
    channels: ChannelFile | None = None,
    changes: dict[str, Any] | None = None,
    refine: bool = False,
    variant: str | None = None,
    allow: Allowed = None,
) -> dict[str, Any]:
    """The model's figures on its own test channels, or on the test part of another file.

    `changes` holds dotted keys under `scenario` and `data`, `baselines` or `error_baselines`. Without any,
    the study's reported test figure comes out again. `allow` is as in `raylens.load`.
    """
    model, changes = load(run, variant, allow), flatten(changes or {})
    asked = modules_of(named_parts(changes))
    study = _study_around(run)[1]
    margin = study.report.margin
    file = read_file(channels) if channels else None
    if file is None:
        file = training_file(model, run)
    scenario = model.settings.scenario.model_dump()
    if channels and channels.file:
        if channels.estimates:  # their error takes the place of the scenario's
            scenario |= {"angular_error": 0.0, "pilot_snr_db": None}
        scenario |= {"source": "auto", "assumed_pilot_snr_db": None} | _sizes_on(file, model, changes)
    study = check(
        Study,
        {
            key: changes.pop(key, getattr(study, key))
            for key in ("baselines", "error_baselines", "scheduling_baselines", "band_baselines")
        },
    )
    values: dict[str, Any] = {"scenario": scenario, "data": model.settings.data.model_dump()}
    for key, value in changes.items():
        section, _, name = key.partition(".")
        if section not in values:
            raise InputError(f"evaluate can change only scenario.*, data.* and baselines, not {key}")
        values[section][name] = value
    evaluation_set = EvaluationSet.of(check(Settings, values))
    check_memory(
        scoring_memory(evaluation_set.scenario, evaluation_set.samples), machine_memory(), "this machine"
    )
    source = Channels(file, evaluation_set.seed)
    source.check(evaluation_set.scenario, ("test",))
    evaluation_set = replace(evaluation_set, scenario=source.told(evaluation_set.scenario))
    tested, names = evaluation_set.scenario, baseline_names(study, evaluation_set.scenario)
    names = importable_baselines(names, [*asked, *allowed_modules(allow)], run)
    model.chains_for(Problem.of(tested), tested.antennas, tested.users)
    for name in names:
        check_baseline(name, tested)
    if warning := source.median_warning(tested):
        logging.getLogger("raylens").warning("%s", warning)
    own = evaluation_set.score(source, model, refine)
    baselines = {name: evaluation_set.score(source, name) for name in names}
    return _summary(
        model,
        evaluation_set.scenario,
        file if source.uses_file(evaluation_set.scenario) else None,
        own,
        baselines,
        margin,
    )


def _sizes_on(file: ChannelData | None, model: Model, changes: dict[str, Any]) -> dict[str, Any]:
    """The sizes of a test on this file, with a warning if it gets other RF chains than the model had."""
    trained = model.settings.scenario
    schedule = changes.get("scenario.schedule", trained.schedule)
    sizes = sizes_of(file, trained.model_copy(update={"schedule": schedule}))
    if sizes["rf_chains"] != trained.rf_chains and "scenario.rf_chains" not in changes:
        logging.getLogger("raylens").warning(
            "The model was trained with %d RF chains, and is tested with %d to fit the file's %d antennas "
            "and %d users. --set scenario.rf_chains=N chooses another number.",
            *(trained.rf_chains, sizes["rf_chains"], sizes["antennas"], sizes["users"]),
        )
    return sizes


def _study_around(run: Path | None) -> tuple[Path | None, Study]:
    """The study that a model file, checkpoint or trial lies in."""
    for folder in [run, *run.absolute().parents][:5] if run else []:
        if (folder / CONFIG_FILE).is_file() and (folder / "trials").is_dir():
            return folder, parse_config((folder / CONFIG_FILE).read_bytes(), str(folder)).study
    return None, Study()


def training_file(model: Model, run: Path | None) -> ChannelData | None:
    """The user's channels that the model at `run` was trained on, if any."""
    folder, study = _study_around(run)
    if not model.info.get("channels") or model.settings.scenario.source == "generated":
        return None
    copy = channels_copy(folder, study) if folder else None
    for kept in dict.fromkeys([copy, None]) if study.channels.file else []:  # then the original
        if is_standard(study.channels.file) or is_present(
            kept or Path(study.channels.file or "").expanduser()
        ):
            file = read_file(study.channels, kept, model.info["channels"])
            if file is not None and file.fingerprint == model.info["channels"]:
                return file
    raise InputError(
        "this model was trained on a channel file that is gone or has changed: give it with --channels"
    )


def _figures(score: Score, scenario: Scenario) -> dict[str, float]:
    assert score.rates is not None
    net = scenario.net(float(score.sum_rates.mean()))
    return ({} if net is None else {"net_sum_rate": net}) | {
        "sum_rate": float(score.sum_rates.mean()),
        "objective_value": float(score.values.mean()),
        "weakest_rate": float(score.rates.min(axis=1).mean()),
        "jain_index": float(jain_index(score.rates).mean()),
    }


def _summary(
    model: Model,
    scenario: Scenario,
    file: ChannelData | None,
    own: Score,
    baselines: dict[str, Score],
    margin: float,
) -> dict[str, Any]:
    best = envelope(baselines)
    gains = {
        name: paired_gain(own.values, score.values, own.sources, margin) for name, score in baselines.items()
    }
    return {
        "test_sum_rate": float(own.sum_rates.mean()),
        "envelope": float(baselines[best].sum_rates.mean()),
        "envelope_scheme": best,
        "margin_percent": margin,
        "samples": len(own.sum_rates),
        "scenario": scenario.model_dump(),
        "channels": file.describe(array_of(scenario)) if file is not None else "generated",
        "model": _figures(own, scenario) | model.info,
        "baselines": {
            name: _figures(score, scenario)
            | {"chain": score.chain, "model_gain_percent": list(gains[name]), "verdict": gains[name].verdict}
            | {"conclusion": gains[name].conclusion}
            for name, score in baselines.items()
        },
    }


def as_text(summary: dict[str, Any]) -> str:
    """The summary as a table for the terminal."""
    scenario = summary["scenario"]
    measure = Scenario.model_construct(**scenario).measure
    objective_heading = "" if measure == "sum-rate" else f"  {measure}"
    keys = ["rows", "polarisations", "weights", "slots", "subcarriers"]
    keys += ["angular_error", "pilot_snr_db", "pilot_slots", "assumed_angular_error", "assumed_pilot_snr_db"]
    others = "".join(
        f", {key}={scenario[key]:g}" for key in keys if scenario[key] != getattr(Scenario(), key)
    )
    lines = [
        f"{summary['samples']} test channels: {scenario['antennas']} antennas, {scenario['users']} users, "
        f"{scenario['rf_chains']} RF chains, {scenario['snr_db']:g} dB{others}; {summary['channels']}",
        f"{'scheme':<26}{'sum-rate':>10}{'weakest':>9}{'Jain':>7}"
        f"{objective_heading}  model's gain, % [95% interval]",
    ]
    for name, row in ({"model": summary["model"]} | summary["baselines"]).items():
        label = f"{name} (envelope)" if name == summary["envelope_scheme"] else name
        line = f"{label:<26}{row['sum_rate']:>10.2f}{row['weakest_rate']:>9.2f}{row['jain_index']:>7.3f}"
        if objective_heading:
            line += f"{row['objective_value']:>{len(objective_heading)}.3f}"
        if "verdict" in row:
            line += "  {:+.2f} [{:+.2f}, {:+.2f}] ".format(*row["model_gain_percent"]) + row["conclusion"]
        lines.append(line + f"  {row.get('chain') or ''}".rstrip())
    if "net_sum_rate" in summary["model"]:
        lines.append(f"Net of the pilots, the model's sum-rate is {summary['model']['net_sum_rate']:.2f}.")
    return "\n".join(lines)
