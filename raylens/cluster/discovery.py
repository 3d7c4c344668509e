"""Which cluster is up, from what `ray up` and `ray down` leave on this machine. Only AWS has to be asked."""

import contextlib
import json
import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

import raylens
from raylens.archive import from_json, to_json, write_whole
from raylens.errors import InputError, RaylensError

NODE_HOME = "~/raylens-cluster"  # on every node; cluster.yaml installs the checkout there
DASHBOARD = "127.0.0.1:8265"
OR_LOCAL = "or run on this machine with --local"

Config = dict[str, Any]  # of Ray's launcher


@dataclass(frozen=True)
class Cluster:
    """A Jobs API: at `url`, as seen from this machine or, with `ssh`, from the head."""

    label: str
    url: str = f"http://{DASHBOARD}"
    ssh: tuple[str, ...] = ()  # options, then user@host
    file: str = "cluster.yaml"  # for messages


class UnreachableError(RaylensError):
    def __init__(self, cluster: Cluster, why: object) -> None:
        check = f"check the network, restart it with `ray up {cluster.file}`" if cluster.ssh else "check it"
        super().__init__(f"cannot reach {cluster.label} ({why}): {check}, {OR_LOCAL}")


def find_cluster() -> Cluster | str | None:
    """A cluster to submit to, or the address of one that this machine is a node of, or None."""
    address = os.environ.get("RAY_ADDRESS", "").strip()
    if address.startswith(("http://", "https://")):
        return Cluster(f"the cluster at {address} (RAY_ADDRESS)", address.rstrip("/"))
    if "://" in address:
        raise InputError(f"RAY_ADDRESS is {address}, not a Jobs API: set it to http://HEAD:8265, {OR_LOCAL}")
    if address:
        return None if address == "local" else address
    if (_ray_folder() / "ray_current_cluster").exists() and _is_ours(bootstrap_config()):
        return Cluster("the cluster whose head this is")
    wanted = os.environ.get("RAYLENS_CLUSTER")
    up = {
        name: cluster
        for config in _configs()
        if (name := config["cluster_name"]) == (wanted or name) and (cluster := _if_up(config))
    }
    if len(up) > 1:
        raise InputError(f"several clusters are up: set RAYLENS_CLUSTER to {' or '.join(up)}, {OR_LOCAL}")
    if wanted and not up:
        raise InputError(f"RAYLENS_CLUSTER names {wanted}, which is not up: use ray up, {OR_LOCAL}")
    return next(iter(up.values()), None)


def bootstrap_config() -> Config:
    """On a head that `ray up` has started, the launcher's config. Otherwise empty."""
    return _read(Path.home() / "ray_bootstrap_config.yaml")


def _ray_folder() -> Path:
    system = os.environ.get("TMPDIR", "/tmp") if sys.platform == "linux" else "/tmp"
    return Path(os.environ.get("RAY_TMPDIR", system), "ray")


def _memory() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "raylens" / "clusters"


def _read(path: Path, own: bool = False) -> dict[str, Any]:
    """A JSON or YAML mapping, or an empty one. `own` passes over what other users have put in /tmp."""
    with contextlib.suppress(OSError, ValueError, yaml.YAMLError):
        if not own or path.lstat().st_uid == os.getuid():
            text = path.read_text()
            content = json.loads(text) if text.startswith('{"') else yaml.safe_load(text)
            return content if isinstance(content, dict) else {}
    return {}


def _is_ours(config: Config) -> bool:
    """Other projects have clusters too, and those do not install raylens."""
    return f"{NODE_HOME}/code/raylens" in (config.get("file_mounts") or {})


def _configs() -> list[Config]:
    """The launcher's configs: those seen up before, those that `ray up` has cached, and cluster*.yaml.

    The first two make it independent of the working folder and of the file's name.
    """
    found = [
        from_json(path.read_bytes(), str(path)) or {} for path in sorted(_memory().glob("*.config.json"))
    ]
    cached = sorted(Path(tempfile.gettempdir()).glob("ray-config-*"), key=lambda path: path.lstat().st_mtime)
    found += [_read(path, own=True).get("config", {}) for path in cached]
    for folder in (Path(raylens.__file__).parents[1], Path.cwd()):
        for path in sorted(folder.glob("cluster*.yaml")):
            config = _read(path)
            if isinstance(config.get("provider"), dict) and config["provider"].get("type") == "local":
                found.append(config | {"file": str(path)})
    by_head = {
        (config["cluster_name"], config["provider"].get("head_ip")): config
        for config in found
        if _is_ours(config) and {"cluster_name", "provider", "auth"} <= config.keys()
    }
    return list(by_head.values())


def _if_up(config: Config) -> Cluster | None:
    name, auth, listed = config["cluster_name"], config["auth"], config["provider"]["type"] == "local"
    head = _listed_head(config) if listed else _cloud_head(config)
    if head is None:
        return None
    kept = {key: config[key] for key in config.keys() & {"cluster_name", "provider", "auth", "file"}}
    with contextlib.suppress(RaylensError):
        write_whole(_memory() / f"{name}.config.json", to_json(kept | {"file_mounts": config["file_mounts"]}))
    ssh = []
    if key := auth.get("ssh_private_key"):
        ssh += ["-i", str(Path(key).expanduser()), "-o", "IdentitiesOnly=yes"]
    if proxy := auth.get("ssh_proxy_command"):
        ssh += ["-o", f"ProxyCommand={proxy}"]
    file = config.get("file") or ("cluster.yaml" if listed else "cluster-aws.yaml")
    return Cluster(f"the cluster {name} at {head}", ssh=(*ssh, "-l", auth["ssh_user"], head), file=file)


def _listed_head(config: Config) -> str | None:
    """The head of a cluster of listed machines, if the launcher's state says that it runs.

    That state is in /tmp, which a reboot clears. So it is moved to the user's home and a link is left,
    through which `ray down` goes on writing. After a reboot the link is made again, as `ray down` needs it.
    """
    provider, name = config["provider"], f"cluster-{config['cluster_name']}.state"
    head, state, kept = str(provider.get("head_ip")), _ray_folder() / name, _memory() / name
    nodes, latest = _read(state, own=True), state
    if not any(node["state"] == "running" or node.get("teardown_complete") for node in nodes.values()):
        nodes, latest = _read(kept), kept  # the launcher's is missing, or begun afresh
    node = nodes.get(head, {})
    up = node.get("state") == "running" and node["tags"].get("ray-node-type") == "head"
    if head.endswith(".invalid") or not (up or (node and kept.exists())):
        return None
    if not state.is_symlink():
        with contextlib.suppress(OSError, RaylensError):
            write_whole(kept, latest.read_bytes())
            state.parent.mkdir(exist_ok=True)
            link = state.with_name(f".{name}.{os.getpid()}")
            link.symlink_to(kept)
            link.replace(state)
    return provider.get("external_head_ip", head) if up else None


def _cloud_head(config: Config) -> str | None:
    """The launcher keeps no state for a cloud, so after a `ray up` only the cloud knows."""
    from ray.autoscaler._private.providers import _get_node_provider

    name, internal = config["cluster_name"], config["provider"].get("use_internal_ips")
    try:
        provider = _get_node_provider(config["provider"], name, use_cache=False)
        for node in provider.non_terminated_nodes({"ray-node-type": "head"}):
            return provider.internal_ip(node) if internal else provider.external_ip(node)
    except Exception as error:  # each cloud's library has its own
        raise RaylensError(
            f"cannot learn whether the cluster {name} is up ({error}): mend that, {OR_LOCAL}"
        ) from error
    (_memory() / f"{name}.config.json").unlink(missing_ok=True)
    for path in Path(tempfile.gettempdir()).glob("ray-config-*"):
        if _read(path, own=True).get("config", {}).get("cluster_name") == name:
            path.unlink()  # so that the cloud is not asked again; the next `ray up` writes it anew
    return None
