"""The cores and the memory that this process may use, within the limits of its container or job."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path


def machine_cores(root: Path = Path("/")) -> int:
    """Those that it may run on, or fewer under a cgroup's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [*_limits(root, "", "cpu.max"), *_limits(root, "cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return max(min([cores, *(quota // period for quota, period in quotas if quota > 0)]), 1)


def machine_memory(root: Path = Path("/")) -> float:
    """In bytes. Infinite where no limit can be found, as on Windows."""
    limits = [*_limits(root, "", "memory.max"), *_limits(root, "memory", "memory.limit_in_bytes")]
    return min(_system_memory(), slurm_memory(), *(limit for [limit] in limits))


def slurm_memory() -> float:
    """The bytes that Slurm grants this job on this node, which it need not enforce with a cgroup.

    Infinite outside a job, and for `--mem=0`, which asks for the whole node.
    """

    def number(name: str) -> int:
        value = os.environ.get(f"SLURM_{name}", "")
        return int(value) if value.isdecimal() else 0

    mebibytes = (
        number("MEM_PER_NODE")
        or number("MEM_PER_CPU") * number("CPUS_ON_NODE")
        or number("MEM_PER_GPU") * number("GPUS_ON_NODE")
    )
    return mebibytes * 2**20 or math.inf


def _system_memory() -> float:
    """What is installed, or less under `ulimit -v`."""
    try:
        import resource
    except ImportError:  # on Windows
        return math.inf
    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(installed, own) if own > 0 else installed


def _limits(root: Path, controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, of the process's cgroup and each above it. Version 2 has no controller."""
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text("utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            own = Path(path.lstrip("/"))
            for group in [own, *own.parents] if controller in controllers.split(",") else []:
                folder = root / "sys/fs/cgroup" / controller / group
                with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                    yield [int(word) for name in files for word in (folder / name).read_text("utf-8").split()]
