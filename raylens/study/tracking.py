"""One W&B run for each trial. W&B never holds up or stops training, and never asks a question."""

import hashlib
import os
import queue
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from raylens.archive import from_json, to_json, write_whole
from raylens.config.study import Study
from raylens.evaluation.history import SCORE, History, best_row
from raylens.progress import say
from raylens.study.offline_runs import ID_LENGTH, drop_superseded, sync_command
from raylens.study.plan import Trial
from raylens.study.wandb_account import account

PATIENCE = 30.0  # seconds for a run to start or end online
INTERRUPTED = 255  # the exit code that wandb itself gives a run after Ctrl-C
STUDY_FILE = "wandb/study.json"


class Tracker:
    """All calls to W&B happen in order on one thread of its own.

    A run's id follows from the folder's and the trial's, so a resumed trial continues its run. Online, the
    server says which iterations it has. Offline, the run is written again whole, in place of the old.
    """

    def __init__(self, study: Study, folder: Path, git: dict[str, Any] | None = None) -> None:
        self._git = git
        self.study, self.folder, self.account = study, folder, account(study)
        self.mode = self.account.mode
        self._unsent: set[str] = set()  # the folders of online runs that W&B may not have whole
        self.baselines: Callable[[Trial], dict[str, float]] = lambda trial: {}
        self._runs: dict[str, Any] = {}
        self._histories: dict[str, History] = {}
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._complained = False
        if self.mode != "disabled":
            self._study_id, self._complete = _study_record(folder)
            self._thread.start()

    def submit(self, job: Callable[[], None]) -> None:
        """Run a job on W&B's thread. If it fails, the study goes on."""
        if self.mode != "disabled":
            self._jobs.put(job)

    def _work(self) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        for job in iter(self._jobs.get, None):
            try:
                job()
            except Exception as error:
                if not self._complained:
                    say(f"W&B failed, and the study goes on without that record: {error}")
                self._complained = True

    def start_run(self, key: str, name: str, job_type: str, config: dict[str, Any]) -> Any:
        """A run in the study's group, for jobs on W&B's thread. With no server to be had, it is offline."""
        import wandb

        if "/" in os.environ.get("WANDB_PROJECT", ""):  # wandb reads it too, and would refuse it
            os.environ["WANDB_PROJECT"] = self.account.project

        def start(suffix: str = "") -> Any:
            return wandb.init(
                project=self.account.project,
                entity=self.account.entity,
                group=self.study.name,
                job_type=job_type,
                name=name,
                id=hashlib.sha256(f"{self._study_id} {key}".encode()).hexdigest()[:ID_LENGTH] + suffix,
                config=config | {"git": self._git},
                dir=self.folder,
                mode="online" if self.mode == "online" else "offline",
                resume="allow" if self.mode == "online" else None,
                reinit="create_new",
                settings=wandb.Settings(
                    silent=True,
                    console="off",
                    init_timeout=PATIENCE,
                    finish_timeout=PATIENCE,
                    finish_timeout_raises=True,
                    disable_git=True,  # it would describe the working folder's repository
                    git_commit=self._git["commit"] if self._git else None,
                    x_disable_stats=True,
                    x_disable_meta=True,
                    x_save_requirements=False,
                ),
            )

        if self.mode == "online":
            try:
                self._unsent.add(Path((run := start()).dir).parent.name)
                return run
            except wandb.Error as error:
                say(
                    f"W&B cannot be reached, so new runs are kept offline: {str(error).splitlines()[0][:200]}"
                )
                self.mode = "offline"
                return start("-offline")  # the failed attempt still holds the id
        return start()

    def end_run(self, run: Any, exit_code: int = 0) -> None:
        """For jobs on W&B's thread. Once an upload stalls, as under a rate limit, new runs are offline."""
        name = Path(run.dir).parent.name
        try:
            run.finish(exit_code=exit_code)
            self._unsent.discard(name)
            drop_superseded(self.folder, {name})
        except TimeoutError:
            if self.mode == "online":
                say("W&B is not taking the upload, so new runs are kept offline.")
            self.mode = "offline"

    def log(self, trial: Trial, rows: History) -> None:
        """Log those iterations that the trial's run does not have yet."""
        self.submit(lambda: self._log(trial, rows))

    def _log(self, trial: Trial, rows: History) -> None:
        if trial.name not in self._runs:
            name, config = f"{trial.arm}, seed {trial.settings.seed}", trial.settings.model_dump()
            self._runs[trial.name] = self.start_run(trial.name, name, "trial", config | {"arm": trial.arm})
        run, history = self._runs[trial.name], self._histories.setdefault(trial.name, [])
        baselines = {f"baselines/{name}": rate for name, rate in self.baselines(trial).items()}
        if baselines:
            baselines["baselines/envelope"] = max(baselines.values())
        for row in rows:
            if row["iteration"] >= len(history):
                history.append(row)
                if row["iteration"] >= run.starting_step:
                    run.log(row | baselines, step=int(row["iteration"]), commit=True)

    def finish(self, trial: Trial, status: str) -> None:
        self.submit(lambda: self._finish(trial, status))

    def _finish(self, trial: Trial, status: str) -> None:
        if run := self._runs.pop(trial.name, None):
            run.summary["status"] = status
            if history := self._histories.pop(trial.name):
                run.summary["validation/best_sum_rate"] = best_row(history)[SCORE]
            self.end_run(run, int(status == "failed"))
            self._complete.append(trial.name)
            write_whole(self.folder / STUDY_FILE, to_json({"id": self._study_id, "complete": self._complete}))

    def complete(self, trial: Trial, history: History, status: str) -> None:
        """Give an ended trial its whole run, if the study was interrupted before W&B had it."""

        def catch_up() -> None:
            if trial.name not in self._complete and history:
                self._log(trial, history)
                self._finish(trial, status)

        self.submit(catch_up)

    def close(self, seconds: float = 600.0) -> None:
        """Wait at most this long for W&B to finish writing, and say how to upload what is offline."""
        if self.mode == "disabled":
            return
        self.submit(self._end_open_runs)
        self._jobs.put(None)
        self._thread.join(seconds)
        if any((self.folder / "wandb").glob("offline-run-*")):
            say(f"W&B runs are offline. To upload them:  {sync_command(self.folder)}")
        if self._unsent:
            runs = " ".join(f"wandb/{name}" for name in sorted(self._unsent.copy()))
            command = sync_command(self.folder, f"--include-online {runs}")
            say(f"W&B may lack part of some runs. To upload it:  {command}")

    def _end_open_runs(self) -> None:
        import wandb

        for run in self._runs.values():
            run.summary["status"] = "interrupted"
            self.end_run(run, INTERRUPTED)
        wandb.teardown()


def _study_record(folder: Path) -> tuple[str, list[str]]:
    """The folder's identity, and the trials whose runs have ended."""
    path = folder / STUDY_FILE
    if not (record := from_json(path.read_bytes() if path.exists() else None, str(path))):
        write_whole(path, to_json(record := {"id": uuid.uuid4().hex}))
    return record["id"], record.get("complete", [])
