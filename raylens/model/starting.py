"""A trained model's weights as the start of another trial, as when fine-tuning on a site."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from raylens.config.resolve import flatten, merge
from raylens.config.settings import Settings
from raylens.env.episodes import candidate_slots
from raylens.env.observations import state_shape
from raylens.errors import InputError
from raylens.model.model import Model
from raylens.networks.precoders import Weights

_SECTIONS = ("env", "network", "dqn", "precoder")
_NETWORK_KEYS = (
    "env.observation",
    "env.powers",
    "dqn.dueling",
    "dqn.noisy",
    "precoder.layers",
    "precoder.start",
)


class Start(NamedTuple):
    selector: Weights
    precoder: Weights | None  # None where the trial's precoder is of another kind, and starts untrained


def with_its_networks(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """A study's values, with the model's settings as defaults wherever its weights depend on them."""
    theirs = flatten(model.settings.model_dump())
    keys = [key for key in theirs if key.startswith("network.") or key in _NETWORK_KEYS]
    return {**values, **merge({key: theirs[key] for key in keys}, {k: values.get(k, {}) for k in _SECTIONS})}


def starting_weights(model: Model, settings: Settings) -> Start:
    """Raises InputError unless the model's networks have the shapes of the trial's."""
    source = model.under_error if model.under_error and settings.has_belief else model
    source = source.for_objectives if source.for_objectives and settings.has_objective else source
    source = model.for_band if model.for_band and settings.scenario.subcarriers > 1 else source
    if source.settings.has_objective and (
        not settings.has_objective or settings.has_belief > source.settings.has_belief
    ):
        raise InputError(
            "start_from names a model with an objective, which needs one, and the same kind of knowledge"
        )
    if source.settings.has_belief and not settings.has_belief:
        raise InputError("start_from names a model with a belief, which needs a scenario with an error")
    same_precoder = source.settings.has_belief == settings.has_belief
    same_precoder &= source.settings.precoder.kind == settings.precoder.kind
    same_precoder &= source.settings.trains_precoder and settings.trains_precoder
    theirs, ours = (_shapes(one, same_precoder) for one in (source.settings, settings))
    if key := next((key for key in ours if theirs.get(key) != ours[key]), None):
        raise InputError(
            f"start_from names a model whose {key} is {theirs.get(key)}, and a trial has {ours[key]}"
        )
    selector = dict(source.selector_weights)
    if settings.env.observation == "features" and settings.network.kind == "set":
        embed = selector["body.embed.weight"]  # features that the model never saw start with no effect
        selector["body.embed.weight"] = np.pad(
            embed, [(0, 0), (0, state_shape(settings)[1] - embed.shape[1])]
        )
    return Start(selector, source.precoder_weights if same_precoder else None)


def _shapes(settings: Settings, with_precoder: bool) -> dict[str, object]:
    """The settings that decide the shapes of the weights."""
    keys = ["env.observation", "network.kind", "network.width", "dqn.dueling", "dqn.noisy"]
    keys += ["precoder.layers"] * (with_precoder and not settings.has_belief)
    keys += ["network.blocks", "network.channels", "network.head"] * (settings.network.kind == "mobilenet")
    shapes = {key: flatten(settings.model_dump())[key] for key in keys}
    if settings.network.kind == "mobilenet":
        shapes |= {"number of candidates": candidate_slots(settings), "state's shape": state_shape(settings)}
    if settings.env.observation == "channel" or (with_precoder and settings.precoder.kind == "inverse_free"):
        shapes["number of users"] = settings.most_users
    if with_precoder and settings.precoder.kind == "inverse_free":
        shapes["number of RF chains"] = settings.most_chains
    return shapes
