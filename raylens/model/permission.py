"""A model that names a user's own networks is built only if the caller allows their modules."""

import logging
from collections.abc import Iterable
from pathlib import Path

from raylens.errors import InputError
from raylens.own_code import CODE_FOLDER, OwnCode
from raylens.plugins import find, modules_of

Allowed = str | Iterable[str] | None


def allowed_modules(allow: Allowed) -> list[str]:
    """One name or several, as a list."""
    if allow is None:
        return []
    names = list(allow) if isinstance(allow, Iterable) and not isinstance(allow, str) else [allow]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f'allow takes the names of modules, as in ["mine"], not {allow!r}')
    return modules_of(word.strip() for name in names for word in name.split(","))


def is_allowed(module: str, allow: Allowed) -> bool:
    """Allowing a package allows its modules."""
    return any(f"{module}.".startswith(f"{name}.") for name in allowed_modules(allow))


def code_copy(path: Path | None) -> Path | None:
    """The copy of its modules that the study around a model keeps, if there is one."""
    for folder in [path, *path.absolute().parents][:5] if path else []:
        if (folder / CODE_FOLDER).is_dir() and any(folder.glob("**/trial.json")):
            return folder / CODE_FOLDER
    return None


def import_allowed(parts: list[str], allow: Allowed, digest: str, name: str, path: Path | None) -> None:
    """Import a model's modules, or raise InputError without importing any.

    Args:
        parts: The model's own networks, as module:name.
        allow: The modules that the caller trusts.
        digest: Of the code that the model was trained with, if it says.
        name: Of the model, for messages.
        path: Its file, if it has one.
    """
    if not parts:
        return
    needed, copy = modules_of(parts), code_copy(path)
    if refused := [module for module in needed if not is_allowed(module, allow)]:
        fallback = (
            f". A module that you do not have is then run from {copy}, so trust that too" if copy else ""
        )
        raise InputError(
            f"{name} needs code from the module {' and '.join(refused)}, which was not imported. "
            f"If you trust it, pass allow={needed} or --allow {','.join(needed)}{fallback}"
        )
    code = OwnCode.in_use(parts)
    if code.digest(parts) != digest:
        code = OwnCode.read(parts, last=copy) if path else code
    code.install()
    for part in parts:
        find("network", part, {})
    if digest and code.digest(parts) != digest:
        kept = f" The study's copy is in {copy}." if copy else ""
        logging.getLogger("raylens").warning(
            "The code of %s has changed since %s was trained.%s", " and ".join(needed), name, kept
        )
