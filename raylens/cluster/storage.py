"""Where trials keep their files. A name is a relative path with slashes; a write is all or nothing."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from raylens.archive import write_whole
from raylens.errors import InputError, RaylensError


class Store(ABC):
    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    def write(self, name: str, data: bytes) -> None: ...

    @abstractmethod
    def names(self, folder: str) -> list[str]:
        """Every file under a folder, at any depth, sorted."""

    @abstractmethod
    def delete(self, names: list[str]) -> None: ...


class FolderStore(Store):
    def __init__(self, root: Path) -> None:
        self.root = root.expanduser().absolute()

    def read(self, name: str) -> bytes | None:
        try:
            return (self.root / name).read_bytes()
        except FileNotFoundError:
            return None

    def write(self, name: str, data: bytes) -> None:
        write_whole(self.root / name, data)

    def names(self, folder: str) -> list[str]:
        files = (path for path in (self.root / folder).rglob("*") if path.is_file())
        return sorted(path.relative_to(self.root).as_posix() for path in files)

    def delete(self, names: list[str]) -> None:
        for name in names:
            (self.root / name).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                for folder in Path(name).parents[:-2] or Path(name).parents[:1]:
                    (self.root / folder).rmdir()  # if that was its last file


class BucketStore(Store):
    """s3:// or gs://. Each node finds its own credentials, so that none travel with the study."""

    def __init__(self, uri: str) -> None:
        self.uri = uri
        self._opened: tuple[Any, str] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {"uri": self.uri, "_opened": None}

    @contextlib.contextmanager
    def _bucket(self) -> Iterator[tuple[Any, str]]:
        import pyarrow.fs

        try:
            self._opened = self._opened or pyarrow.fs.FileSystem.from_uri(self.uri)
            yield self._opened
        except (OSError, pyarrow.ArrowException) as error:
            raise RaylensError(f"cannot use the storage {self.uri}: {str(error).splitlines()[0]}") from error

    def read(self, name: str) -> bytes | None:
        with self._bucket() as (files, root):
            try:
                with files.open_input_file(f"{root}/{name}") as file:
                    return file.read()
            except FileNotFoundError:
                return None

    def write(self, name: str, data: bytes) -> None:
        with self._bucket() as (files, root), files.open_output_stream(f"{root}/{name}") as file:
            file.write(data)

    def names(self, folder: str) -> list[str]:
        from pyarrow.fs import FileSelector

        with self._bucket() as (files, root):
            found = files.get_file_info(
                FileSelector(f"{root}/{folder}", allow_not_found=True, recursive=True)
            )
            return sorted(info.path.removeprefix(f"{root}/") for info in found if info.is_file)

    def delete(self, names: list[str]) -> None:
        with self._bucket() as (files, root):
            for name in names:
                with contextlib.suppress(FileNotFoundError):
                    files.delete_file(f"{root}/{name}")


class NodeStore(Store):
    """A folder on the node that made this object. Other nodes reach it through Ray tasks that run there."""

    def __init__(self, root: Path) -> None:
        import ray

        self._folder, self._node = FolderStore(root), ray.get_runtime_context().get_node_id()

    def _call(self, method: str, *arguments: Any) -> Any:
        import ray
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        if ray.get_runtime_context().get_node_id() == self._node:
            return _call_store(self._folder, method, *arguments)
        there = NodeAffinitySchedulingStrategy(self._node, soft=False)
        task = ray.remote(num_cpus=0, scheduling_strategy=there)(_call_store)
        try:
            return ray.get(task.remote(self._folder, method, *arguments))
        except ray.exceptions.RayTaskError as error:
            raise error.cause from None

    def read(self, name: str) -> bytes | None:
        return self._call("read", name)

    def write(self, name: str, data: bytes) -> None:
        self._call("write", name, data)

    def names(self, folder: str) -> list[str]:
        return self._call("names", folder)

    def delete(self, names: list[str]) -> None:
        self._call("delete", names)


def _call_store(store: Store, method: str, *arguments: Any) -> Any:
    return getattr(store, method)(*arguments)


def shared_store(storage: str, study_folder: str) -> Store:
    """The study's place under the `storage` setting."""
    if "://" not in storage:
        return FolderStore(Path(storage) / study_folder)
    if not storage.startswith(("s3://", "gs://")):
        raise InputError(f"storage must be a folder, s3://… or gs://…, not {storage!r}")
    if "@" in storage.split("/")[2]:
        raise InputError(
            "storage must not hold credentials, as it is saved in config.yaml: set them on each node"
        )
    place, mark, options = storage.partition("?")
    return BucketStore(f"{place.rstrip('/')}/{study_folder}{mark}{options}")
