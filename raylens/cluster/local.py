"""Starting Ray on this machine without a word to the outside.

Left to itself, `ray.init()` asks cloud metadata addresses which cloud it is on, even with usage statistics
off, and listens on the machine's network address.
"""

import contextlib
import logging
import os
import secrets
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from raylens.cache import cache_folder
from raylens.machine import machine_memory

# Ray reads these when it is imported.
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_AUTO_CONNECT": "0",
    "RAY_AIR_NEW_OUTPUT": "0",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",  # checkpoints are always whole, so Ctrl-C need not wait for anything
    # Trials keep their own histories and checkpoints. Tune's copies would take most of the driver's time.
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "600",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_WARN_THRESHOLD_S": "600",
    "TUNE_WARN_INSUFFICENT_RESOURCE_THRESHOLD_S": "600",
}
LONGEST_TEMP_FOLDER = 20  # bytes; a socket's path has 107, and Ray needs the rest
_TOKEN = secrets.token_hex(32)  # a process keeps the first token that it reads, even after Ray has shut down


@contextlib.contextmanager
def local_ray(cpus: int | None = None) -> Iterator[None]:
    """Run Ray on loopback for the length of the block. Enter it before anything imports Ray."""
    with private_home() as home, short_temp_folder() as temp:
        loopback = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # Ray's name for "loopback only", on Linux too
        with environment(private_environment() | loopback | {"RAY_TMPDIR": temp}):
            import ray
            from ray._private import ray_constants

            ray_constants.ENABLE_RAY_CLUSTER = False  # in case Ray was imported before
            try:
                with environment({"HOME": home}):
                    ray.init(
                        address="local",
                        num_cpus=cpus,
                        include_dashboard=False,
                        object_store_memory=2**30,
                        _memory=int(machine_memory()),  # trials reserve theirs from it
                        logging_level=logging.ERROR,
                        log_to_driver=False,
                    )
                yield
            finally:
                ray.shutdown()


def private_environment() -> dict[str, str]:
    """For a Ray that serves this user alone."""
    return QUIET | {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or _TOKEN,
        "RAYLENS_CACHE": str(cache_folder()),
        "PYTHONPATH": os.pathsep.join(str(Path(p).absolute()) for p in _import_path()),
    }


@contextlib.contextmanager
def short_temp_folder() -> Iterator[str]:
    """The folder for Ray's files, under a short name if its own would make a socket's path too long."""
    folder = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    if len(os.fsencode(folder)) <= LONGEST_TEMP_FOLDER:
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="r", dir="/tmp") as short:
        Path(folder).mkdir(parents=True, exist_ok=True)
        Path(short, "t").symlink_to(Path(folder).absolute())
        yield f"{short}/t"


def _import_path() -> list[str]:
    """Workers change folder, so a relative entry, which finds a user's own reward, must be spelled out."""
    return [
        entry for entry in [*os.environ.get("PYTHONPATH", "").split(os.pathsep), sys.path[0]] if entry
    ] or ["."]


@contextlib.contextmanager
def private_home() -> Iterator[str]:
    """A home for Ray's daemons, with links to the user's credentials and packages.

    Finding a launcher config there, Ray takes the cloud from that and asks no metadata address.
    """
    with tempfile.TemporaryDirectory(prefix="raylens-home-") as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
        for name in (".aws", ".config", ".local", ".boto"):
            if (Path.home() / name).exists():
                Path(home, name).symlink_to(Path.home() / name)
        yield home


@contextlib.contextmanager
def environment(values: dict[str, str]) -> Iterator[None]:
    """Set these variables for the length of the block."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
