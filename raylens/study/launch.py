"""Starting a study: check it, claim its folder, find a Ray, run it, report."""

import contextlib
import os
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from raylens.cluster.discovery import Cluster, find_cluster
from raylens.cluster.gpus import check_gpu
from raylens.cluster.local import local_ray
from raylens.cluster.nodes import check_cluster, joined_ray
from raylens.cluster.storage import shared_store
from raylens.config.labels import slug
from raylens.config.study import named_parts, split_study
from raylens.errors import InputError, RaylensError
from raylens.evaluation.results import Results
from raylens.evaluation.stored_channels import refuse_misread
from raylens.evaluation.stored_config import stored_config
from raylens.machine import machine_cores, machine_memory
from raylens.model import named_modules
from raylens.model.starting import with_its_networks
from raylens.own_code import OwnCode
from raylens.plugins import modules_of
from raylens.progress import say
from raylens.report import check_report, write_report
from raylens.study.folder import claim
from raylens.study.idle_settings import check_written
from raylens.study.own_parts import installed_code
from raylens.study.plan import Plan, make_plan
from raylens.study.publishing import publish
from raylens.study.remote.submit import read_ticket, run_there
from raylens.study.resuming import continued_values
from raylens.study.starting import check_unseen, starting_model
from raylens.study.tracking import Tracker
from raylens.study.wandb_account import account


def launch(
    values: Mapping[str, Any],
    out: Path | None = None,
    command: str = "",
    local: bool = False,
    written: Mapping[str, Any] = {},
) -> Path:
    """Run or resume the study with these values (see `read_study`). Returns its folder.

    It runs on the cluster that is up, if there is one and `local` is not set. `written` is the part
    of the values that the user wrote.
    """
    if sys.platform == "win32":
        raise RaylensError("studies do not run on Windows: use Linux, for instance through WSL")
    out = out or Path("runs", slug(split_study(values)[0].name))
    folder = Path(os.path.abspath(out.expanduser()))  # noqa: PTH100
    plan = plan_for(values, folder, command, written)
    if plan.study.storage:
        shared_store(plan.study.storage, folder.name)
    cluster = None if local else find_cluster()
    if isinstance(cluster, Cluster):
        run_there(cluster, plan.given, plan, folder, command)
        _point_to_results(folder)
    else:
        run_here(plan, folder, command, cluster)
    return folder


def plan_for(values: Mapping[str, Any], folder: Path, command: str, written: Mapping[str, Any] = {}) -> Plan:
    """The checked plan of a study in this folder, which may already hold part of it."""
    config = stored_config(folder)
    if config is not None:
        refuse_misread(folder, config)
    start, code = None, installed_code(values, folder)
    study = split_study(values)[0]
    if study.start_from:
        start = starting_model(study.start_from, folder, [*study.allow, *modules_of(named_parts(values))])
        values = with_its_networks(start, values)
        code = OwnCode(OwnCode.in_use(start.settings.own_networks).modules | code.modules)
        code.install()
    rewards_in_names = config is None or config.record["rewards_in_names"]
    plan = make_plan(continued_values(values, folder, command, code), None, code, rewards_in_names)
    if config is None:
        tested = dict.fromkeys(test for trial in plan.trials for test in trial.tests.values())
        check_written(plan.sources.channels(), written, tested)
    check_report(plan.study.report)
    account(plan.study)
    if start is not None:
        plan.start = start
        check_unseen(start, plan)
        for trial in plan.trials:
            start.starting_weights(trial.settings)
    return plan


def run_here(plan: Plan, folder: Path, command: str, address: str | None = None) -> None:
    """Drive the study from this process: on a Ray of its own, or on the cluster at `address`."""
    cpus = plan.study.resources.cpus or machine_cores()
    if address is None:
        if cpus > machine_cores():
            raise InputError(f"resources.cpus asks for {cpus} CPUs, and this machine has {machine_cores()}")
        plan.check_resources(cpus, cpus, 1, "this machine")
        plan.check_memory(machine_memory(), "this machine")
        if plan.study.resources.gpus_per_trial:
            check_gpu("this machine")
        at_once = int(machine_memory() // sum(plan.memory.values()))
        cpus = plan.study.resources.cpus or min(cpus, at_once * max(map(plan.cpus, plan.trials)))
    with claim(folder, plan, command) as resumed:
        where = f"this machine, with {cpus} CPUs" if address is None else f"the cluster at {address}"
        say(f"{'Resuming' if resumed else 'Running'} {plan.study.name} on {where}, in {folder}")
        if (ticket := read_ticket(folder)).get("job"):
            say(f"What it did on {ticket['cluster']} has not been fetched, and stays there.")
        try:
            conduct(plan, folder, joined_ray(address) if address else local_ray(cpus), joined=bool(address))
        except KeyboardInterrupt:
            again = command or "run it again"
            say(f"\nInterrupted. Every trial keeps its last checkpoint. To resume:  {again}")
            raise
    _point_to_results(folder)


def conduct(plan: Plan, folder: Path, ray: contextlib.AbstractContextManager[None], joined: bool) -> None:
    """Train and test within `ray`, then report. The folder is claimed; `joined` says that it is a cluster."""
    for note in [plan.summary, *plan.notes]:
        say(note)
    tracker, patience = Tracker(plan.study, folder, plan.git), 4.0
    try:
        with ray:
            from raylens.study.run import StudyRun

            if joined:
                check_cluster(plan)
            record = StudyRun(plan, folder, tracker).run()
        results = Results(folder)
        say(write_report(results))
        publish(results, tracker)
        patience = 600.0
    finally:
        with contextlib.suppress(KeyboardInterrupt):
            tracker.close(patience)
    if record.best is None:
        raise RaylensError(f"every trial failed, the first because {record.trials[0].error}")


def _point_to_results(folder: Path) -> None:
    modules = named_modules(folder)
    say(f"Best model:  raylens.load({str(folder)!r}{f', allow={modules}' if modules else ''})")
    say(f"Report:      {shlex.quote(str(folder / 'report.html'))}")
