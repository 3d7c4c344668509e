"""What can be tried of Windows on Linux: a Python without Unix's modules and calls."""

import os
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io

PROGRAM = """
import os, signal, sys
import platformdirs  # it goes by sys.platform, and takes its Unix branch here
for name in ("resource", "fcntl", "pwd", "grp", "termios", "pty", "tty", "syslog"):
    sys.modules[name] = None
for name in ("getuid", "geteuid", "sysconf", "sched_getaffinity", "fork", "killpg", "O_NOFOLLOW"):
    delattr(os, name)
for name in ("SIGKILL", "SIGUSR1", "SIGUSR2", "SIGHUP", "SIGALRM", "SIGPIPE"):
    delattr(signal, name)

import raylens
from raylens.cli import main
from raylens.machine import machine_memory

assert machine_memory() > 0
raylens.load().save("copy.safetensors")
for name in ("h.npy", "h.mat", "h.h5"):
    assert main(["inspect", name, "--axes", "sample,beam,user"]) == 0
    solve = ["solve", name, "--axes", "sample,beam,user", "--model", "copy.safetensors"]
    assert main([*solve, "--rf-chains", "4", "--snr-db", "30", "--out", f"{name}.npz"]) == 0
"""


@pytest.mark.slow
def test_loading_reading_and_solving_need_nothing_from_unix(tmp_path, channels):
    h = channels(3, 16, 4)
    np.save(tmp_path / "h.npy", h)
    scipy.io.savemat(tmp_path / "h.mat", {"h": h})
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["h"] = h
    strict = ["-X", "warn_default_encoding", "-W", "always::EncodingWarning"]
    done = subprocess.run(
        [sys.executable, *strict, "-c", PROGRAM],
        cwd=tmp_path,
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        encoding="cp1252",
    )
    assert done.returncode == 0, done.stderr
    warned = [line for line in done.stderr.splitlines() if "EncodingWarning" in line]
    assert [line for line in warned if "site-packages" not in line] == []
    rates = [np.load(tmp_path / f"h.{kind}.npz")["rates"] for kind in ("npy", "mat", "h5")]
    assert rates[0].shape == (3, 4) and np.allclose(rates, rates[0])
