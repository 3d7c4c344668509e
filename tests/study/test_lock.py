"""A study's folder on a file system that has no `flock`."""

import errno
import signal
import subprocess
import sys
import time

import pytest

from raylens.errors import RaylensError
from raylens.study import lock

# A process on another host, where its number says nothing about whether it lives.
HOLDER = """
import errno, fcntl, pathlib, socket, sys

def flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")

fcntl.flock, socket.gethostname = flock, lambda: "another-host"
from raylens.study import lock

lock.LEASE_SECONDS = 1.0
with lock.locked(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(getattr(request, "param", errno.ENOSYS), "no locks here")

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 1.0)


@pytest.mark.slow
def test_another_hosts_lock_holds_while_its_process_lives_and_no_longer(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n"
        with pytest.raises(RaylensError, match="another process is running"), lock.locked(tmp_path):
            pass
        holder.kill()
    assert "another-host" in (tmp_path / ".lease").read_text()
    with lock.locked(tmp_path):
        assert "another-host" not in (tmp_path / ".lease").read_text()


@pytest.mark.parametrize("no_flock", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], indirect=True)
def test_a_lock_that_an_earlier_release_left_is_no_obstacle(tmp_path, capsys):
    (tmp_path / ".lock").write_text("4321\nanother-host\n")
    for _ in range(2):
        with lock.locked(tmp_path):
            assert (tmp_path / ".lease").exists()
    assert capsys.readouterr().out == ""


@pytest.mark.slow
def test_a_process_that_has_lost_its_lock_stops(tmp_path):
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # as in a script's background job
    with pytest.raises(RaylensError, match="was lost"), lock.locked(tmp_path):
        (tmp_path / ".lease").unlink()
        for _ in range(300):
            time.sleep(0.1)
