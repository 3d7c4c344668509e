"""Joining a cluster as a driver, and checking that its nodes can run the study."""

import contextlib
import hashlib
import logging
import os
import socket
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import raylens
from raylens.cluster.discovery import OR_LOCAL, bootstrap_config
from raylens.cluster.local import QUIET, environment
from raylens.cluster.versions import tell_of_other_versions
from raylens.errors import InputError, RaylensError
from raylens.progress import say

# Seconds to wait for nodes: those of `ray up` may have to boot and install first.
LAUNCHER_PATIENCE, PATIENCE = 1800, 120


class Workload(Protocol):
    """What a study's plan tells the cluster."""

    def check_resources(self, most_cpus: float, all_cpus: float, most_gpus: float, where: str) -> None:
        """Raise InputError unless every trial fits."""

    def check_memory(self, available: float, where: str) -> None:
        """Raise InputError unless every trial and test fits into so many bytes."""

    def largest_bundles(self) -> list[dict[str, float]]:
        """The placement group of the largest trial."""


@contextlib.contextmanager
def joined_ray(address: str) -> Iterator[None]:
    """Be a driver of a running cluster, on one of its nodes."""
    with environment(QUIET):
        import ray

        try:
            try:
                if address != "auto":  # Ray would try for minutes
                    host, _, port = address.rpartition(":")
                    socket.create_connection((host.strip("[]"), int(port)), timeout=15).close()
                ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
            except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
                why = str(error).strip().partition("\n")[0]
                raise RaylensError(
                    f"cannot join the cluster at {address} ({why}): unless this is one of its nodes, "
                    f"set RAY_ADDRESS to http://HEAD:8265, {OR_LOCAL}"
                ) from error
            yield
        finally:
            ray.shutdown()


def code_digests() -> dict[str, str]:
    """Of each source file of the package."""
    package = Path(raylens.__file__).parent
    return {
        path.relative_to(package.parent).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in sorted(package.rglob("*"))
        if path.suffix in (".py", ".html", ".jinja", ".css", ".js") and not path.name.startswith(".")
    }


def check_code(wanted: dict[str, str], found: dict[str, str], node: str) -> None:
    """Files that only the node has do no harm, and `ray up` never deletes any."""
    if changed := [name for name, digest in wanted.items() if found.get(name) != digest]:
        more = f" and {len(changed) - 1} more" if len(changed) > 1 else ""
        raise RaylensError(
            f"{node} runs other code than this checkout ({changed[0]}{more}): "
            f"install it there with `ray up`, {OR_LOCAL}"
        )


def check_cluster(plan: Workload) -> None:
    """Wait for nodes that can hold a trial, refuse if none come, and see that all run this code."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    _wait_for_room(plan)
    room = (
        sum(node["Resources"].get(kind, 0) for kind in ("memory", "object_store_memory"))
        for node in ray.nodes()
    )
    plan.check_memory(max(room), "the largest node")
    digests = ray.remote(num_cpus=0)(lambda: code_digests())
    answers = {
        node["NodeManagerAddress"]: digests.options(
            scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
        ).remote()
        for node in ray.nodes()
        if node["Alive"] and node["NodeID"] != ray.get_runtime_context().get_node_id()
    }
    own = code_digests()
    for node, answer in answers.items():
        try:
            check_code(own, ray.get(answer), f"the node {node}")
        except (ray.exceptions.RayTaskError, ray.exceptions.RaySystemError) as error:
            raise RaylensError(f"the node {node} cannot import raylens: install it there") from error
        except ray.exceptions.RayError:
            continue  # it has just died, and so will run nothing


def _patience() -> float:
    return float(os.environ.get("RAYLENS_NODE_WAIT", LAUNCHER_PATIENCE if bootstrap_config() else PATIENCE))


def _check_room(plan: Workload) -> None:
    import ray

    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    cpus, gpus = ([node.get(name, 0) for node in nodes] or [0] for name in ("CPU", "GPU"))
    plan.check_resources(max(cpus), sum(cpus), max(gpus), "the cluster")


class RoomWatch:
    """Call it often during a study. Tune and Ray would wait for ever for workers that are gone."""

    def __init__(self, plan: Workload) -> None:
        self._plan, self._looked = plan, 0.0
        self._since: float | None = None

    def __call__(self) -> None:
        """Raises RaylensError once no node could hold a trial for as long as the study waits for nodes."""
        if (now := time.monotonic()) < self._looked + 2:
            return
        self._looked = now
        tell_of_other_versions()
        try:
            _check_room(self._plan)
            self._since = None
        except InputError:
            if self._since is None:
                self._since = now
                say(f"Every worker that can hold a trial is gone. Waiting up to {_patience():g} s for one")
            if now > self._since + _patience():
                raise RaylensError(
                    f"no worker that can hold a trial has come back in {_patience():g} s"
                ) from None


def _wait_for_room(plan: Workload) -> None:
    import ray

    launcher, patience = bootstrap_config(), _patience()
    deadline, demand = time.monotonic() + patience, None
    try:
        while True:
            tell_of_other_versions()
            try:
                return _check_room(plan)
            except InputError as error:
                if launcher and sum(node["Alive"] for node in ray.nodes()) > launcher["max_workers"]:
                    raise
                if time.monotonic() > deadline:
                    raise InputError(
                        f"{error}. No larger node has joined in {patience:g} s; `ray monitor` shows why"
                    ) from None
            if demand is None:
                say(f"Waiting up to {patience / 60:g} minutes for workers to join")
                demand = ray.util.placement_group(plan.largest_bundles())  # an autoscaler needs to be asked
            time.sleep(1)
    finally:
        if demand is not None:
            ray.util.remove_placement_group(demand)
