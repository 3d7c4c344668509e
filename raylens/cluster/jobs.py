"""Ray's Jobs API, reached directly or through SSH.

It is spoken over plain HTTP: Ray's own client has no timeouts, cannot use a private socket, and would leave
uploads on every node's disk.
"""

import contextlib
import http.client
import json
import os
import shutil
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlencode, urlsplit

from raylens.cluster.discovery import OR_LOCAL, Cluster, UnreachableError
from raylens.cluster.tunnel import tunnel_to
from raylens.errors import RaylensError

PATIENCE = 60  # seconds of silence in one request
PIECE = 2**25  # bytes in one upload; the dashboard refuses more than 100 MB

Job = dict[str, Any]  # Ray's JobDetails


class Jobs:
    def __init__(self, cluster: Cluster, tunnel: Path | None = None) -> None:
        self._cluster, self._tunnel, self._url = cluster, tunnel, urlsplit(cluster.url)
        token = _token()
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def all(self) -> list[Job]:
        return [job for job in self._json("GET", "/api/jobs/") if job.get("submission_id")]

    def get(self, job: str) -> Job:
        return self._json("GET", f"/api/jobs/{job}")

    def log(self, job: str) -> str:
        return self._json("GET", f"/api/jobs/{job}/logs")["logs"]

    def submit(self, job: str, entrypoint: str, metadata: dict[str, str]) -> None:
        request = {"submission_id": job, "entrypoint": entrypoint, "metadata": metadata}
        self._json("POST", "/api/jobs/", json.dumps(request).encode())

    def upload(self, job: str, file: IO[bytes]) -> list[str]:
        """Put a file in the head's memory, in pieces. Returns their keys in Ray's key-value store."""
        names: list[str] = []
        while piece := file.read(PIECE):
            names.append(f"{job}-{len(names)}.zip")
            with self._request("PUT", f"/api/packages/gcs/{names[-1]}", piece):
                pass
            for name in names:  # Ray drops a package ten minutes after it was last asked for
                with self._request("GET", f"/api/packages/gcs/{name}"):
                    pass
        return [f"gcs://{name}" for name in names]

    def offers(self, job: Job, name: str) -> bool:
        """Whether `download` would find this file."""
        if not job["driver_node_id"]:
            return False
        query = urlencode({"node_id": job["driver_node_id"], "glob": name})
        return any(self._json("GET", f"/api/v0/logs?{query}")["data"]["result"].values())

    def download(self, job: Job, name: str, file: IO[bytes]) -> None:
        """A file from Ray's log folder on the job's node, the only folder that the API serves."""
        query = urlencode({"node_id": job["driver_node_id"], "filename": name, "lines": -1, "timeout": 86400})
        with self._request("GET", f"/api/v0/logs/file?{query}") as response:
            shutil.copyfileobj(response, file)

    def _json(self, method: str, path: str, body: bytes | None = None) -> Any:
        with self._request(method, path, body) as response:
            return json.load(response)

    @contextlib.contextmanager
    def _request(self, method: str, path: str, body: bytes | None = None) -> Iterator[Any]:
        kind = http.client.HTTPSConnection if self._url.scheme == "https" else http.client.HTTPConnection
        try:
            with contextlib.closing(kind(self._url.netloc, timeout=PATIENCE)) as connection:
                if self._tunnel:
                    connection.sock = socket.socket(socket.AF_UNIX)
                    connection.sock.settimeout(PATIENCE)
                    connection.sock.connect(str(self._tunnel))
                connection.request(method, self._url.path + path, body, self._headers)
                response = connection.getresponse()
                if response.status in (401, 403):
                    raise RaylensError(
                        f"{self._cluster.label} refuses this machine's token: copy the head's "
                        f"~/.ray/auth_token here, {OR_LOCAL}"
                    )
                if response.status != 200:
                    lines = response.read().decode(errors="replace").strip().splitlines()
                    raise UnreachableError(self._cluster, f"HTTP {response.status}, {''.join(lines[-1:])}")
                yield response
        except (OSError, http.client.HTTPException, json.JSONDecodeError) as error:
            silent = self._tunnel and isinstance(error, ConnectionError)
            raise UnreachableError(self._cluster, "Ray does not answer there" if silent else error) from error


@contextlib.contextmanager
def connect(cluster: Cluster) -> Iterator[Jobs]:
    """The Jobs API for the length of the block."""
    if not cluster.ssh:
        yield Jobs(cluster)
        return
    with tunnel_to(cluster) as tunnel:
        yield Jobs(cluster, tunnel)


def _token() -> str:
    """From where Ray itself looks."""
    path = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token")
    return (os.environ.get("RAY_AUTH_TOKEN") or (path.read_text() if path.is_file() else "")).strip()
