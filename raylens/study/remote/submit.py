"""The laptop's side of a study on a cluster: submit it or attach to it, follow it, and fetch its folder."""

import json
import math
import os
import secrets
import shlex
import sys
import tempfile
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from raylens.archive import from_json, to_json, write_whole
from raylens.cluster.discovery import Cluster, UnreachableError
from raylens.cluster.jobs import Job, Jobs, connect
from raylens.cluster.nodes import code_digests
from raylens.config.sites import with_named_sites
from raylens.errors import RaylensError
from raylens.progress import say
from raylens.study.folder import claim, sites_with_full_paths, with_full_paths
from raylens.study.offline_runs import drop_superseded, sync_command
from raylens.study.plan import Plan
from raylens.study.remote import folder_zip
from raylens.study.wandb_account import account

TICKET = "cluster.json"  # in the study's folder: its identity on clusters, and the job not yet fetched
ACTIVE = ("PENDING", "RUNNING")
RECONNECTIONS = 6
WANDB_SETTINGS = ("WANDB_APP_URL", "WANDB_TAGS", "WANDB_NOTES")


def read_ticket(folder: Path) -> dict[str, Any]:
    path = folder / TICKET
    return from_json(path.read_bytes() if path.is_file() else None, str(path)) or {}


def run_there(cluster: Cluster, values: Mapping[str, Any], plan: Plan, folder: Path, command: str) -> None:
    """Returns once the study has ended and the folder holds its results."""
    plan.check_resources(math.inf, math.inf, math.inf, "any cluster")
    with connect(cluster) as jobs:
        known = jobs.all()  # before the folder is made
        is_awaited = read_ticket(folder).get("job") in {job["submission_id"] for job in known} - {None}
        with claim(folder, plan, command, may_grow=not is_awaited) as resumed:
            study = RemoteStudy(cluster, plan, folder)
            try:
                if not study.attach(jobs, known):
                    say(
                        f"{'Resuming' if resumed else 'Running'} {plan.study.name} on {cluster.label}, "
                        f"for {folder}"
                    )
                    study.submit(jobs, known, values, command)
                study.see_through(jobs)
            except KeyboardInterrupt:
                say(study.farewell(command))
                raise


class RemoteStudy:
    """A claimed folder's study on a cluster.

    The head keeps it under a random identity, so that two folders of one name never meet there.
    """

    def __init__(self, cluster: Cluster, plan: Plan, folder: Path) -> None:
        self._cluster, self._plan, self._folder = cluster, plan, folder
        ticket = read_ticket(folder)
        self._study: str = ticket.get("study") or secrets.token_hex(6)
        self._name: str = ticket.get("name") or folder.name
        self._unfetched: str | None = ticket.get("job")
        self._job = ""
        self._shown = 0  # lines of the job's log
        self._head_folder, self._error = "", ""

    def _write_ticket(self, job: str | None) -> None:
        ticket = {"study": self._study, "name": self._name, "job": job, "cluster": self._cluster.label}
        write_whole(self._folder / TICKET, to_json(ticket))

    def attach(self, jobs: Jobs, known: list[Job]) -> bool:
        """Take up a job that still runs, or that has finished unseen. One that has failed is run again."""
        for job in known:
            running = job["status"] in ACTIVE and (job["metadata"] or {}).get("study") == self._study
            unseen = job["status"] == "SUCCEEDED" and job["submission_id"] == self._unfetched
            if running or (unseen and jobs.offers(job, folder_zip.result_name(job["submission_id"]))):
                self._job = job["submission_id"]
                self._write_ticket(self._job)
                state = "is running" if running else "has finished"
                say(f"Attaching to {self._plan.study.name}, which {state} on {self._cluster.label}")
                return True
        return False

    def submit(self, jobs: Jobs, known: list[Job], values: Mapping[str, Any], command: str) -> None:
        study = self._plan.study
        metadata = {"study": self._study, "name": study.name}
        if study.storage:
            metadata["storage"] = f"{self._name} in {study.storage}"
        for other in (job for job in known if job["status"] in ACTIVE):
            if study.storage and (other["metadata"] or {}).get("storage") == metadata["storage"]:
                raise RaylensError(
                    f"the job {other['submission_id']} is using {metadata['storage']}: "
                    "choose another folder name with --out"
                )
            say(f"It shares the cluster with the job {other['submission_id']}.")
        job = f"raylens-{self._study}-{secrets.token_hex(3)}"
        with tempfile.TemporaryFile(dir=self._folder) as file:
            self.pack(file, values, command)
            file.seek(0)
            keys = jobs.upload(job, file)
        self._write_ticket(job)
        self._job = job
        jobs.submit(job, _entrypoint([job, *keys]), metadata)

    def pack(self, file: IO[bytes], values: Mapping[str, Any], command: str) -> None:
        """Write the zip file that goes to the head: the request, the work so far, and the channels."""
        with zipfile.ZipFile(file, "w", strict_timestamps=False) as zipped:
            zipped.writestr(folder_zip.REQUEST, self._request(values, command))
            folder_zip.add_work(zipped, self._folder)
            folder_zip.add_channels(zipped, self._folder, self._plan.study)

    def _request(self, values: Mapping[str, Any], command: str) -> bytes:
        study = self._plan.study
        files = {"channels": with_full_paths(study.channels), "sites": sites_with_full_paths(study)}
        environment = {name: os.environ[name] for name in WANDB_SETTINGS if name in os.environ}
        # Without a key the runs stay offline, rather than go to whoever is logged in on the head.
        environment["NETRC"] = os.devnull
        own = account(study)
        environment["WANDB_API_KEY"] = (own.mode == "online" and own.key) or ""
        found = {"BASE_URL": own.base_url, "ENTITY": own.entity, "PROJECT": own.project, "MODE": own.mode}
        environment |= {f"WANDB_{name}": value for name, value in found.items() if value}
        return to_json(
            {
                "study": self._study,
                "name": self._name,
                "values": json.loads(json.dumps(with_named_sites(values) | files, default=str)),
                "rewards_in_names": self._plan.rewards_in_names,
                "command": command,
                "git": self._plan.git,
                "code": code_digests(),
                "own_code": self._plan.code.modules,
                "environment": environment,
            }
        )

    def see_through(self, jobs: Jobs) -> None:
        """Follow the job to its end and fetch the folder, over as many connections as that takes."""
        job, failures = None, 0
        while job is None:
            shown = self._shown
            try:
                if failures:
                    with connect(self._cluster) as jobs:
                        job = self._follow_and_fetch(jobs)
                else:
                    job = self._follow_and_fetch(jobs)
            except UnreachableError as error:
                failures = 1 if self._shown > shown else failures + 1
                if failures > RECONNECTIONS:
                    raise RaylensError(
                        f"{error}. The study keeps its work; the same command attaches"
                    ) from error
                say("The connection is lost, which does not stop the study. Trying again in 10 s")
                time.sleep(10)
        if job["status"] == "STOPPED":
            raise RaylensError(
                "the job was stopped. Every trial keeps its checkpoint; the same command resumes"
            )
        if job["status"] != "SUCCEEDED":
            why = self._error or (job["message"] or "the job failed").partition(", last available")[0]
            raise RaylensError(f"on the cluster, {why.splitlines()[0]}")

    def _follow_and_fetch(self, jobs: Jobs) -> Job:
        while True:
            job = jobs.get(self._job)  # before the log, so that the last lines are not missed
            log = jobs.log(self._job) if job["status"] != "PENDING" else ""
            self._show(log.split("\n")[:-1])
            if job["status"] not in ACTIVE:
                break
            time.sleep(1 + len(log) / 50_000)  # the API returns the whole log each time
        if jobs.offers(job, folder_zip.result_name(self._job)):
            with tempfile.TemporaryFile(dir=self._folder) as file:
                jobs.download(job, folder_zip.result_name(self._job), file)
                try:
                    with zipfile.ZipFile(file) as zipped:
                        folder_zip.lay_over(zipped, self._folder, overwrite=True)
                        drop_superseded(self._folder, folder_zip.offline_runs(zipped))
                except zipfile.BadZipFile as error:
                    raise UnreachableError(self._cluster, "the folder arrived damaged") from error
            self._write_ticket(None)
            say(f"Fetched the study into {self._folder}")
        elif job["status"] == "SUCCEEDED":
            raise RaylensError("the head no longer offers the finished folder: run the same command")
        elif job["status"] == "FAILED" and self._error and not self._head_folder:
            self._write_ticket(self._unfetched)  # it was refused before it began
        return job

    def _show(self, lines: list[str]) -> None:
        """New lines of the log, with the laptop's paths. Of a backlog of progress, only the end."""
        new, self._shown = lines[self._shown :], max(self._shown, len(lines))
        for number, line in enumerate(new):
            if line.startswith(folder_zip.ERROR_LINE):
                self._error = line.removeprefix(folder_zip.ERROR_LINE)
            elif line.startswith(folder_zip.FOLDER_LINE):
                self._head_folder = line.removeprefix(folder_zip.FOLDER_LINE)
                say(line)
            elif not _is_rays(line) and not (line.startswith("[") and number < len(new) - 100):
                say(localise(line, self._head_folder, self._folder))

    def farewell(self, command: str) -> str:
        if not self._job:
            return "\nInterrupted before the study was submitted."
        stop = f"ray job stop --address {shlex.quote(self._cluster.url)} {self._job}"
        if self._cluster.ssh:
            stop = shlex.join(["ray", "exec", self._cluster.file, stop])
        return (
            f"\nDetached. The study goes on, on {self._cluster.label}.\n"
            f"To attach again:  {command or 'run it again'}\nTo stop it:       {stop}"
        )


def localise(line: str, head_folder: str, folder: Path) -> str:
    """A line of the job's log, with the folder on this machine in place of the head's."""
    if not head_folder:
        return line
    if (sync := sync_command(Path(head_folder), "")) in line:
        return line.replace(sync, sync_command(folder, ""))
    return line.replace(head_folder, str(folder))


def _is_rays(line: str) -> bool:
    return line.startswith("Running entrypoint for job ") or "INFO job_manager.py" in line


def _entrypoint(arguments: list[str]) -> str:
    """A head that was started by hand may not have its Python on the PATH; then it is often at this one's."""
    return (
        f"for python in python {shlex.quote(sys.executable)} python3; do "
        """"$python" -P -c 'import raylens' 2>/dev/null && """
        f'exec "$python" -P -m raylens.study.remote.driver {shlex.join(arguments)}; done; '
        f"echo '{folder_zip.ERROR_LINE}the python of the head has no raylens: install it on every node'; "
        "exit 2"
    )
