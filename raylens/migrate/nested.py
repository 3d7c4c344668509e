"""A model of raylens 0.2.0 could hold further ones, each of which took over one kind of problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from raylens.config.resolve import check
from raylens.config.settings import Settings
from raylens.link.problem import Problem
from raylens.model.model import Model
from raylens.parts.part import Weights
from raylens.schemes.pipeline import Pipeline, Solved

MEMBERS = ("under_error", "for_band", "for_objectives")  # the first that suits a problem takes it


class NestedModel(Model):
    """Its own parts take the problems that no member takes."""

    members: dict[str, "NestedModel"]
    own_pipeline: Pipeline

    @classmethod
    def from_content(cls, settings: Settings, content: Mapping[str, Any]) -> Self:
        model = super().from_content(settings, content)
        model.members = {}
        for name in filter(content.__contains__, MEMBERS):
            theirs = check(Settings, content[name]["settings"])
            if theirs.own_networks:
                raise ValueError("a model inside it names outside code")
            model.members[name] = cls.from_content(theirs, content[name])
        model.own_pipeline, model.pipeline = model.pipeline, _ByMember(**vars(model.pipeline), model=model)
        return model

    def member(self, error: bool, band: bool, objective: bool) -> "NestedModel":
        for name, suits in zip(MEMBERS, (error, band, objective), strict=True):
            if suits and name in self.members:
                return self.members[name].member(error, band, objective)
        return self

    def starting_weights(self, settings: Settings) -> dict[str, Weights]:
        member = self.member(settings.in_hindsight, settings.most_subcarriers > 1, settings.has_objective)
        return Model.starting_weights(member, settings)

    def content(self) -> dict[str, Any]:
        return super().content() | {name: member.content() for name, member in self.members.items()}


@dataclass(frozen=True, kw_only=True)
class _ByMember(Pipeline):
    model: NestedModel

    def run(self, h: np.ndarray, problem: Problem, refine: bool) -> Solved:
        member = self.model.member(not problem.exact, h.shape[1] > 1, not problem.plain)
        return member.own_pipeline.run(h, problem, refine)


def model_class(content: Mapping[str, Any]) -> type[Model]:
    """The one that runs a file's content."""
    return NestedModel if content.keys() & set(MEMBERS) else Model
