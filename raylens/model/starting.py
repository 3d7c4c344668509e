"""A trained model's weights as the start of another trial, as when fine-tuning on a site."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from raylens import aliases
from raylens.config.resolve import flatten, merge
from raylens.config.settings import Settings
from raylens.env.candidates import candidate_slots
from raylens.env.observations import state_shape
from raylens.errors import InputError
from raylens.kernels.selection.features import FEATURES
from raylens.kernels.selection.further_features import ERROR_FEATURES, PLAN_FEATURES
from raylens.model.model import Model
from raylens.networks.compiled_belief import WEIGHT_NAMES, resized
from raylens.networks.direction_powers import PREFIX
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
    source = aliases.retired("nested:member_for")(model, settings) if model.nested else model
    own = source.settings
    if (
        own.has_objective
        and not own.env.skip_idle
        and (not settings.has_objective or settings.has_belief > own.has_belief)
    ):
        raise InputError(
            "start_from names a model with an objective, which needs one, and the same kind of knowledge"
        )
    if own.has_belief and not (settings.has_belief or own.env.skip_idle):
        raise InputError("start_from names a model with a belief, which needs a scenario with an error")
    precoder = _precoder(source, settings)
    theirs, ours = (
        _shapes(one, bool(precoder) and settings.trains_exact_precoder) for one in (own, settings)
    )
    widens = own.network.kind == settings.network.kind == "set" and own.network.width < settings.network.width
    if widens:
        del ours["network.width"]
    if key := next((key for key in ours if theirs.get(key) != ours[key]), None):
        raise InputError(
            f"start_from names a model whose {key} is {theirs.get(key)}, and a trial has {ours[key]}"
        )
    selector = dict(source.selector_weights)
    if settings.env.observation == "features" and settings.network.kind == "set":
        selector["body.embed.weight"] = _on_its_features(selector["body.embed.weight"], own, settings)
    return Start(_widened(selector, settings.network.width) if widens else selector, precoder or None)


def _widened(selector: Weights, width: int) -> Weights:
    """A set network with the same outputs. Each new unit repeats an old one, and has no effect yet."""
    wider = {}
    for name, values in selector.items():
        if not name.startswith(("advantage.", "value.")):
            values = values[np.arange(width) % len(values)]
        if values.ndim == 2 and name != "body.embed.weight":
            values = np.pad(values, [(0, 0), (0, width - values.shape[1])])
        wider[name] = values
    return wider


def _on_its_features(embed: np.ndarray, own: Settings, settings: Settings) -> np.ndarray:
    """The first layer for the trial's blocks of features. A new block starts with no effect."""
    usual, errors, plan = np.split(embed, [FEATURES, FEATURES + ERROR_FEATURES * own.has_belief], axis=1)
    blocks = [usual]
    for block, width, wanted in (
        (errors, ERROR_FEATURES, settings.has_belief),
        (plan, PLAN_FEATURES, settings.has_objective),
    ):
        if wanted:
            blocks.append(block if block.size else np.zeros((len(embed), width), embed.dtype))
    return np.hstack(blocks)


def _precoder(source: Model, settings: Settings) -> dict[str, np.ndarray]:
    """Those of the model's weights that the trial's precoder has too."""
    own, weights = source.settings, source.precoder_weights
    theirs, ours = _belief_prefix(own), _belief_prefix(settings)
    of_belief = {} if theirs is None else {name: weights[theirs + name] for name in WEIGHT_NAMES}
    found = {}
    if of_belief and ours is not None:
        if own.has_structure != settings.has_structure:
            of_belief = resized(of_belief, settings.has_structure)
        found = {ours + name: values for name, values in of_belief.items()}
    shared = [PREFIX] if settings.learns_directions else []
    if own.has_own_estimator and settings.has_own_estimator and own.estimator == settings.estimator:
        shared.append("estimator.")
    if own.learns_on_rows and ":" in own.precoder.kind and own.precoder.kind == settings.precoder.kind:
        shared.append("precoder.")
    found |= {name: values for name, values in weights.items() if name.startswith(tuple(shared))}
    if (
        own.trains_exact_precoder
        and settings.trains_exact_precoder
        and own.precoder.kind == settings.precoder.kind
    ):
        others = weights.keys() - of_belief.keys()
        found |= {name: weights[name] for name in others if not name.startswith(PREFIX)}
    return found


def _belief_prefix(settings: Settings) -> str | None:
    """Of the names of the built-in belief's weights. None for a trial that has none."""
    if not settings.has_belief or settings.has_own_estimator:
        return None
    return "belief." if settings.has_own_stages else ""


def _shapes(settings: Settings, with_precoder: bool) -> dict[str, object]:
    """The settings that decide the shapes of the weights."""
    keys = ["env.observation", "network.kind", "network.width", "dqn.dueling", "dqn.noisy"]
    if with_precoder:
        keys.append("precoder.layers")
    if settings.network.kind == "mobilenet":
        keys += ["network.blocks", "network.channels", "network.head"]
    shapes = {key: flatten(settings.model_dump())[key] for key in keys}
    if ":" in settings.network.kind:
        shapes["number of features"] = state_shape(settings)[-1]
    if settings.network.kind == "mobilenet":
        shapes |= {"number of candidates": candidate_slots(settings), "state's shape": state_shape(settings)}
    if settings.env.observation == "channel" or (with_precoder and settings.precoder.kind == "inverse_free"):
        shapes["number of users"] = settings.most_users
    if with_precoder and settings.precoder.kind == "inverse_free":
        shapes["number of RF chains"] = settings.most_chains
    return shapes
