"""One W&B run for each trial. W&B never holds up or stops training, and never asks a question."""

import hashlib
import json
import netrc
import os
import queue
import shlex
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

from raylens.archive import from_json, to_json, write_whole
from raylens.config.study import Study
from raylens.evaluation.history import SCORE, History, best_row
from raylens.progress import say
from raylens.study.plan import Trial

PATIENCE = 30.0  # seconds for a run to start or end online


def api_key() -> str | None:
    """The key of a user who is logged in, from where `wandb login` or the environment puts it."""
    if key := os.environ.get("WANDB_API_KEY"):
        return key
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        entry = netrc.netrc(os.environ.get("NETRC") or Path.home() / ".netrc").authenticators(host)
    except (OSError, netrc.NetrcParseError):
        return None
    return entry[2] if entry else None


def wandb_mode(study: Study) -> str:
    """The setting, or else WANDB_MODE; and never online without a key, where W&B would ask for one."""
    mode = study.wandb.mode if study.wandb.mode != "auto" else os.environ.get("WANDB_MODE", "online").lower()
    if mode == "disabled":
        return mode
    return "online" if mode == "online" and api_key() else "offline"


class Tracker:
    """All calls to W&B happen in order on one thread of its own.

    A run's id follows from the folder's and the trial's, so a resumed trial continues its run. Online, the
    server says which iterations it has. Offline, the new part of the run holds all of them again.
    """

    def __init__(self, study: Study, folder: Path, git: dict[str, Any] | None = None) -> None:
        self._git = git
        self.study, self.folder, self.mode = study, folder, wandb_mode(study)
        self.baselines: Callable[[Trial], dict[str, float]] = lambda trial: {}
        self._runs: dict[str, Any] = {}
        self._histories: dict[str, History] = {}
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._complained = False
        if self.mode != "disabled":
            self._study_id = _study_id(folder)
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

        def start(suffix: str = "") -> Any:
            return wandb.init(
                project=self.study.wandb.project,
                entity=self.study.wandb.entity,
                group=self.study.name,
                job_type=job_type,
                name=name,
                id=hashlib.sha256(f"{self._study_id} {key}".encode()).hexdigest()[:12] + suffix,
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
                    disable_git=True,  # it would describe the working folder's repository
                    git_commit=self._git["commit"] if self._git else None,
                    x_disable_stats=True,
                    x_disable_meta=True,
                    x_save_requirements=False,
                ),
            )

        if self.mode == "online":
            try:
                return start()
            except wandb.Error as error:
                say(
                    f"W&B cannot be reached, so new runs are kept offline: {str(error).splitlines()[0][:200]}"
                )
                self.mode = "offline"
                return start("-offline")  # the failed attempt still holds the id
        return start()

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
        def finish() -> None:
            if run := self._runs.pop(trial.name, None):
                run.summary["status"] = status
                if history := self._histories.pop(trial.name):
                    run.summary["validation/best_sum_rate"] = best_row(history)[SCORE]
                run.finish(exit_code=int(status == "failed"))

        self.submit(finish)

    def close(self, seconds: float = 600.0) -> None:
        """Wait at most this long for W&B to finish writing, and say how to upload what is offline."""
        if self.mode == "disabled":
            return
        self.submit(self._end_open_runs)
        self._jobs.put(None)
        self._thread.join(seconds)
        if any((self.folder / "wandb").glob("offline-run-*")):
            runs = f"{shlex.quote(str(self.folder / 'wandb'))}/offline-run-*"
            say(f"W&B runs are offline. To upload them:  wandb sync {runs}")

    def _end_open_runs(self) -> None:
        import wandb

        wandb.teardown(exit_code=int(bool(self._runs)))


def _study_id(folder: Path) -> str:
    path = folder / "wandb" / "study.json"
    if not from_json(path.read_bytes() if path.exists() else None, str(path)):
        write_whole(path, to_json({"id": uuid.uuid4().hex}))
    return json.loads(path.read_bytes())["id"]
