"""Tiny studies in processes of their own, as users start them."""

import contextlib
import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

# Whoever runs the tests may be logged in to W&B, or have a cluster up.
NOT_LOGGED_IN = {"WANDB_API_KEY": "", "NETRC": os.devnull, "WANDB_MODE": "online", "RAY_ADDRESS": "local"}
TINY = [
    "scenario.antennas=16",
    "scenario.users=4",
    "scenario.rf_chains=4",
    "scenario.snr_db=20",
    "budget.iterations=2",
    "budget.steps_per_iteration=256",
    "dqn.learning_starts=256",
    "dqn.buffer_size=1000",
    "precoder.updates=2",
    "data.validation_samples=16",
    "data.test_samples=24",
    "resources.cpus=1",
    "resources.checkpoint_seconds=0",
    "baselines=[mm-zf]",
]


def rows(folder):
    with Path(folder, "results.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def figures(folder):
    """All that a study found but for its times."""
    trials = json.loads(Path(folder, "study.json").read_text())["trials"]
    curves = [
        [{k: v for k, v in row.items() if k != "train/seconds"} for row in t["history"]] for t in trials
    ]
    return curves, [(row["status"], row["validation_sum_rate"], row["test_sum_rate"]) for row in rows(folder)]


def wandb_records(run):
    program = [sys.executable, "-m", "wandb", "leet", "inspect", "--json", next(Path(run).glob("*.wandb"))]
    quiet = os.environ | {"WANDB_ERROR_REPORTING": "false"}
    lines = subprocess.run(program, capture_output=True, text=True, env=quiet).stdout.splitlines()
    return [json.loads(line) for line in lines if line.startswith("{")]


def wandb_runs(folder):
    """Each offline run, oldest first: its `run` record, and its history as a list of dicts."""
    runs = []
    for path in sorted(Path(folder, "wandb").glob("offline-run-*")):
        records = wandb_records(path)
        history = [record["history"]["item"] for record in records if "history" in record]
        cut_off = {"run_id": path.name.split("-")[-1]}  # a killed run may have written nothing
        runs.append((next((record["run"] for record in records if "run" in record), cut_off), history))
    return runs


class Running:
    """A `raylens` command under way, in a process group of its own. Leaving the block ends all of it."""

    def __init__(self, log, *arguments, env=None):
        self.log, self._seen = Path(log), set()
        with self.log.open("w") as output:
            self.process = psutil.Popen(
                [sys.executable, "-m", "raylens", *map(str, arguments)],
                env=os.environ | NOT_LOGGED_IN | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                # As at a terminal; a shell's background job ignores Ctrl-C, and its children inherit that.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()

    def family(self):
        """The command's processes that are alive, those that it has orphaned too."""
        with contextlib.suppress(psutil.Error):
            self._seen |= {self.process, *self.process.children(recursive=True)}
        alive = []
        for process in self._seen:
            with contextlib.suppress(psutil.Error):
                alive += (
                    [process] if process.is_running() and process.status() != psutil.STATUS_ZOMBIE else []
                )
        return alive

    def named(self, title):
        found = []
        for process in self.family():
            with contextlib.suppress(psutil.Error):
                found += [process] if title in " ".join(process.cmdline()) else []
        return found

    def wait_for(self, condition, seconds=300):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert self.process.poll() is None and time.monotonic() < deadline, self.log.read_text()
            time.sleep(0.02)
        return found

    def finish(self):
        status = self.process.wait(400)
        assert status == 0, self.log.read_text()
        return self.log.read_text()

    def kill(self):
        for process in sorted(self.family(), key=lambda process: process.pid != self.process.pid):
            with contextlib.suppress(psutil.Error):
                process.kill()
