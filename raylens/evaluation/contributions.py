"""What each learned part adds: the model is scored again with a stand-in for that part alone."""

import copy
from dataclasses import replace

from raylens.config.settings import Scenario, Settings
from raylens.model import Model
from raylens.parts import learned_stages
from raylens.parts.tracker import LearnedTracker
from raylens.schemes import STRONGEST_RULE, scheme

SELECT = "select"


def stages_of(settings: Settings) -> list[str]:
    """Those in which a trial's model has a learned part."""
    return [*learned_stages(settings), SELECT] if settings.has_dqn else list(learned_stages(settings))


def classical_selector(scenario: Scenario) -> str:
    """The scheme whose rule stands in for the Q-network."""
    if scenario.moves:
        return "aged-robust"
    return "uplink-robust" if scenario.has_error else STRONGEST_RULE


def with_stand_in(model: Model, stage: str, scenario: Scenario) -> Model:
    """The model without what it has learned for one stage.

    That part gets its untrained weights. An untrained Q-network picks beams at random, though, and beating
    that earns nothing over a rival, so a classical rule stands in for it.
    """
    # An untrained tracker corrects nothing, so it is its own classical twin.
    if isinstance(model.parts.get(stage), LearnedTracker):
        tracker = model.settings.tracker.model_copy(update={"learned": False})
        return Model(model.settings.model_copy(update={"tracker": tracker}), model.weights)
    if stage != SELECT:
        return Model(model.settings, model.weights | {stage: Model.untrained(model.settings).weights[stage]})
    if scenario.moves:
        selector = model.settings.selector.model_copy(update={"kind": "aged"})
        return Model(model.settings.model_copy(update={"selector": selector}), model.weights)
    changed = copy.copy(model)
    changed.pipeline = replace(model.pipeline, select=scheme(classical_selector(scenario)).pipeline.select)
    return changed
