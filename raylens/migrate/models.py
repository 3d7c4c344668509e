"""The content of a model file of formats 1 to 3, in today's form.

Those held the Q-network's weights under "selector" and all others under "precoder", and had no checksum.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from raylens.migrate.nested import MEMBERS
from raylens.migrate.settings import upgraded_settings

_OF_BELIEF = ("first.", "second.", "gates.", "directions.")
_WRAPPERS = {"estimator": "estimate", "belief": "estimate", "precoder": "precode"}  # beside a user's module
_RANDOM_FROM_THE_START = ("hidden.weight", "mixing.weight", "value_hidden.weight")  # they end such a file


def upgraded_model(content: Mapping[str, Any], version: int) -> dict[str, Any]:
    """Raises ValueError for a file that is damaged."""
    if version >= 4:
        return dict(content)
    selector = content["selector"]
    if not all(selector[name].any(axis=1).all() for name in _RANDOM_FROM_THE_START if name in selector):
        raise ValueError("a part of the file is zeros")
    today = {
        "settings": upgraded_settings(content["settings"]),
        "info": content["info"],
        "parts": {"select": selector, **weights_by_stage(content["precoder"])},
    }
    return today | {name: upgraded_model(content[name], version) for name in MEMBERS if name in content}


def weights_by_stage(weights: Mapping[str, np.ndarray]) -> dict[str, dict[str, np.ndarray]]:
    """Those that stood together under "precoder"."""
    stages: dict[str, dict[str, np.ndarray]] = {}
    for name, values in weights.items():
        wrapper, _, inside = name.partition(".")
        if wrapper in _WRAPPERS:
            stage, name = _WRAPPERS[wrapper], inside
        else:
            stage = "estimate" if name.startswith(_OF_BELIEF) else "precode"
        stages.setdefault(stage, {})[name] = values
    return stages
