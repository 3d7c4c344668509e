"""The real ssh, whose ProxyCommand runs a real sshd, so that no network is involved."""

import os
import shutil
import subprocess
from types import SimpleNamespace

import pytest

from raylens.cluster.discovery import Cluster
from raylens.cluster.jobs import connect
from raylens.errors import RaylensError

SSHD = "/usr/sbin/sshd"
TRUSTED = "Permission denied"
pytestmark = pytest.mark.skipif(not shutil.which(SSHD), reason="sshd is not installed")


def new_key(path):
    path.unlink(missing_ok=True)
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path], check=True)


@pytest.fixture
def head(tmp_path):
    """It lets nobody in. But ssh gets as far as logging in only if it trusts the host's key."""
    new_key(tmp_path / "host_key")
    unprivileged = "unshare --user" if os.getuid() == 0 else ""
    config = tmp_path / "config"
    config.write_text(
        f"ProxyCommand {unprivileged} {SSHD} -i -f {os.devnull} -h {tmp_path}/host_key\n"
        f"UserKnownHostsFile {tmp_path}/known_hosts\nPubkeyAuthentication no\nBatchMode yes\n"
    )

    def answer():
        cluster = Cluster("the lab", ssh=("-F", str(config), "head.invalid"))
        with pytest.raises(RaylensError) as caught, connect(cluster):
            pass
        return str(caught.value)

    return SimpleNamespace(
        answer=answer, config=config, key=tmp_path / "host_key", known=tmp_path / "known_hosts"
    )


def test_a_new_key_is_noted_and_a_changed_one_is_refused(head):
    assert TRUSTED in head.answer() and TRUSTED in head.answer()
    new_key(head.key)
    refusal = head.answer()
    assert "host key of the lab has changed" in refusal and "ssh-keygen -R head.invalid" in refusal
    subprocess.run(["ssh-keygen", "-R", "head.invalid", "-f", head.known], check=True)
    assert TRUSTED in head.answer()


def test_the_users_own_stricter_setting_holds(head):
    head.config.write_text(f"{head.config.read_text()}StrictHostKeyChecking yes\n")
    assert "your SSH config refuses the host key" in head.answer()
    assert not head.known.exists()
