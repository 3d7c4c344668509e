"""A model of raylens 0.2.0 could hold further ones, each of which took over one kind of problem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from raylens.config.settings import Settings
from raylens.link.problem import Problem
from raylens.model.model import Model
from raylens.schemes.pipeline import Outcome, Pipeline


def _member(model: Model, error: bool, objective: bool, band: bool) -> Model:
    for name, wanted in (("under_error", error), ("for_band", band), ("for_objectives", objective)):
        if wanted and name in model.nested:
            return _member(model.nested[name], error, objective, band)
    return model


def member_for(model: Model, settings: Settings) -> Model:
    """The one from which a trial starts."""
    return _member(model, settings.has_belief, settings.has_objective, settings.most_subcarriers > 1)


@dataclass(frozen=True, kw_only=True)
class NestedPipeline(Pipeline):
    model: Model

    def member(self, problem: Problem, subcarriers: int) -> Pipeline:
        return _member(self.model, not problem.exact, not problem.plain, subcarriers > 1)._pipeline

    def run(self, h: np.ndarray, problem: Problem, refine: bool) -> Outcome:
        return self.member(problem, h.shape[1]).run(h, problem, refine)


def _attribute(name: str, covered: Callable[[Settings], bool]) -> property:
    """A model that was trained for every kind of problem is its own member for each."""

    def get(self: Model) -> Model | None:
        return self.nested.get(name, self if self.settings.env.skip_idle and covered(self.settings) else None)

    def put(self: Model, member: Model | None) -> None:
        self.nested.pop(name, None)
        if member is not None and member is not self:
            self.nested[name] = member

    return property(get, put)


under_error = _attribute("under_error", lambda settings: settings.has_belief)
for_objectives = _attribute("for_objectives", lambda settings: settings.has_objective)
for_band = _attribute("for_band", lambda settings: settings.most_subcarriers > 1)
