"""One W&B run for each trial. W&B never holds up or stops training, and never asks a question."""

import functools
import hashlib
import os
import queue
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from raylens.archive import from_json, to_json, write_whole
from raylens.cluster.local import environment
from raylens.config.study import Study
from raylens.evaluation.history import SCORE, History, best_row
from raylens.progress import say
from raylens.study.offline_runs import ID_LENGTH, drop_superseded, sync_command
from raylens.study.plan import Trial
from raylens.study.wandb_account import account

PATIENCE = 30.0  # seconds for a run to start or end online
INTERRUPTED = 255  # the exit code that wandb itself gives a run after Ctrl-C
LONGEST_NAME = 128  # characters; W&B refuses a run whose name or group has more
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
        self._levels: dict[str, dict[str, float]] = {}
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._ending: list[threading.Thread] = []  # each waits for the end of an upload that may stall
        self._jobs_done = 0
        self._complained = False
        self._users_session = "WANDB_SERVICE" in os.environ  # wandb sets it while its service runs
        if self.mode != "disabled":
            self._record = _study_record(folder)
            self._thread.start()

    def submit(self, job: Callable[[], None]) -> None:
        """Run a job on W&B's thread. If it fails, the study goes on."""
        if self.mode != "disabled":
            self._jobs.put(job)

    def _work(self) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        for job in iter(self._jobs.get, None):
            self._attempt(job)
            self._jobs_done += 1
            if threading.current_thread() is not self._thread:  # `close` has given up on it
                return

    def _attempt(self, job: Callable[[], None]) -> None:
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
            with environment({"WANDB_PROJECT": self.account.project}):
                wandb.setup()

        def start(online: bool, suffix: str = "") -> Any:
            run = wandb.init(
                project=self.account.project,
                entity=self.account.entity,
                group=short_name(self.study.name),
                job_type=job_type,
                name=short_name(name),
                id=self._run_id(key) + suffix,
                config=config | {"git": self._git},
                dir=self.folder,
                mode="online" if online else "offline",
                resume="allow" if online else None,
                reinit="create_new",
                settings=self._settings(),
            )
            if online:
                self._unsent.add(Path(run.dir).parent.name)
            return run

        if self.mode != "online":
            return start(online=False)
        try:
            try:
                return start(online=True)
            except wandb.Error as error:
                if not _is_deleted(error):
                    raise
            say(f"The W&B run of {name} has been deleted, so it starts afresh.")
            self._record["suffixes"][key] = f"-{uuid.uuid4().hex[:6]}"
            self._save_record()
            return start(online=self.mode == "online")
        except wandb.Error as error:
            say(f"W&B cannot be reached, so new runs are kept offline: {str(error).splitlines()[0][:200]}")
            self.mode = "offline"
            return start(online=False, suffix="-offline")  # the failed attempt still holds the id

    def _run_id(self, key: str) -> str:
        digest = hashlib.sha256(f"{self._record['id']} {key}".encode()).hexdigest()
        return digest[:ID_LENGTH] + self._record["suffixes"].get(key, "")

    def _save_record(self) -> None:
        write_whole(self.folder / STUDY_FILE, to_json(self._record))

    def _settings(self) -> Any:
        import wandb

        return wandb.Settings(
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
        )

    def end_run(self, run: Any, exit_code: int = 0) -> None:
        """For jobs on W&B's thread. Once an upload stalls, as under a rate limit, new runs are offline.

        The runs that are still online then end side by side, so that their waits do not add up.
        """
        end = functools.partial(self._end_run, run, exit_code)
        if run.offline or self.mode == "online":
            return end()
        self._ending.append(threading.Thread(target=self._attempt, args=[end], daemon=True))
        self._ending[-1].start()

    def _end_run(self, run: Any, exit_code: int) -> None:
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
            self._levels[trial.name] = self.baselines(trial)
        run, history = self._runs[trial.name], self._histories.setdefault(trial.name, [])
        baselines = {f"baselines/{name}": rate for name, rate in self._levels[trial.name].items()}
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
            self._record["complete"].append(trial.name)
            self._save_record()

    def complete(self, trial: Trial, history: History, status: str) -> None:
        """Give an ended trial its whole run, if the study was interrupted before W&B had it."""

        def catch_up() -> None:
            if trial.name not in self._record["complete"] and history:
                self._log(trial, history)
                self._finish(trial, status)

        self.submit(catch_up)

    def close(self, seconds: float = 600.0) -> None:
        """Give W&B this long to finish, write what is left offline, and say how to upload that."""
        if self.mode == "disabled":
            return
        self.submit(self._end_open_runs)
        self._jobs.put(None)
        try:
            self._thread.join(seconds)
            if self._thread.is_alive():
                self._finish_offline()
        except KeyboardInterrupt:
            say("Some W&B runs are not written yet. The same command on the same folder writes them.")
            raise
        finally:
            self._tell_how_to_upload()

    def _finish_offline(self) -> None:
        """Work off the queue without the server. A job that outlasts W&B's own time limits is left behind."""
        self.mode = "offline"
        say("W&B is not done yet, so the remaining runs are written offline. Ctrl-C skips that.")
        while self._thread.is_alive():
            done = self._jobs_done
            self._thread.join(PATIENCE + 30)
            if self._thread.is_alive() and self._jobs_done == done:
                self._jobs.put(None)
                self._thread = threading.Thread(target=self._work, daemon=True)
                self._thread.start()

    def _tell_how_to_upload(self) -> None:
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
        for thread in self._ending:
            thread.join()
        # Only this waits until every run's file is closed, but it would end the user's own runs too.
        if not self._users_session and wandb.run is None:
            wandb.teardown()


def short_name(name: str) -> str:
    """Within W&B's limit. It keeps both ends, and a digest tells apart names that differ in between."""
    if len(name) <= LONGEST_NAME:
        return name
    ending = f"...{hashlib.sha256(name.encode()).hexdigest()[:6]}...{name[-40:]}"
    return name[: LONGEST_NAME - len(ending)] + ending


def _is_deleted(error: Exception) -> bool:
    """W&B never frees the id of a deleted run. Its client retries until its time is up, then quotes why."""
    return "HTTP 409" in str(error) or "previously created and deleted" in str(error)


def _study_record(folder: Path) -> dict[str, Any]:
    """The folder's `id`, the trials whose runs are `complete`, and the ids' `suffixes` after a deletion."""
    path = folder / STUDY_FILE
    if not (record := from_json(path.read_bytes() if path.exists() else None, str(path))):
        write_whole(path, to_json(record := {"id": uuid.uuid4().hex}))
    return {
        "id": record["id"],
        "complete": record.get("complete", []),
        "suffixes": record.get("suffixes", {}),
    }
