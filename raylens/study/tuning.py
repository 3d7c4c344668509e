"""Training a study's trials on Ray Tune."""

import functools
import logging
import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ray import tune

from raylens.cluster.nodes import RoomWatch, memory_to_reserve
from raylens.cluster.storage import Store
from raylens.errors import RaylensError
from raylens.evaluation.history import best_row, score_of
from raylens.evaluation.stored_config import START_FILE
from raylens.progress import Progress
from raylens.study.checkpoints import TrialFolder
from raylens.study.plan import Plan, Trial
from raylens.study.tracking import Tracker
from raylens.study.trainable import TrialRunner

TrialFor = Callable[[dict[str, Any]], Trial]


class Watcher(tune.Callback):
    """Shows progress, feeds W&B, and records how each trial ended."""

    def __init__(
        self,
        trial_for: TrialFor,
        store: Store,
        tracker: Tracker,
        total: int,
        watch: Callable[[], None] = lambda: None,
    ) -> None:
        self._trial_for, self._store, self._tracker, self._watch = trial_for, store, tracker, watch
        self._progress = Progress("trials", total)
        self.blocked = ""  # why trials cannot go on
        self.crashed: dict[str, str] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return tune.Callback, ()  # Tune pickles its callbacks, for a kind of restore that is never used here

    def on_step_end(self, iteration: int, trials: Any, **info: Any) -> None:
        try:
            self._watch()
        except RaylensError as error:
            self.blocked = self.blocked or str(error)

    def on_trial_result(
        self, iteration: int, trials: Any, trial: Any, result: dict[str, Any], **info: Any
    ) -> None:
        if "rows" not in result:
            return
        own, rows = self._trial_for(trial.config), result["rows"]
        if result["resumed"]:
            self._tell(own, f"goes on from iteration {result['iteration']}", always=True)
        self._tracker.log(own, rows)
        last = own.settings.budget.iterations
        self._tell(own, f"iteration {result['iteration']}/{last}, validation {score_of(rows[-1]):.2f}")

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        own, result = self._trial_for(trial.config), trial.last_result
        try:
            if result.get("status") == "blocked":
                raise RaylensError(result["error"])
            folder = TrialFolder(self._store, own.name)
            outcome = folder.finish(result.get("status") or "stopped", result.get("error", ""))
        except RaylensError as error:
            self.blocked = str(error)
            return
        self._tracker.log(own, outcome["history"])
        self._tracker.finish(own, outcome["status"])
        detail = outcome["error"] or f"best validation {score_of(best_row(outcome['history'])):.2f}"
        self._ended(own, f"{outcome['status']} on {result.get('node_ip')}, {detail}")

    def on_trial_recover(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        self._tell(self._trial_for(trial.config), "lost its process or node, and starts again", always=True)

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        """Its outcome stays open, so that the same command tries it again."""
        own = self._trial_for(trial.config)
        self.crashed[own.name] = _reason(trial)
        self._tracker.finish(own, "failed")
        self._ended(own, f"failed, {self.crashed[own.name]}")

    def _ended(self, own: Trial, how: str) -> None:
        self._progress.done += 1
        self._tell(own, how, always=True)

    def _tell(self, own: Trial, news: str, always: bool = False) -> None:
        self._progress.tell(f"{own.arm}, seed {own.settings.seed}: {news}", always)


def _reason(trial: Any) -> str:
    """From the file that this process has just written. `get_error` looks for a copy that is made later."""
    try:
        text = Path(trial.error_file).read_text().rpartition("Failure # ")[2]
    except (OSError, TypeError):
        return "it crashed"
    if raised := re.findall(r"^[\w.]+(?:Error|Exception)\b.*", text, re.MULTILINE):
        return raised[-1]
    return "its process or node died" if "died" in text else text.strip().rpartition("\n")[2]


class _StopWhenBlocked(tune.Stopper):
    def __init__(self, watcher: Watcher) -> None:
        self._watcher = watcher

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        return bool(self._watcher.blocked)


class Tuning:
    """Runs trials that have no outcome yet. `crashed` gathers those that used up their retries."""

    def __init__(self, plan: Plan, folder: Path, store: Store, tracker: Tracker) -> None:
        self.plan, self.store, self._folder, self._tracker = plan, store, folder, tracker
        self.crashed: dict[str, str] = {}

    def run_trials(self, trials: Sequence[Trial]) -> None:
        """First those that train afresh, and then those that fine-tune their models."""
        self._run_together([trial for trial in trials if trial.parent is None])
        ready = []
        for trial in trials:
            if trial.parent is None:
                continue
            if TrialFolder(self.store, trial.parent.name).outcome().get("status") == "finished":
                ready.append(trial)
            else:
                self.crashed[trial.name] = f"{trial.parent.arm}, which it fine-tunes, has failed"
        self._run_together(ready)

    def _run_together(self, trials: Sequence[Trial]) -> None:
        """Trials that reserve the same resources run together, and hand their processes on to each other."""
        groups: dict[tuple[int, int], dict[str, Trial]] = {}
        for trial in trials:
            if not TrialFolder(self.store, trial.name).has_ended():
                reserved = self.plan.cpus(trial), trial.settings.dqn.env_runners
                groups.setdefault(reserved, {})[trial.name] = trial
        for group in groups.values():
            space = {"trial": tune.grid_search(list(group))}
            self.fit(functools.partial(_by_name, group), space, len(group), next(iter(group.values())))

    def fit(
        self, trial_for: TrialFor, space: dict[str, Any], total: int, like: Trial, **options: Any
    ) -> None:
        """One Tune run. `trial_for` maps Tune's config to the trial; `options` go to `TuneConfig`."""
        resources = self.plan.study.resources
        trainable = tune.with_parameters(
            TrialRunner,
            trial_for=trial_for,
            store=self.store,
            sources=self.plan.sources,
            code=self.plan.code,
            gpus=resources.gpus_per_trial,
            checkpoint_seconds=resources.checkpoint_seconds,
            start=(self._folder / START_FILE).read_bytes() if self.plan.study.start_from else None,
        )
        # Tune would print a traceback for every lost process. It keeps them in its folder, as error.txt.
        logging.getLogger("ray.tune").setLevel(logging.CRITICAL)
        main, *runners = self.plan.bundles(like)
        memory = memory_to_reserve(self.plan)
        watcher = Watcher(trial_for, self.store, self._tracker, total, RoomWatch(self.plan, memory))
        tune.Tuner(
            tune.with_resources(trainable, tune.PlacementGroupFactory([main | {"memory": memory}, *runners])),
            param_space=space,
            tune_config=tune.TuneConfig(reuse_actors=True, trial_dirname_creator=_folder_name, **options),
            run_config=tune.RunConfig(
                name=time.strftime("%Y%m%d-%H%M%S"),
                storage_path=str(self._folder / "tune"),
                callbacks=[watcher],
                stop=_StopWhenBlocked(watcher),
                failure_config=tune.FailureConfig(max_failures=resources.retries),
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
                verbose=0,
                progress_reporter=tune.CLIReporter(),  # the one for Jupyter would clear the cell
            ),
        ).fit()
        self.crashed |= watcher.crashed
        if watcher.blocked:
            raise RaylensError(
                f"{watcher.blocked}. Earlier checkpoints are whole: mend that and run the same command"
            )


def _by_name(trials: dict[str, Trial], config: dict[str, Any]) -> Trial:
    return trials[config["trial"]]


def _folder_name(trial: Any) -> str:
    """Tune keeps a pickle of this function with every trial, so it must not hold the study's trials."""
    return trial.config.get("trial", trial.trial_id)
