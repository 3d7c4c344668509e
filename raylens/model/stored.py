"""A model's file, read but not yet built, so that none of the code that it names has run."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from raylens.archive import unpack_with_version
from raylens.config.resolve import check
from raylens.config.settings import Settings
from raylens.errors import InputError, PartError
from raylens.migrate.models import upgraded_model
from raylens.migrate.nested import model_class
from raylens.model.model import FORMAT_VERSION, Model
from raylens.model.permission import Allowed, import_allowed


class StoredModel:
    """The settings and the record of a model, and the way to build it."""

    def __init__(self, data: bytes, name: str = "the model", path: Path | None = None) -> None:
        self._name, self._path = name, path
        content, version = unpack_with_version("model", FORMAT_VERSION, data, name)
        with self._failing_as("is damaged"):
            self._content = upgraded_model(content, version)
            self.settings = check(Settings, self._content["settings"])
            self.info = dict(self._content["info"])

    def build(self, allow: Allowed = None) -> Model:
        """Raises InputError if it names a module that is not allowed."""
        parts = self.settings.own_networks
        import_allowed(parts, allow, str(self.info.get("code", "")), self._name, self._path)
        with self._failing_as(f"does not fit today's {' and '.join(parts)}" if parts else "is damaged"):
            return model_class(self._content).from_content(self.settings, self._content)

    @contextlib.contextmanager
    def _failing_as(self, words: str) -> Iterator[None]:
        try:
            yield
        except PartError:
            raise
        except (LookupError, TypeError, ValueError, RuntimeError, AttributeError) as error:
            cause = " ".join(line.strip() for line in str(error).splitlines()[:2])
            raise InputError(f"{self._name} {words}: {cause}") from error
