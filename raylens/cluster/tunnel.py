"""An SSH tunnel to the dashboard of a cluster's head, under the user's own SSH config."""

import contextlib
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from raylens.cluster.discovery import DASHBOARD, OR_LOCAL, Cluster, UnreachableError
from raylens.errors import RaylensError

# The tunnel must be this connection's own, so that it ends with it.
NEEDED = ("ControlPath=none", "ExitOnForwardFailure=yes")
# Keyed by ssh's default as `ssh -G` prints it. An option on the command line would overrule the user's.
IN_PLACE_OF_DEFAULTS = {
    "stricthostkeychecking ask": "StrictHostKeyChecking=accept-new",  # a batch job has nobody to ask
    "connecttimeout none": "ConnectTimeout=15",
    "serveraliveinterval 0": "ServerAliveInterval=10",
}


@contextlib.contextmanager
def tunnel_to(cluster: Cluster) -> Iterator[Path]:
    """A socket that only this user can open, for the length of the block."""
    with tempfile.TemporaryDirectory(prefix="raylens-") as folder, tempfile.TemporaryFile("w+") as errors:
        tunnel = Path(folder, "jobs")
        remote = "echo ready; exec cat"  # which ends when this process does, however it dies
        command = ["ssh", "-T", *_options(cluster), "-L", f"{tunnel}:{DASHBOARD}", *cluster.ssh, remote]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors) as ssh:
            try:
                if not any(line.endswith(b"ready\n") for line in ssh.stdout or ()):
                    errors.seek(0)
                    raise _failure(cluster, " ".join(errors.read().split()))
                yield tunnel
            finally:
                ssh.terminate()


def _options(cluster: Cluster) -> list[str]:
    configured = subprocess.run(["ssh", "-G", *cluster.ssh], capture_output=True, text=True).stdout
    ours = [option for default, option in IN_PLACE_OF_DEFAULTS.items() if default in configured.splitlines()]
    return [f"-o{option}" for option in (*NEEDED, *ours)]


def _failure(cluster: Cluster, said: str) -> RaylensError:
    """A refused key is not worth another try, and `ray up` is no remedy, as it would trust any machine."""
    if "HOST IDENTIFICATION HAS CHANGED" in said:
        return RaylensError(
            f"the SSH host key of {cluster.label} has changed, so another machine may be posing as it. "
            f"If you know that the head was replaced, forget the old key with "
            f"`ssh-keygen -R {cluster.ssh[-1]}`, {OR_LOCAL}"
        )
    if "Host key verification failed" in said:
        return RaylensError(
            f"your SSH config refuses the host key of {cluster.label} ({said}): "
            f"add the key to your known hosts, {OR_LOCAL}"
        )
    return UnreachableError(cluster, said or "ssh failed")
