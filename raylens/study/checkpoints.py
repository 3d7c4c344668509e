"""A trial's folder: its checkpoints, its best model and its outcome.

trials/<trial>/trial.json            what is trained and, once it has ended, the outcome
trials/<trial>/model.safetensors     the best model so far
trials/<trial>/checkpoint_000007/    model, state and replay; then checkpoint.json, which vouches for them

Only a checkpoint with the replay buffers, or the last one, is resumable. The others may hold just the model.
"""

import re
import zlib
from collections.abc import Iterator
from typing import Any

from raylens.archive import from_json, to_json
from raylens.cluster.storage import Store
from raylens.evaluation.history import History, best_row
from raylens.model import MODEL_FILE

MANIFEST, OUTCOME = "checkpoint.json", "trial.json"


class TrialFolder:
    def __init__(self, store: Store, trial: str) -> None:
        self.store, self.path = store, f"trials/{trial}"

    def checkpoint(self, iteration: float) -> str:
        return f"{self.path}/checkpoint_{int(iteration):06d}"

    def _json(self, name: str) -> dict[str, Any] | None:
        return from_json(self.store.read(name), name)

    def _files(self) -> Iterator[tuple[int, str]]:
        for name in self.store.names(self.path):
            if match := re.match(r"/checkpoint_(\d+)/", name.removeprefix(self.path)):
                yield int(match[1]), name

    def _manifests(self) -> Iterator[tuple[int, dict[str, Any]]]:
        for iteration in sorted({iteration for iteration, _ in self._files()}, reverse=True):
            if manifest := self._json(f"{self.checkpoint(iteration)}/{MANIFEST}"):
                yield iteration, manifest

    def save(self, files: dict[str, bytes], history: History, resumable: bool = True) -> None:
        """Add a checkpoint, and only then delete older ones.

        Kept are the newest, the last two that training can go on from, and the best as of each of those.
        """
        iteration = history[-1]["iteration"]
        for name, data in files.items():
            self.store.write(f"{self.checkpoint(iteration)}/{name}", data)
        sums = {name: zlib.crc32(data) for name, data in files.items()}
        manifest = {"files": sums, "history": history, "resumable": resumable}
        self.store.write(f"{self.checkpoint(iteration)}/{MANIFEST}", to_json(manifest))
        if best_row(history) is history[-1]:
            self.store.write(f"{self.path}/{MODEL_FILE}", files[MODEL_FILE])
        starts = [older["history"] for _, older in self._manifests() if older.get("resumable", True)][:2]
        keep = {row["iteration"] for rows in [history, *starts] for row in (rows[-1], best_row(rows))}
        self.store.delete([name for number, name in self._files() if number not in keep])

    def latest(self) -> tuple[dict[str, bytes], History] | None:
        """The newest checkpoint to go on from whose files are whole, and whose best model is still there.

        Later ones are deleted, as training is about to repeat them.
        """
        for iteration, manifest in self._manifests():
            if not manifest.get("resumable", True):
                continue
            files = {
                name: self.store.read(f"{self.checkpoint(iteration)}/{name}") or b""
                for name in manifest["files"]
            }
            best = self.store.read(
                f"{self.checkpoint(best_row(manifest['history'])['iteration'])}/{MODEL_FILE}"
            )
            if best and all(zlib.crc32(files[name]) == crc for name, crc in manifest["files"].items()):
                self.store.write(f"{self.path}/{MODEL_FILE}", best)
                self.store.delete([name for number, name in self._files() if number > iteration])
                return files, manifest["history"]
        self.store.delete([name for _, name in self._files()])
        return None

    def history(self) -> History:
        return next((manifest["history"] for _, manifest in self._manifests()), [])

    def outcome(self) -> dict[str, Any]:
        """`values` once the trial has started; `status`, `error` and `history` once it has ended."""
        return self._json(f"{self.path}/{OUTCOME}") or {}

    def begin(self, values: dict[str, Any]) -> None:
        self.store.write(f"{self.path}/{OUTCOME}", to_json({"values": values}))

    def finish(self, status: str, error: str = "") -> dict[str, Any]:
        """Record the outcome, then drop what only resuming needs: all but the best and the last checkpoint,
        and their replay buffers."""
        history = self.history()
        outcome = self.outcome() | {"status": status, "error": error, "history": history}
        self.store.write(f"{self.path}/{OUTCOME}", to_json(outcome))
        keep = {best_row(history)["iteration"], history[-1]["iteration"]} if history else set()
        self.store.delete(
            [name for n, name in self._files() if n not in keep or name.endswith("/replay.safetensors")]
        )
        if status == "failed":
            self.store.delete([f"{self.path}/{MODEL_FILE}"])
        return outcome
