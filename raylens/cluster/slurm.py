"""One Ray across a Slurm allocation, while a command runs: `python -m raylens.cluster.slurm COMMAND`.

Its ports, token and temporary folder are its own, so jobs can share a node. It ends only processes that it
started. Ray's `symmetric-run` would end with a `ray stop`, which also ends the user's other jobs.
"""

import contextlib
import ipaddress
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from raylens.cluster.local import environment, private_environment, private_home, short_temp_folder
from raylens.cluster.slurm_steps import JOINED, LEAVE, child, hostnames, job_id, steps_on
from raylens.cluster.versions import announce
from raylens.errors import InputError, RaylensError
from raylens.machine import machine_memory
from raylens.progress import say

JOIN = "--join"
MOST_RESTARTS = 20  # so that a time limit too short for any progress does not requeue for ever
RAY_SETTINGS = {
    "RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL": "minor",
    # Otherwise Ray lingers for 30 s after SIGTERM, and Slurm may hold the requeued job as a duplicate.
    "RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S": "0",
}
SMALLEST_STORE = 80 * 2**20  # bytes; Ray refuses an object store below 75 MB


def lead(command: Sequence[str]) -> int:
    """On the allocation's first node. Returns the command's exit status."""
    if "SLURM_JOB_ID" not in os.environ or not command:
        raise InputError("use it as: sbatch cluster/slurm.sbatch python studies/lr_sweep.py")
    signal.signal(signal.SIGUSR1, _requeue)
    others = [name for name in hostnames() if name != os.environ["SLURMD_NODENAME"]]
    ip, port = _own_address(*others[:1], socket.gethostname()), _free_port()
    head = [
        "--head",
        f"--port={port}",
        f"--ray-client-server-port={_free_port()}",
        "--include-dashboard=false",
    ]
    with environment(private_environment() | RAY_SETTINGS), contextlib.ExitStack() as running:
        running.enter_context(_node(ip, head))
        running.enter_context(steps_on(others, [sys.executable, "-m", __spec__.name, JOIN, f"{ip}:{port}"]))
        say(f"Ray leads from {os.environ['SLURMD_NODENAME']}, with {len(others)} more node(s)")
        cluster = {"RAY_ADDRESS": f"{ip}:{port}", "RAYLENS_NODE_WAIT": "0"}  # no other node will come
        with environment(cluster), child(command) as study:
            return study.wait()


def join(address: str) -> int:
    """On every other node."""
    signal.signal(LEAVE, lambda *_: sys.exit(0))
    announce(address)
    with _node(_own_address(address.rpartition(":")[0]), [f"--address={address}"]) as ray:
        say(JOINED)
        return ray.wait()


@contextlib.contextmanager
def _node(ip: str, options: list[str]) -> Iterator[subprocess.Popen]:
    """Ray on this node, once it is up. A port of 0 is any free one."""
    any_port = ("min-worker", "max-worker", "dashboard-agent-listen")
    with (
        private_home() as home,
        short_temp_folder() as temp,
        tempfile.TemporaryDirectory(prefix="", dir=temp, ignore_cleanup_errors=True) as own,
    ):
        start = [sys.executable, "-m", "ray.scripts.scripts", "start", "--block", "--disable-usage-stats"]
        start += [f"--node-ip-address={ip}", *_grant()]
        start += [f"--temp-dir={own}", *(f"--{name}-port=0" for name in any_port), *options]
        with child(start, env=os.environ | {"HOME": home}, stdout=subprocess.DEVNULL) as ray:
            while not Path(own, "ray_current_cluster").exists():
                if ray.poll() is not None:
                    raise RaylensError(f"Ray did not start on {socket.gethostname()}")
                time.sleep(0.2)
            yield ray


def _grant() -> list[str]:
    """Ray's options for the job's share of this node. Left to itself, Ray would count the whole node."""
    memory = int(machine_memory())
    store = min(max(memory // 8, SMALLEST_STORE), 2**30)
    if memory <= store:
        raise InputError(f"the job has {memory >> 20} MB on {socket.gethostname()}: ask for more with --mem")
    options = [f"--num-cpus={os.environ['SLURM_CPUS_ON_NODE']}"]
    options += [f"--memory={memory - store}", f"--object-store-memory={store}"]
    if gpus := os.environ.get("SLURM_GPUS_ON_NODE"):
        options.append(f"--num-gpus={gpus}")
    return options


def _requeue(*_: object) -> None:
    """The time limit is near. Checkpoints are always whole, so nothing has to be saved first."""
    if int(os.environ.get("SLURM_RESTART_COUNT", 0)) >= MOST_RESTARTS:
        say(f"The time limit is near, after {MOST_RESTARTS} restarts. Submit the job again to go on.")
        return
    say("The time limit is near, so the job goes back into the queue.")
    if subprocess.call(["scontrol", "requeue", job_id()]):
        say("Slurm will not requeue it. Submit it again to go on.")


def _own_address(*towards: str) -> str:
    """That of the interface which leads to the first of these hosts that is not on loopback."""
    for host in towards:
        with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.connect((host, 9))  # sends nothing
            if not ipaddress.ip_address(own := probe.getsockname()[0]).is_loopback:
                return own
    return "127.0.0.1"


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("", 0))
        return probe.getsockname()[1]


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        sys.exit(join(sys.argv[2]) if sys.argv[1:2] == [JOIN] else lead(sys.argv[1:]))
    except (RaylensError, OSError) as error:
        say(f"raylens: {error}")
        sys.exit(2)
