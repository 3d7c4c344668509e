"""A trial's state as files, and RLlib's ways of saving and restoring on top of them."""

import functools
import pickle
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ray
from ray.rllib.utils.checkpoints import Checkpointable

from raylens.archive import pack, unpack_with_version, write_whole
from raylens.migrate.checkpoints import upgraded_buffers, upgraded_state
from raylens.model import MODEL_FILE
from raylens.training.runner import BeamRunner

if TYPE_CHECKING:
    from ray.rllib.algorithms.dqn import DQN as Base
else:
    Base = object

STATE_VERSION = 4
STATE_FILE, REPLAY_FILE = "state.safetensors", "replay.safetensors"
MODULE_FOLDER = "learner_group/learner/rl_module"  # where RLlib's users look for the RLModule


class Checkpointing(Base):
    """The part of `BeamDQN` that saves and restores it."""

    def checkpoint_files(self, *, replay: bool = True, **info: Any) -> dict[str, bytes]:
        """All that training needs to go on exactly, with no pickle. RLlib's checkpoints omit most of it."""
        parts = ray.get(self.precoder_actor.snapshot.remote()) if self.precoder_actor else {}
        buffers = {"dqn": self.replay.get_state(), "parts": parts.pop("buffers", {})}
        state = {
            "counters": [self.iteration, self.env_steps, self._updates_due],
            "learner": self.learner.snapshot(),
            "runners": {str(n): one for n, one in enumerate(self.on_runners(BeamRunner.snapshot))},
            "parts": parts,
        }
        files = {
            MODEL_FILE: self.model(**info).to_bytes(),
            STATE_FILE: pack("training-state", STATE_VERSION, state),
        }
        return files | ({REPLAY_FILE: pack("replay", STATE_VERSION, buffers)} if replay else {})

    def restore_files(self, files: Mapping[str, bytes]) -> None:
        """Go on from `checkpoint_files`. Without the replay file, the buffers start empty."""
        content, version = unpack_with_version("training-state", STATE_VERSION, files[STATE_FILE], STATE_FILE)
        state = upgraded_state(content, version, self.settings)
        self._iteration, self.env_steps, self._updates_due = state["counters"]
        self.learner.return_to(state["learner"])
        self.local_replay_buffer = self._create_local_replay_buffer_if_necessary(self.config)
        if REPLAY_FILE in files:
            content, version = unpack_with_version("replay", STATE_VERSION, files[REPLAY_FILE], REPLAY_FILE)
            buffers = upgraded_buffers(content, version, self.settings)
            self.replay.set_state(buffers["dqn"])
            state["parts"]["buffers"] = buffers["parts"]
        if self.precoder_actor:
            ray.get(self.precoder_actor.return_to.remote(state["parts"]))
            self.share_parts(state["parts"]["weights"])
        self.on_runners(
            [functools.partial(BeamRunner.return_to, snapshot=s) for s in state["runners"].values()]
        )

    def rllib_files(self, rebuilt_by: type | None = None) -> dict[str, bytes]:
        """What RLlib's `from_checkpoint` calls need beside `checkpoint_files`.

        `rebuilt_by` is a class that builds itself from the folder, in place of a copy of the config, which
        would hold the user's channels.
        """
        with tempfile.TemporaryDirectory(prefix="raylens-") as scratch:
            if rebuilt_by is None:
                Checkpointable.save_to_path(self, scratch, state={"raylens": {}})
            else:
                constructor = {"class": rebuilt_by, "ctor_args_and_kwargs": ((), {})}
                Path(scratch, self.CLASS_AND_CTOR_ARGS_FILE_NAME).write_bytes(pickle.dumps(constructor))
                Path(scratch, f"{self.STATE_FILE_NAME}.pkl").write_bytes(pickle.dumps({"raylens": {}}))
                Path(scratch, self.METADATA_FILE_NAME).write_text('{"checkpoint_version": "2.1"}')
            self.learner.module.save_to_path(Path(scratch, MODULE_FOLDER))
            files = sorted(path for path in Path(scratch).rglob("*") if path.is_file())
            return {path.relative_to(scratch).as_posix(): path.read_bytes() for path in files}

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        files = self.checkpoint_files(replay=self.config.store_buffer_in_checkpoints) | self.rllib_files()
        for name, data in files.items():
            write_whole(Path(checkpoint_dir, name), data)

    def get_state(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return {"raylens": self.checkpoint_files(replay=self.config.store_buffer_in_checkpoints)}

    def set_state(self, state: dict[str, Any]) -> None:
        self.restore_files(state["raylens"])

    def get_checkpointable_components(self) -> list[Any]:
        return []

    def save_to_path(self, path: str | Path | None = None, **kwargs: Any) -> str:
        """RLlib's checkpoint. A local one also serves `raylens.load` and `RLModule.from_checkpoint`."""
        saved = super().save_to_path(path and absolute(path), **kwargs)
        if Path(saved).is_dir():
            Path(saved, STATE_FILE).unlink(missing_ok=True)  # of an earlier `save`, and it would go first
            self.model().save(Path(saved, MODEL_FILE))
            self.learner.module.save_to_path(Path(saved, MODULE_FOLDER))
        return saved

    def restore_from_path(self, path: str | Path, *args: Any, **kwargs: Any) -> None:
        if Path(path, STATE_FILE).is_file():
            self.restore_files({file.name: file.read_bytes() for file in Path(path).glob("*.safetensors")})
        else:
            Checkpointable.restore_from_path(self, absolute(path), *args, **kwargs)


def absolute(path: str | Path) -> str:
    """RLlib takes a relative path for a broken URI."""
    return str(path if "://" in str(path) else Path(path).absolute())
