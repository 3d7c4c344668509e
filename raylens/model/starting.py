"""The settings that a trial takes from the model that it starts from, as when fine-tuning on a site."""

from collections.abc import Mapping
from typing import Any

from raylens.config.resolve import flatten, merge
from raylens.model.model import Model

_SECTIONS = ("env", "network", "dqn", "precoder")
_NETWORK_KEYS = (
    "env.observation",
    "env.powers",
    "env.plan",
    "dqn.dueling",
    "dqn.noisy",
    "precoder.layers",
    "precoder.start",
)


def with_its_networks(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """A study's values, with the model's settings as defaults wherever its weights depend on them."""
    theirs = flatten(model.settings.model_dump())
    keys = [key for key in theirs if key.startswith("network.") or key in _NETWORK_KEYS]
    return {**values, **merge({key: theirs[key] for key in keys}, {k: values.get(k, {}) for k in _SECTIONS})}
