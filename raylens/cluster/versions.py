"""Nodes with another Python or Ray than the head's. Ray turns them away, and tells only the node itself.

So a node first leaves its versions with the head: `python -m raylens.cluster.versions HEAD:PORT`.
"""

import json
import platform
import socket
import sys

from raylens.progress import say

NAMESPACE = b"raylens-versions"  # in the head's key-value store
_told: set[str] = set()


def own_versions() -> dict[str, str]:
    import ray

    return {"Python": platform.python_version(), "Ray": ray.__version__}


def announce(address: str) -> None:
    from ray._raylet import GcsClient  # type: ignore[attr-defined]

    name, versions = socket.gethostname().encode(), json.dumps(own_versions()).encode()
    GcsClient(address=address).internal_kv_put(name, versions, True, NAMESPACE, timeout=30)


def mismatch(node: str, theirs: dict[str, str], ours: dict[str, str]) -> str:
    """A sentence, or nothing if they agree."""
    if not (differing := [name for name in ours if theirs[name] != ours[name]]):
        return ""
    there, here = (" and ".join(f"{name} {one[name]}" for name in differing) for one in (theirs, ours))
    patch = differing == ["Python"] and theirs["Python"].split(".")[:2] == ours["Python"].split(".")[:2]
    outcome = (
        "Only the patch version differs, so it takes part" if patch else "It cannot join until they agree"
    )
    return f"The node {node} has {there}, and the head has {here}. {outcome}."


def tell_of_other_versions() -> None:
    """In a driver. Each node is named once."""
    from ray.experimental.internal_kv import _internal_kv_get, _internal_kv_list

    for node in sorted({name.decode() for name in _internal_kv_list(b"", namespace=NAMESPACE)} - _told):
        _told.add(node)
        if sentence := mismatch(
            node, json.loads(_internal_kv_get(node, namespace=NAMESPACE)), own_versions()
        ):
            say(sentence)


if __name__ == "__main__":
    announce(sys.argv[1])
