"""Enough of W&B's server for the real client to log in and upload. It keeps what it is sent."""

import contextlib
import gzip
import http.server
import json
import threading


class Handler(http.server.BaseHTTPRequestHandler):
    def _body(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        return gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body

    def _answer(self, status, content):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body := json.dumps(content).encode())))
        self.end_headers()
        self.wfile.write(body)

    def do_PUT(self):
        self.server.uploads.append(self._body())
        self._answer(200, {})

    def do_POST(self):
        sent = json.loads(self._body())
        if self.path.endswith("file_stream"):
            self.server.streamed += [sent] * (not self.server.limited)
            return self._answer(429 if self.server.limited else 200, {})
        given = sent.get("variables") or {}
        if "upsertBucket(" in sent["query"] and (refusal := self._refusal(given)):
            return self._answer(refusal[0], {"errors": [{"message": refusal[1]}]})
        self._answer(200, {"data": self._data(sent["query"], given)})

    def _refusal(self, run):
        if run.get("name") in self.server.deleted:
            return 409, f"run {run['name']} was previously created and deleted; try a new run id"
        if any(len(run.get(field) or "") > 128 for field in ("displayName", "groupName")):
            return 400, "invalid parameters: 128 limit exceeded"
        return None

    def _data(self, query, given):
        def files(names):
            url = f"{self.server.url}/upload"
            file = {"uploadUrl": url, "uploadHeaders": [], "artifact": {"id": "a"}}
            return {"edges": [{"node": file | {"name": name}} for name in names]}

        if "upsertBucket(" in query:
            self.server.runs.append(given)
            project = {"name": given.get("project"), "entity": {"name": given.get("entity") or "me"}}
            return {"upsertBucket": {"bucket": {"id": "1", "name": given.get("name"), "project": project}}}
        if "createRunFiles(" in query:
            edges = files(given["files"])["edges"]
            return {"createRunFiles": {"uploadHeaders": [], "files": [edge["node"] for edge in edges]}}
        if "createArtifact(" in query:
            self.server.begun += 1
            return {"createArtifact": {"artifact": {"id": "a", "state": "PENDING", "artifactSequence": {}}}}
        if "createArtifactManifest(" in query:
            file = files(["manifest"])["edges"][0]["node"]
            return {"createArtifactManifest": {"artifactManifest": {"id": "m", "file": file}}}
        if "createArtifactFiles(" in query:
            names = (one["name"] for one in given["input"]["artifactFiles"])
            return {"createArtifactFiles": {"files": files(names)}}
        if "commitArtifact(" in query:
            self.server.committed += 1
            return {"commitArtifact": {"artifact": {"id": "a"}}}
        if "upsertView(" in query:
            return {"upsertView": {"view": {"id": "v", "name": "nw-abc-v"}, "inserted": True}}
        if "clientIDMapping(" in query:
            return {"clientIDMapping": {"serverID": "YQ=="}}
        viewer = {"id": "1", "entity": "me", "username": "me", "teams": {"edges": []}}
        return {"viewer": viewer, "model": None, "project": None}

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.runs, server.streamed, server.uploads, server.limited = [], [], [], False
        server.deleted = set()  # ids of runs
        server.begun = server.committed = 0  # artifacts
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()
