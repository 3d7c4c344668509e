"""The user's own baselines of a stored study, when one of its models is evaluated again."""

import importlib.util
import logging
import sys
from pathlib import Path

from raylens.model.permission import code_copy, is_allowed
from raylens.own_code import OwnCode
from raylens.plugins import MAIN, modules_of, own_names


def importable_baselines(names: list[str], allow: list[str], run: Path | None) -> list[str]:
    """Leave out, with a warning, those whose module is neither allowed nor on Python's path.

    Only an allowed module is taken from the working folder, or from the study's copy.
    """
    parts = [part for part in own_names(names) if is_allowed(part.partition(":")[0], allow)]
    OwnCode.read(parts, last=code_copy(run)).install()
    kept = []
    for name in names:
        modules = modules_of(own_names([name]))
        if missing := [one for one in modules if not is_allowed(one, allow) and not _is_on_path(one)]:
            logging.getLogger("raylens").warning(
                "The baseline %s is left out. To run it, add --allow %s.", name, ",".join(missing)
            )
        else:
            kept.append(name)
    return kept


def _is_on_path(module: str) -> bool:
    package = module.partition(".")[0]
    return module != MAIN and (package in sys.modules or importlib.util.find_spec(package) is not None)
