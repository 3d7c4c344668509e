"""Which cluster a study goes to. The launcher's state is written by Ray's own classes."""

import json
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml
from ray.autoscaler._private.local.node_provider import LocalNodeProvider
from ray.autoscaler._private.util import prepare_config, validate_config

from raylens.cli import main
from raylens.cluster.discovery import find_cluster
from raylens.cluster.versions import mismatch
from raylens.errors import InputError

CHECKOUT = Path(__file__).parents[2]
HEAD = "127.0.0.1"


def shipped(name="cluster.yaml"):
    return yaml.safe_load((CHECKOUT / name).read_text())


@pytest.fixture(autouse=True)
def laptop(tmp_path, monkeypatch):
    """An empty home, /tmp and working folder."""
    for name in ("home", "tmp", "work"):
        (tmp_path / name).mkdir()
    for name in ("RAY_ADDRESS", "RAYLENS_CLUSTER", "XDG_STATE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.chdir(tmp_path / "work")


def edited(name="lab"):
    """Its SSH command connects to nothing, and fails."""
    config = shipped() | {"cluster_name": name}
    config["provider"] |= {"head_ip": HEAD, "worker_ips": []}
    config["auth"] = {"ssh_user": "me", "ssh_proxy_command": "false"}
    Path(f"cluster-{name}.yaml").write_text(yaml.safe_dump(config))
    return config


def launcher(config):
    return LocalNodeProvider(config["provider"], config["cluster_name"])


def up(config):
    launcher(config).create_node({}, {"ray-node-type": "head"}, 1)


def down(config):
    launcher(config).terminate_node(HEAD)


def reboot():
    shutil.rmtree(tempfile.gettempdir())
    Path(tempfile.gettempdir()).mkdir()


@pytest.mark.parametrize("name", ["cluster.yaml", "cluster-aws.yaml"])
def test_the_shipped_configs_fit_rays_schema_and_keep_the_cluster_closed(name):
    config = prepare_config(shipped(name))
    validate_config(config)
    assert config["auth_mode"] == "token"
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][0]
    assert "0.0.0.0" not in json.dumps(config) and "ray-wheels" not in json.dumps(config)
    assert config["file_mounts"] == shipped()["file_mounts"]
    assert all((CHECKOUT / source).exists() for source in config["file_mounts"].values())


def test_without_a_cluster_up_nothing_is_contacted(monkeypatch):
    monkeypatch.delattr(socket, "socket")
    monkeypatch.delattr(subprocess, "Popen")
    assert find_cluster() is None
    up(shipped())  # as a `ray up` of the placeholders leaves it
    assert find_cluster() is None
    config = edited()
    assert find_cluster() is None
    up(config)
    assert find_cluster().ssh[-3:] == ("-l", "me", HEAD)
    down(config)
    assert find_cluster() is None


def test_a_cluster_is_found_after_a_reboot_from_any_folder(monkeypatch, tmp_path):
    up(config := edited())
    found = find_cluster()
    reboot()
    monkeypatch.chdir(tmp_path)
    assert find_cluster() == found
    assert launcher(config).is_running(HEAD)  # so `ray down` can stop it
    reboot()
    launcher(config)  # any command of Ray's begins its state afresh
    assert find_cluster() == found


@pytest.mark.parametrize("events", ["down reboot", "reboot down", "reboot down look reboot"])
def test_a_cluster_taken_down_stays_down(events):
    up(config := edited())
    assert find_cluster()
    for event in events.split():
        {"down": lambda: down(config), "reboot": reboot, "look": find_cluster}[event]()
    assert find_cluster() is None
    up(config)
    assert find_cluster()


def test_a_new_head_replaces_the_remembered_one():
    up(config := edited())
    assert find_cluster()
    reboot()
    config["provider"]["head_ip"] = "127.0.0.2"
    Path("cluster-lab.yaml").write_text(yaml.safe_dump(config))
    up(config)
    assert find_cluster().ssh[-1] == "127.0.0.2"
    assert launcher(config).is_running("127.0.0.2")


def test_one_of_two_clusters_must_be_named(monkeypatch):
    up(edited("one"))
    up(edited("two"))
    with pytest.raises(InputError, match="RAYLENS_CLUSTER to one or two"):
        find_cluster()
    monkeypatch.setenv("RAYLENS_CLUSTER", "two")
    assert "two" in find_cluster().label
    monkeypatch.setenv("RAYLENS_CLUSTER", "three")
    with pytest.raises(InputError, match="three, which is not up"):
        find_cluster()


def test_another_projects_cluster_is_left_alone():
    config = edited() | {"file_mounts": {}}
    Path("cluster-lab.yaml").write_text(yaml.safe_dump(config))
    Path("cluster-broken.yaml").write_text("provider: [")
    up(config)
    assert find_cluster() is None


@pytest.mark.parametrize("address", [None, "http://127.0.0.1:{}", "ray://127.0.0.1:{}"])
def test_an_unreachable_cluster_is_an_error_that_names_local(address, monkeypatch, capsys):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        if address:
            monkeypatch.setenv("RAY_ADDRESS", address.format(deaf.getsockname()[1]))
        else:
            up(edited())
        assert main(["sweep", "lr", "--quick"]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert HEAD in line and "--local" in line
    assert not Path("runs").exists()


def test_local_asks_for_this_machine(capsys):
    up(edited())
    assert main(["sweep", "lr", "--quick", "--local", "--set", "resources.cpus=100000"]) == 2
    assert "this machine has" in capsys.readouterr().err


def test_after_ray_up_on_aws_the_cloud_is_asked_until_the_head_is_gone(monkeypatch):
    import boto3
    import moto

    config = prepare_config(shipped("cluster-aws.yaml"))
    cache = Path(tempfile.gettempdir(), "ray-config-0")
    cache.write_text(json.dumps({"_version": 1, "config": config}))
    monkeypatch.setenv("MOTO_EC2_LOAD_DEFAULT_AMIS", "false")
    with moto.mock_aws():
        tags = {"ray-cluster-name": config["cluster_name"], "ray-node-type": "head"}
        tagged = [{"ResourceType": "instance", "Tags": [{"Key": k, "Value": v} for k, v in tags.items()]}]
        [head] = boto3.resource("ec2", config["provider"]["region"]).create_instances(
            ImageId="ami-0", MinCount=1, MaxCount=1, TagSpecifications=tagged
        )
        assert find_cluster().ssh[-1] == head.public_ip_address
        head.terminate()
        assert find_cluster() is None
    assert not cache.exists()


def test_a_node_that_cannot_join_is_named_with_what_differs():
    head = {"Python": "3.12.4", "Ray": "2.61.0"}
    assert mismatch("node3", head, head) == ""
    assert "so it takes part" in mismatch("node3", head | {"Python": "3.12.1"}, head)
    assert mismatch("node3", head | {"Python": "3.11.4"}, head) == (
        "The node node3 has Python 3.11.4, and the head has Python 3.12.4. It cannot join until they agree."
    )


def test_aws_workers_have_a_profile_of_their_own():
    types = yaml.safe_load((Path(__file__).parents[2] / "cluster-aws.yaml").read_text())[
        "available_node_types"
    ]
    assert len({one["node_config"]["IamInstanceProfile"]["Name"] for one in types.values()}) == 2
