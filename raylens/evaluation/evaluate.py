"""Scoring a stored model beside the baselines, without Ray."""

import functools
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from raylens.channels.data import ChannelData
from raylens.channels.options import read_file, sizes_of
from raylens.channels.planar import array_of
from raylens.channels.sets import Channels
from raylens.channels.sites import Site, SiteChannels, Sources
from raylens.config.resolve import check, flatten
from raylens.config.settings import Scenario, Settings
from raylens.config.study import BASELINE_KEYS, ChannelFile, Study, is_standard, named_parts
from raylens.errors import InputError
from raylens.evaluation.memory import check_memory, scoring_memory
from raylens.evaluation.own_baselines import importable_baselines
from raylens.evaluation.scoring import EvaluationSet, Score, baseline_names, check_baseline, envelope
from raylens.evaluation.statistics import paired_gain
from raylens.evaluation.training_site import (
    Fitting,
    exposure_of,
    fitting_at_home,
    refuse_seen_users,
    study_around,
    study_sources,
    training_channels,
    training_file,
    was_trained_on_a_file,
)
from raylens.link.problem import Problem
from raylens.link.rates import jain_index
from raylens.machine import machine_memory
from raylens.model import Model, load
from raylens.model.permission import Allowed, allowed_modules
from raylens.plugins import modules_of

GIVEN = "--channels"  # as the name of a site


def evaluate(
    run: Path | None,
    channels: ChannelFile | None = None,
    changes: dict[str, Any] | None = None,
    refine: bool = False,
    variant: str | None = None,
    allow: Allowed = None,
) -> dict[str, Any]:
    """The model's figures on its own test channels, or on the test part of another file.

    On another file, the baselines are fitted and tuned on the channels that the model was trained on.

    `changes` holds dotted keys under `scenario` and `data`, `baselines` or `error_baselines`. Without any,
    the study's reported test figure comes out again. `allow` is as in `raylens.load`.
    """
    model, changes = load(run, variant, allow), flatten(changes or {})
    allowed = [*modules_of(named_parts(changes)), *allowed_modules(allow)]
    around = study_around(run)
    stored = around[1].study if around else Study()
    study = check(Study, {key: changes.pop(key, getattr(stored, key)) for key in BASELINE_KEYS})
    given = read_file(channels) if channels else None
    sources = study_sources(run)
    test = _evaluation_set(model, given, changes)
    check_memory(scoring_memory(test.scenario, test.samples), machine_memory(), "this machine")
    if sources is None:
        file = training_file(model, run) if given is None else given
        source = Channels(file, test.seed, _split_seed(model, file, test.seed))
    else:
        test, source = _among_sites(model, sources, test, given)
    source.check(test.scenario, ("test",))
    asked = [key.removeprefix("scenario.") for key in changes if key.startswith("scenario.")]
    source.check_acts([test.scenario], asked)
    test = replace(test, scenario=source.told(test.scenario))
    tested = test.scenario
    if sources is None:
        fitting = _fitting(model, run, Fitting(test, source), given)
    else:
        fitting = Fitting(replace(test, seen=exposure_of(model).seen(source, tested)), source)
    names = importable_baselines(baseline_names(study, tested), allowed, run)
    model.chains_for(Problem.of(tested), tested.antennas, tested.users)
    for name in names:
        check_baseline(name, tested)
    if warning := source.median_warning(tested):
        logging.getLogger("raylens").warning("%s", warning)
    own = test.score(source, model, refine)
    ready = functools.partial(fitting.evaluation_set.baseline, fitting.channels)
    baselines = {name: test.score(source, name, baseline=ready) for name in names}
    file = source.at(tested)[0].file if source.uses_file(tested) else None
    summary = _summary(model, tested, file, own, baselines, stored.report.margin)
    fitted_to = str(exposure_of(model)) if fitting.evaluation_set.seen else _name_of(fitting)
    return summary | {"baselines_fitted_to": fitted_to}


def _among_sites(
    model: Model, sources: Sources, test: EvaluationSet, given: ChannelData | None
) -> tuple[EvaluationSet, Channels]:
    """The test and its channels in a study of several sites. A given file is one more of them."""
    if given is not None:
        sources = replace(sources, sites={**sources.sites, GIVEN: Site(given)})
        test = replace(test, scenario=test.scenario.model_copy(update={"source": GIVEN}))
    seed, exposure = model.settings.data.seed, exposure_of(model)
    tested = Channels(sources.file_of(test.scenario.source), seed)
    for source in (*exposure.earlier, *exposure.sources):
        refuse_seen_users(Channels(sources.file_of(source), seed), tested)
    return test, SiteChannels(sources, test.seed, seed)


def _evaluation_set(model: Model, given: ChannelData | None, changes: dict[str, Any]) -> EvaluationSet:
    """The model's own test, at the sizes of a given file and with the changes."""
    scenario = model.settings.scenario.model_dump()
    if given is not None:
        if given.estimates is not None:  # their error takes the place of the scenario's
            scenario |= {"angular_error": 0.0, "pilot_snr_db": None}
        scenario |= {"source": "auto", "assumed_pilot_snr_db": None} | _sizes_on(given, model, changes)
    values: dict[str, Any] = {"scenario": scenario, "data": model.settings.data.model_dump()}
    for key, value in changes.items():
        section, _, name = key.partition(".")
        if section not in values:
            raise InputError(f"evaluate can change only scenario.*, data.* and baselines, not {key}")
        values[section][name] = value
    settings = check(Settings, values)
    if settings.scenario.moves and not model.settings.scenario.moves and "data.test_samples" not in changes:
        return replace(EvaluationSet.of(settings), samples=settings.data.test_drops)
    return EvaluationSet.of(settings)


def _split_seed(model: Model, file: ChannelData | None, seed: int) -> int:
    """A model that has trained on stored users keeps their split, so a new seed only regroups test users."""
    is_stored = file is not None and not is_standard(file.name)
    return model.settings.data.seed if is_stored and was_trained_on_a_file(model) else seed


def _fitting(model: Model, run: Path | None, here: Fitting, given: ChannelData | None) -> Fitting:
    """On the model's own channels. Where those cannot serve, the baselines keep the advantage of the site."""
    home = None if given is None else training_channels(model, run, given)
    if home is None or home.file is given:
        return here
    refuse_seen_users(home, here.channels)
    return fitting_at_home(model, home, here.evaluation_set) or here


def _name_of(fitting: Fitting) -> str:
    supplier, scenario = fitting.channels.at(fitting.evaluation_set.scenario)
    file = supplier.file if supplier.uses_file(scenario) else None
    return "generated channels" if file is None else file.name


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
    keys = ["rows", "polarisations", "weights", "slots", "frames", "subcarriers"]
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
    if Scenario.model_construct(**scenario).has_error:
        lines.append(f"The baselines that learn are fitted and tuned on {summary['baselines_fitted_to']}.")
    if "net_sum_rate" in summary["model"]:
        lines.append(f"Net of the pilots, the model's sum-rate is {summary['model']['net_sum_rate']:.2f}.")
    return "\n".join(lines)
