"""A hyperparameter search: Optuna proposes, and ASHA stops the weak early."""

import dataclasses
import functools
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import optuna
import yaml
from ray import tune
from ray.tune.schedulers import ASHAScheduler
from ray.tune.search.optuna import OptunaSearch

from raylens.archive import write_whole
from raylens.cluster.storage import Store
from raylens.config.resolve import merge
from raylens.errors import RaylensError
from raylens.evaluation.history import best_row, score_of
from raylens.evaluation.stored_config import START_FILE
from raylens.own_code import CODE_FOLDER
from raylens.progress import say
from raylens.study.checkpoints import OUTCOME, TrialFolder
from raylens.study.folder import sites_with_full_paths, with_full_paths
from raylens.study.own_parts import code_in_name
from raylens.study.plan import Plan, Trial
from raylens.study.tuning import TrialFor, Tuning

METRIC = "best_validation"
BEST_CONFIG = "best.yaml"


class FreshProposals(OptunaSearch):
    """Two trials with the same values would share a folder, so a repeat is answered from the record."""

    def __init__(self, trial_for: TrialFor, store: Store, taken: set[str], *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._trial_for, self._store, self._taken = trial_for, store, taken

    def suggest(self, trial_id: str) -> Any:
        for _ in range(100):
            config = super().suggest(trial_id)
            if (name := self._trial_for(config).name) not in self._taken:
                self._taken.add(name)
                return config
            history = TrialFolder(self._store, name).history()
            result = {METRIC: score_of(best_row(history))} if history else None
            self.on_trial_complete(trial_id, result, error=not history)
            self._completed_trials.discard(trial_id)
            del self._ot_trials[trial_id]
        return self.FINISHED


def search(tuning: Tuning, folder: Path) -> tuple[list[Trial], list[Trial]]:
    """Run the proposals that are still due, and write the winner's config.

    Returns the proposals, and the winner as trials on the study's seeds. Those seeds are new to it, so the
    luck that helped it win does not enter the reported figures.
    """
    plan = tuning.plan
    shared = merge(
        plan.shared, {"scenario": plan.trials[0].settings.scenario.model_dump()}
    )  # as the file has set it
    trial_for = functools.partial(
        _proposal, dataclasses.replace(plan, shared=shared, file=None, trials=[], start=None)
    )
    known = _known(tuning, trial_for)
    if (due := plan.study.search.trials - sum("status" in outcome for _, outcome in known)) > 0:
        _propose(tuning, trial_for, known, due)
        known = _known(tuning, trial_for)
    finished = [
        (score_of(best_row(o["history"])), trial) for trial, o in known if o.get("status") == "finished"
    ]
    if not finished:
        raise RaylensError("no proposal of the search finished: narrow search.space")
    values = max(finished, key=lambda pair: pair[0])[1].values
    config = merge({"name": f"{plan.study.name}-best"}, plan.shared, values)
    if plan.study.channels.file:
        config["channels"] = with_full_paths(plan.study.channels)
    if plan.sites:
        config |= {
            "channels": with_full_paths(plan.study.channels),
            "sites": sites_with_full_paths(plan.study),
        }
    if plan.code.modules:
        config["modules"] = CODE_FOLDER  # beside this config
    if plan.study.start_from:
        config["start_from"] = START_FILE  # beside this config
    write_whole(folder / BEST_CONFIG, yaml.safe_dump(config, sort_keys=False, allow_unicode=True))
    say(f"The search's best settings are in {folder / BEST_CONFIG}")
    return [trial for trial, _ in known], [plan.trial("best", {}, seed, values) for seed in plan.study.seeds]


def _proposal(plan: Plan, config: dict[str, Any]) -> Trial:
    values = {key: config[key] for key in plan.study.search.space}
    return plan.trial("proposal", values, max(plan.study.seeds) + 1)


def _known(tuning: Tuning, trial_for: TrialFor) -> list[tuple[Trial, dict[str, Any]]]:
    """The proposals that have started, with their outcomes."""
    names = [n.split("/")[1] for n in tuning.store.names("trials") if n.endswith(f"/{OUTCOME}")]
    digests = {"", *tuning.plan.code_digests()}  # shared storage keeps those of earlier code too
    names = [name for name in names if code_in_name(name) in digests]
    outcomes = [TrialFolder(tuning.store, name).outcome() for name in names if name.startswith("proposal_")]
    return [(trial_for(outcome["values"]), outcome) for outcome in outcomes if outcome]


def _domain(plan: Plan, key: str) -> Any:
    """What may be proposed, in the form that trials store, however the choices or the bounds are written."""
    values = plan.study.search.space[key]
    checked = [plan.trial("", {key: value}, 0).values[key] for value in values.extremes]
    if values.choices:
        return tune.choice(list(dict.fromkeys(checked)))
    low, high = checked
    if isinstance(low, int):
        return (tune.lograndint if values.log else tune.randint)(int(low), high + 1)
    return (tune.loguniform if values.log else tune.uniform)(low, high)


def _propose(
    tuning: Tuning, trial_for: TrialFor, known: list[tuple[Trial, dict[str, Any]]], due: int
) -> None:
    """Neither Optuna nor ASHA keeps its state, so both are told again what the folder holds."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    plan = tuning.plan
    options, like = plan.study.search, plan.trials[0]

    taken = {trial.name for trial, outcome in known if "status" in outcome}
    searcher = FreshProposals(
        trial_for,
        tuning.store,
        taken,
        {key: _domain(plan, key) for key in options.space},
        METRIC,
        "max",
        points_to_evaluate=[trial.values for trial, outcome in known if "status" not in outcome],
        sampler=optuna.samplers.TPESampler(n_startup_trials=max(4, options.trials // 3), seed=len(known)),
    )
    last = like.settings.budget.iterations
    scheduler = ASHAScheduler(
        "iteration", METRIC, "max", last + 1, min(options.grace, last), reduction_factor=2
    )
    for trial, outcome in known:
        if outcome.get("status") in ("finished", "stopped"):
            history, past = outcome["history"], SimpleNamespace(trial_id=trial.name)
            searcher.add_evaluated_point(trial.values, score_of(best_row(history)))
            scheduler.on_trial_add(None, past)
            for end, row in enumerate(history, 1):
                scheduler.on_trial_result(None, past, row | {METRIC: score_of(best_row(history[:end]))})
    tuning.fit(
        trial_for,
        {},
        due,
        like,
        search_alg=searcher,
        scheduler=scheduler,
        num_samples=due,
        max_concurrent_trials=options.concurrency,
    )
