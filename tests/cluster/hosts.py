"""Machines made of Linux namespaces, on a bridge inside an outer namespace that has no other interface.

Each has its own address, /tmp, home, processes and sshd. They borrow the test machine's Python packages,
except raylens itself, and its compiled kernels. Everything is a descendant of one process, which ends when
its pipe from pytest closes.
"""

import contextlib
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import psutil

from raylens.cache import cache_folder
from raylens.model.warm import warm

HERE = Path(__file__).parent
CHECKOUT = HERE.parents[1]
ADDRESSES = {"laptop": "192.0.2.1", "head": "192.0.2.10", "worker1": "192.0.2.11", "worker2": "192.0.2.12"}
SYSTEM_PYTHON = "/usr/bin/python3"
USER, HOME = "researcher", "/run/home"
# Names that Ray would like to report to. Here they lead to the laptop, where a test can listen.
OUTSIDE = "usage-stats.ray.io metadata.google.internal"

PROFILE = """
export PATH=/run/lab/bin:/usr/sbin:/usr/bin:/sbin:/bin PYTHONPATH=/run/lab/packages LANG=C.UTF-8
export PIP_NO_INDEX=1 PIP_NO_BUILD_ISOLATION=0 PIP_CONFIG_FILE=/dev/null PIP_DISABLE_PIP_VERSION_CHECK=1
export RAY_worker_niceness=0
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES=200000000
case $(hostname) in
  laptop) export PYTHONPATH=$HOME/checkout:$PYTHONPATH ;;
  worker2) export PATH=/run/lab/other:$PATH RAY_OVERRIDE_RESOURCES='{"CPU": 1}' ;;
  head) export RAY_OVERRIDE_RESOURCES='{"CPU": 0}' ;;
  *) export RAY_OVERRIDE_RESOURCES='{"CPU": 1}' ;;
esac
"""
SSHD_CONFIG = """
HostKey /run/lab/host_key
PidFile none
UsePAM no
StrictModes no
PasswordAuthentication no
"""


def other_python():
    """The system's version, if it differs from ours in the patch alone. worker2 then installs with it."""
    ask = [SYSTEM_PYTHON, "-c", "import ensurepip, platform; print(platform.python_version())"]
    with contextlib.suppress(OSError):
        version = subprocess.run(ask, capture_output=True, text=True).stdout.strip()
        if version.split(".")[:2] == list(platform.python_version_tuple()[:2]):
            return version if version != platform.python_version() else None
    return None


def wait_for(condition, what, seconds=400):
    """The limit only ends a test that has failed; none passes by being quick."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.25)
    return found


class Host:
    def __init__(self, root, name, init):
        self.name, self.address, self.init = name, ADDRESSES[name], init
        self.home, self.tmp = root / name / "home", root / name / "tmp"

    def start(self, script, log):
        """Begin a command in a login shell. The process returned is nsenter, whose child it is."""
        enter = ["nsenter", f"--target={self.init.pid}", "--net", "--mount", "--pid", "--uts"]
        shell = ["env", "-i", f"HOME={HOME}", "bash", "--login", "-c", f"cd; {script}"]
        with log.open("w") as file:
            return subprocess.Popen([*enter, *shell], stdin=subprocess.DEVNULL, stdout=file, stderr=file)

    def run(self, script, status=0):
        """Run a command to its end, and return what it printed."""
        log = self.home.parent / "last.log"
        ended = self.start(script, log).wait(600)
        output = log.read_text(errors="replace")
        assert ended == status, f"{script}\nended with {ended}:\n{output}"
        return output

    def processes(self, name=None):
        """All in its PID namespace, whoever started them. `info` has their command lines."""
        own, found = Path(f"/proc/{self.init.pid}/ns/pid").readlink(), []
        for process in psutil.process_iter(["name", "cmdline"]):
            with contextlib.suppress(OSError):
                if Path(f"/proc/{process.pid}/ns/pid").readlink() == own:
                    found.append(process)
        return [process for process in found if name in (None, process.info["name"])]

    def kill(self):
        """Every process at once, with no goodbye."""
        self.init.kill()


class Lab:
    def __init__(self, root):
        self.root, self.hosts, self._outer = root, {}, None

    def __enter__(self):
        self._furnish()
        lent = shlex.join({sys.prefix, sys.base_prefix} - {"/usr"})
        script = ["mount -t tmpfs tmpfs /run", "ip link add name lan type bridge", "ip link set lan up"]
        for name, address in ADDRESSES.items():
            script += [
                f"ip netns add {name}",
                f"ip link add name to-{name} type veth peer name eth0 netns {name}",
                f"ip link set to-{name} master lan up",
                f"ip -n {name} address add {address}/24 dev eth0",
                f"ip -n {name} link set eth0 up",
                f"ip -n {name} link set lo up",
                f"ip netns exec {name} unshare --mount --pid --uts --fork --mount-proc "
                f"bash {shlex.join([str(HERE / 'host.sh'), str(self.root), name])} {lent} &",
            ]
        outer = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
        with (self.root / "hosts.log").open("w") as log:
            command = [*outer, "bash", "-ec", "\n".join([*script, "read -r"])]
            self._outer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
        try:
            for name in ADDRESSES:
                self.hosts[name] = Host(self.root, name, wait_for(lambda n=name: self._booted(n), name, 60))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._outer.stdin.close()
        self._outer.wait(60)

    def _booted(self, name):
        assert self._outer.poll() is None, (self.root / "hosts.log").read_text()
        if (self.root / name / "tmp" / "booted").exists():
            start = ["bash", str(HERE / "host.sh"), str(self.root), name]
            for process in psutil.Process(self._outer.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    if process.cmdline()[:4] == start and process.parent().name() == "unshare":
                        return process
        return None

    def _furnish(self):
        warm()  # or else every host would compile the kernels
        lab = self.root / "lab"
        (lab / "bin").mkdir(parents=True)
        (lab / "packages").mkdir()
        for entry in Path(sysconfig.get_path("purelib")).iterdir():
            if "raylens" not in entry.name and not entry.name.startswith("pip"):
                (lab / "packages" / entry.name).symlink_to(entry)
        shutil.copy(HERE / "gate.py", lab / "packages")
        for name in ("python", "python3", "python3.11"):
            (lab / "bin" / name).symlink_to(Path(sys.executable).resolve())
        if other_python():
            (lab / "other").mkdir()
            (lab / "other" / "python3.11").symlink_to(SYSTEM_PYTHON)
        (lab / "bin" / "ray").write_text(
            "#!/usr/bin/env python\nfrom ray.scripts.scripts import main\nmain()\n"
        )
        (lab / "bin" / "ray").chmod(0o755)
        (lab / "passwd").write_text(
            f"{USER}:*:0:0::{HOME}:/bin/bash\nsshd:*:999:65534::/run/sshd:/bin/false\n"
        )
        names = "".join(f"{address} {name}\n" for name, address in ADDRESSES.items())
        (lab / "hosts").write_text(f"127.0.0.1 localhost\n{names}{ADDRESSES['laptop']} {OUTSIDE}\n")
        (lab / "profile").write_text(PROFILE)
        (lab / "sshd_config").write_text(SSHD_CONFIG)
        for key in ("host_key", "id_ed25519"):
            subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", lab / key], check=True)
        for name in ADDRESSES:
            home = self.root / name / "home"
            (home / ".ssh").mkdir(parents=True)
            (self.root / name / "tmp").mkdir()
            (home / ".bashrc").touch()
            shutil.copy(lab / "id_ed25519.pub", home / ".ssh" / "authorized_keys")
            if name in ("laptop", "head"):
                shutil.copy(lab / "id_ed25519", home / ".ssh")
            lend_kernels(home, "checkout" if name == "laptop" else "raylens-cluster/code")
        unwanted = shutil.ignore_patterns(".*", "runs", "__pycache__", "tests", "docs")
        shutil.copytree(CHECKOUT, self.root / "laptop" / "home" / "checkout", ignore=unwanted)


def lend_kernels(home, checkout):
    """Numba files its machine code under a digest of the source's folder."""
    kernels = cache_folder("kernels")
    for package in (CHECKOUT / "raylens" / "kernels").rglob("__init__.py"):
        inside = package.parent.relative_to(CHECKOUT)
        here, there = (
            f"{inside.name}_{hashlib.sha1(os.fsencode(Path(root, inside))).hexdigest()}"
            for root in (CHECKOUT, Path(HOME, checkout))
        )
        for folder in kernels.glob(f"*/*/{here}"):
            lent = home / ".cache" / "raylens" / "kernels" / folder.parent.relative_to(kernels) / there
            shutil.copytree(folder, lent)
