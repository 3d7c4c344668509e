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
Resources = dict[str, float]  # of a node, as Ray counts them


class Workload(Protocol):
    """What a study's plan tells the cluster."""

    @property
    def memory(self) -> dict[str, float]:
        """The bytes of the largest trial or test, by part."""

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


def memory_to_reserve(plan: Workload) -> int:
    """The bytes that each trial takes from its node's, so that no more trials start there than fit.

    Ray sets part of a node's memory aside for its object store, which a study hardly uses. A trial that fits
    only with that part reserves all the rest.
    """
    room = _Room(plan)
    return int(min([room.need, *(node.get("memory", 0) for node in room.holders())]))


class _Room:
    """What the largest trial needs of a node. `reserved` is the memory that it asks Ray for."""

    def __init__(self, plan: Workload, reserved: float = 0) -> None:
        self._plan, self.need = plan, sum(plan.memory.values())
        self._bundle, self._reserved = plan.largest_bundles()[0], reserved

    def holders(self) -> list[Resources]:
        """The nodes that can hold it."""
        return [
            node
            for node in self._with_processors()
            if _whole_memory(node) >= self.need and node.get("memory", 0) >= self._reserved
        ]

    def check(self) -> None:
        """Raise InputError, naming what is short, unless a node can hold it."""
        nodes = _living_nodes()
        cpus, gpus = ([node.get(name, 0) for node in nodes] or [0] for name in ("CPU", "GPU"))
        self._plan.check_resources(max(cpus), sum(cpus), max(gpus), "the cluster")
        if not self.holders():
            if large_enough := self._with_processors():
                self._plan.check_memory(max(map(_whole_memory, large_enough)), "the largest node")
            raise InputError("no one node has the CPUs, the GPU and the memory that a trial asks for")

    def _with_processors(self) -> list[Resources]:
        wanted = self._bundle.items()
        return [node for node in _living_nodes() if all(node.get(name, 0) >= count for name, count in wanted)]


def _living_nodes() -> list[Resources]:
    import ray

    return [node["Resources"] for node in ray.nodes() if node["Alive"]]


def _whole_memory(node: Resources) -> float:
    return node.get("memory", 0) + node.get("object_store_memory", 0)


class RoomWatch:
    """Call it often during a study. Tune and Ray would wait for ever for workers that are gone."""

    def __init__(self, plan: Workload, reserved_memory: float = 0) -> None:
        self._room, self._looked = _Room(plan, reserved_memory), 0.0
        self._since: float | None = None

    def __call__(self) -> None:
        """Raises RaylensError once no node could hold a trial for as long as the study waits for nodes."""
        if (now := time.monotonic()) < self._looked + 2:
            return
        self._looked = now
        tell_of_other_versions()
        try:
            self._room.check()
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

    launcher, patience, room = bootstrap_config(), _patience(), _Room(plan)
    deadline, demand = time.monotonic() + patience, None
    try:
        while True:
            tell_of_other_versions()
            try:
                return room.check()
            except InputError as error:
                if not patience or (launcher and len(_living_nodes()) > launcher["max_workers"]):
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
