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
from raylens.errors import InputError
from raylens.evaluation.history import History, best_row
from raylens.migrate.folders import upgraded_manifest
from raylens.model import MODEL_FILE
from raylens.model.stored import StoredModel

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
                yield iteration, upgraded_manifest(manifest)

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
        starts = [older["history"] for _, older in self._manifests() if older["resumable"]][:2]
        keep = {row["iteration"] for rows in [history, *starts] for row in (rows[-1], best_row(rows))}
        self.store.delete([name for number, name in self._files() if number not in keep])

    def latest(self) -> tuple[dict[str, bytes], History] | None:
        """The newest checkpoint to go on from whose files are whole, and whose best model is still there.

        Later ones are deleted, as training is about to repeat them.
        """
        for iteration, manifest in self._manifests():
            if not manifest["resumable"]:
                continue
            files = {
                name: self.store.read(f"{self.checkpoint(iteration)}/{name}") or b""
                for name in manifest["files"]
            }
            whole = all(zlib.crc32(files[name]) == crc for name, crc in manifest["files"].items())
            if whole and self._restore_best_model(manifest["history"]):
                self.store.delete([name for number, name in self._files() if number > iteration])
                return files, manifest["history"]
        self.store.delete([name for _, name in self._files()])
        return None

    def _restore_best_model(self, history: History) -> bool:
        """The best model is kept twice, so a damaged copy is written again. False if neither is whole."""
        checkpoint = self.checkpoint(best_row(history)["iteration"])
        manifest = self._json(f"{checkpoint}/{MANIFEST}")
        places = [f"{checkpoint}/{MODEL_FILE}", f"{self.path}/{MODEL_FILE}"]
        copies = {place: self.store.read(place) or b"" for place in places}
        if manifest:
            whole = [data for data in copies.values() if zlib.crc32(data) == manifest["files"][MODEL_FILE]]
        else:
            whole = [data for data in copies.values() if _is_model_of(data, best_row(history)["iteration"])]
        if not whole:
            return False
        for place, data in copies.items():
            if data != whole[0]:
                self.store.write(place, whole[0])
        return True

    def has_ended(self) -> bool:
        """Whether no training is left. A finished trial whose best model is lost is opened again."""
        outcome = self.outcome()
        if outcome.get("status") == "finished" and not self._restore_best_model(outcome["history"]):
            self.begin(outcome["values"])
            return False
        return "status" in outcome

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


def _is_model_of(data: bytes, iteration: float) -> bool:
    try:
        return StoredModel(data).info["iteration"] == iteration
    except InputError:
        return False
