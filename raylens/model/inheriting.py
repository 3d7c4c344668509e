"""A trained Q-network's weights, fitted to the width and the features of another trial."""

import numpy as np

from raylens.config.settings import Settings
from raylens.env.candidates import FeatureBlocks, candidate_slots
from raylens.env.observations import state_shape
from raylens.errors import InputError
from raylens.kernels.selection.features import FEATURES
from raylens.parts.part import Weights, check_same_shapes, shape_settings


def inherited_q_network(weights: Weights, source: Settings, settings: Settings) -> Weights:
    """Raises InputError unless the network can give the same values in the trial."""
    theirs, ours = FeatureBlocks.of(source), FeatureBlocks.of(settings)
    if settings.scenario.moves:
        check_same_shapes(_shapes(source), _shapes(settings))
        return weights
    if theirs.plan and not source.env.skip_idle and (not ours.plan or ours.errors > theirs.errors):
        raise InputError(
            "start_from names a model with an objective, which needs one, and the same kind of knowledge"
        )
    if theirs.errors and not (ours.errors or source.env.skip_idle):
        raise InputError("start_from names a model with a belief, which needs a scenario with an error")
    both_sets = source.network.kind == settings.network.kind == "set"
    widens, shapes = both_sets and source.network.width < settings.network.width, _shapes(settings)
    if widens:
        del shapes["network.width"]
    check_same_shapes(_shapes(source), shapes)
    if settings.env.observation == "features" and both_sets:
        weights = {**weights, "body.embed.weight": _on_features(weights["body.embed.weight"], theirs, ours)}
    return _widened(weights, settings.network.width) if widens else weights


def _widened(weights: Weights, width: int) -> Weights:
    """A set network with the same outputs. Each new unit repeats an old one, and has no effect yet."""
    wider = {}
    for name, values in weights.items():
        if not name.startswith(("advantage.", "value.")):
            values = values[np.arange(width) % len(values)]
        if values.ndim == 2 and name != "body.embed.weight":
            values = np.pad(values, [(0, 0), (0, width - values.shape[1])])
        wider[name] = values
    return wider


def _on_features(embed: np.ndarray, theirs: FeatureBlocks, ours: FeatureBlocks) -> np.ndarray:
    """The first layer for the trial's blocks of features. A new block starts with no effect."""
    usual, *further = np.split(embed, FEATURES + np.cumsum([0, *theirs[:-1]]), axis=1)
    blocks = [usual]
    for block, width in zip(further, ours, strict=True):
        if width:
            blocks.append(block if block.size else np.zeros((len(embed), width), embed.dtype))
    return np.hstack(blocks)


def _shapes(settings: Settings) -> dict[str, object]:
    """The settings that decide the shapes of the weights."""
    keys = ["env.observation", "network.kind", "network.width", "dqn.dueling", "dqn.noisy"]
    shapes = shape_settings(settings, *keys)
    if ":" in settings.network.kind:
        shapes["number of features"] = state_shape(settings)[-1]
        shapes["network.arguments"] = settings.network.arguments
    if settings.network.kind == "mobilenet":
        shapes |= shape_settings(settings, "network.blocks", "network.channels", "network.head")
        shapes |= {"number of candidates": candidate_slots(settings), "state's shape": state_shape(settings)}
    if settings.env.observation == "channel":
        shapes["number of users"] = settings.most_users
    return shapes
