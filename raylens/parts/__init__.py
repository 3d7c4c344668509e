"""The learned parts around the Q-network, and which of them a trial has."""

from collections.abc import Mapping
from typing import Any

from raylens.config.settings import Settings
from raylens.errors import InputError
from raylens.parts.belief import LearnedBelief
from raylens.parts.inverse_free import InverseFree
from raylens.parts.own import OwnEstimate, TorchPrecoding
from raylens.parts.part import LearnedPart, Weights
from raylens.parts.tracker import LearnedTracker
from raylens.parts.unfolded import Unfolded
from raylens.plugins import find

# A checkpoint numbers the parameters in this order, so a new part goes to the end.
BUILT_IN: tuple[type[LearnedPart], ...] = (
    Unfolded,
    OwnEstimate,
    LearnedBelief,
    InverseFree,
    TorchPrecoding,
    LearnedTracker,
)
STAGES = ("probe", "estimate", "track", "schedule", "precode", "refine")  # `select` is the Q-network's


def learned_stages(settings: Settings) -> dict[str, type[LearnedPart]]:
    """The kind of part in each stage that the precoder's actor trains. A user's replaces a built-in one."""
    kinds = [*BUILT_IN, *map(_own_part, settings.parts)]
    return {kind.stage: kind for kind in kinds if kind.applies(settings)}


def ready_parts(settings: Settings, weights: Mapping[str, Weights]) -> dict[str, LearnedPart]:
    """Those parts, given their weights by stage."""
    return {stage: kind(settings, weights[stage]) for stage, kind in learned_stages(settings).items()}


def _own_part(name: str) -> type[LearnedPart]:
    kind: Any = find("part", name, {})
    if not (isinstance(kind, type) and issubclass(kind, LearnedPart)):
        raise InputError(f"the part {name!r} must be a subclass of raylens.LearnedPart")
    if getattr(kind, "stage", None) not in STAGES:
        raise InputError(f"the part {name!r} must name its `stage`, one of {', '.join(STAGES)}")
    return kind
