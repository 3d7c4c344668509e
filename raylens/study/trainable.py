"""One trial as Tune sees it."""

import ctypes
import gc
import socket
import sys
import time
from collections.abc import Callable
from typing import Any

from ray import tune

from raylens.channels.few_users import limited_to
from raylens.channels.sites import Sources
from raylens.cluster.gpus import check_gpu
from raylens.cluster.storage import Store
from raylens.errors import DivergedError, PartError, RaylensError
from raylens.evaluation.history import OBJECTIVE, SCORE, History, best_row, score_of
from raylens.model import MODEL_FILE
from raylens.model.stored import StoredModel
from raylens.own_code import OwnCode
from raylens.plugins import modules_of
from raylens.study.checkpoints import TrialFolder
from raylens.study.plan import Trial

METRIC_GROUPS = ("losses/", "train/", "validation/")


class TrialRunner(tune.Trainable):
    """Builds the algorithm, and saves a checkpoint before it reports each iteration.

    It finds its latest whole checkpoint by itself. So a first start, a retry after a crash and a resumed
    study are one and the same, and none of them depends on Tune's own saved state, which lags behind.
    A result with a `status` ends the trial: `finished`, `failed` (diverged, or a user's network is at fault)
    or `blocked` (cannot save).
    """

    def setup(  # type: ignore[override]
        self,
        config: dict[str, Any],
        trial_for: Callable[[dict[str, Any]], Trial],
        store: Store,
        sources: Sources,
        gpus: float,
        start: bytes | None = None,
        checkpoint_seconds: float = 0.0,
        code: OwnCode | None = None,
    ) -> None:
        keep_freed_memory()
        self._trial_for, self._store, self._sources, self._gpus = trial_for, store, sources, gpus
        self._start_model, self._checkpoint_seconds = start, checkpoint_seconds
        self._algorithm: Any = None
        self._code = code or OwnCode()

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """Take the next trial in this process, whose imports and compiled kernels are warm."""
        self.cleanup()
        return True

    def cleanup(self) -> None:
        if self._algorithm is not None:
            self._algorithm.stop()
            self._algorithm = None
            gc.collect()  # an algorithm is full of cycles, which would keep its buffers

    def step(self) -> dict[str, Any]:
        resumed = False
        try:
            if self._algorithm is None:
                resumed = self._start()
            else:
                self._record(self._algorithm.train)
        except (DivergedError, PartError) as error:
            return {"done": True, "status": "failed", "error": str(error)}
        except RaylensError as error:
            return {"done": True, "status": "blocked", "error": str(error)}
        iteration = self._history[-1]["iteration"]
        done = iteration >= self._trial.settings.budget.iterations
        return {
            "done": done,
            "status": "finished" if done else "",
            "resumed": resumed,
            "iteration": iteration,
            "best_validation": score_of(best_row(self._history)),
            "rows": self._history[0 if resumed else -1 :],  # as a list, or Tune would keep statistics of each
        }

    def _start(self) -> bool:
        """Returns whether there was a checkpoint to go on from."""
        # The driver imports this module too, and is seconds quicker without torch and RLlib.
        import torch

        from raylens.training.algorithm import algorithm_config

        if not gc.get_freeze_count():
            gc.freeze()  # the modules stay for good, and searching them would slow every collection
        self._code.install()
        self._trial = self._trial_for(self.config)
        self._folder, settings = TrialFolder(self._store, self._trial.name), self._trial.settings
        self._folder.begin(self._trial.values)
        torch.set_num_threads(1)  # the networks are too small to gain from more, and sums keep their order
        if self._gpus:
            check_gpu(socket.gethostname())
        channels = limited_to(self._sources.channels(settings.data.seed), self._trial.exposure.users)
        self._algorithm = algorithm_config(settings, channels, self._gpus).build_algo()
        self._history: History = []
        self._saved: float = time.monotonic()
        if latest := self._folder.latest():
            self._algorithm.restore_files(latest[0])
            self._history = latest[1]
        else:
            if first := self._first_model():
                start = StoredModel(first)  # the driver has been allowed its modules
                self._algorithm.start_from(start.build(modules_of(start.settings.own_networks)))
            self._record(self._algorithm.validate)  # the untrained network starts the learning curve
        return latest is not None

    def _record(self, work: Callable[[], dict[str, Any]]) -> None:
        started = time.perf_counter()
        result = work()
        seconds = self._history[-1]["train/seconds"] + time.perf_counter() - started if self._history else 0.0
        row = {key: value for key, value in result.items() if key.startswith(METRIC_GROUPS)}
        row |= {"iteration": result["iteration"], "env_steps": result["env_steps"], "train/seconds": seconds}
        info = {"trial": self._trial.name, "variant": self._trial.variant, "validation_sum_rate": row[SCORE]}
        info |= {"validation_objective": row[OBJECTIVE]} if OBJECTIVE in row else {}
        self._save([*self._history, row], info | self._data_info())
        self._history.append(row)

    def _first_model(self) -> bytes | None:
        """The file of the model that the trial goes on from, if any."""
        if self._trial.parent is None:
            return self._start_model
        if model := self._store.read(f"trials/{self._trial.parent.name}/{MODEL_FILE}"):
            return model
        raise RaylensError(f"the model of {self._trial.parent.name} is missing")

    def _data_info(self) -> dict[str, Any]:
        """What its model has learned from, so that no later test repeats it."""
        scenario, exposure = self._trial.settings.scenario, self._trial.exposure
        file = self._sources.file_of(scenario.source) if scenario.is_at_a_site else self._sources.file
        info: dict[str, Any] = {"channels": file.fingerprint if file is not None else None}
        if file is not None:
            info["split_at_random"] = file.splits_at_random
        if len(sources := [*exposure.earlier, *exposure.sources]) > 1:
            files = map(self._sources.file_of, sources)
            info["site_channels"] = [one.fingerprint for one in files if one is not None]
        if exposure.earlier:
            info |= {"earlier_sources": list(exposure.earlier), "users_seen": exposure.users}
        return info

    def _save(self, history: History, info: dict[str, Any]) -> None:
        """The replay buffers are nearly all of a checkpoint, so they are written only now and then."""
        from raylens.training.algorithm import StoredBeamDQN

        algorithm, last = self._algorithm, history[-1]["iteration"] >= self._trial.settings.budget.iterations
        due = len(history) == 1 or (not last and time.monotonic() - self._saved >= self._checkpoint_seconds)
        if due or last or best_row(history) is history[-1]:
            files = algorithm.checkpoint_files(replay=due, **info) | algorithm.rllib_files(StoredBeamDQN)
        else:
            files = {MODEL_FILE: algorithm.model(**info).to_bytes()}
        self._folder.save(files, history, resumable=due or last)
        self._saved = time.monotonic() if due else self._saved

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        """Nothing is left for Tune to save."""

    def load_checkpoint(self, checkpoint: Any) -> None:
        """Nothing is left for Tune to load."""


def keep_freed_memory() -> None:
    """Otherwise glibc hands each freed tensor back to the system, and faults the next one in page by page."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        trim_threshold, mmap_threshold = -1, -3
        libc.mallopt(trim_threshold, 2**27)
        libc.mallopt(mmap_threshold, 2**24)
