"""The methods by which a `Solver` of raylens 0.2.0 took over one kind of problem. Each takes one channel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.schemes.design import Choice, checked_beams
from raylens.schemes.pipeline import Outcome, Pipeline
from raylens.schemes.scheduling import Served
from raylens.schemes.selection import Selection
from raylens.schemes.solver import Solver


def _own_stages(solver: Solver, problem: Problem, subcarriers: int, refine: bool = False) -> Pipeline:
    stages: Any = Solver._stages(solver, refine)
    return stages.member(problem, subcarriers) if hasattr(stages, "member") else stages


def choose_users(self: Solver, h: np.ndarray, problem: Problem) -> np.ndarray:
    users = _own_stages(self, problem, 1).pose(h[None, None], problem).users
    return np.arange(h.shape[1]) if users is None else users[0]


def choose_for_objective(self: Solver, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
    beams, precoder, _ = _own_stages(self, problem, 1, refine).run(h[None, None], problem, refine)
    return Choice(beams[0], precoder[0, 0])


def select_for_band(self: Solver, h: np.ndarray, problem: Problem) -> np.ndarray:
    stages = _own_stages(self, problem, len(h))
    served = stages.pose(h[None], problem)
    return stages.select(served.belief, served.problem).beams[0]


def precode_band(self: Solver, selected: np.ndarray, problem: Problem) -> np.ndarray:
    stages = _own_stages(self, problem, len(selected))
    return stages.precode(Belief(selected[None]), problem.but(snr_db=problem.snr_db - stages.backoff_db))[0]


def choose_for(self: Solver, belief: Belief, problem: Problem, refine: bool = False) -> Choice:
    stages = replace(self.pipeline, estimate=lambda *_: belief.map(lambda part: part[:, None]))
    beams, precoder, _ = stages.run(belief.mean[:, None], problem, refine)
    return Choice(beams, precoder[:, 0])


@dataclass(frozen=True, kw_only=True)
class _Hooked(Pipeline):
    solver: Any

    def run(self, h: np.ndarray, problem: Problem, refine: bool) -> Outcome:
        if problem.pilot_slots is not None:  # no hook knew of them
            return _own_stages(self.solver, problem, h.shape[1], refine).run(h, problem, refine)
        by_hook = self._narrowband if h.shape[1] == 1 else self._band
        beams, precoders = zip(
            *(by_hook(one.copy(), problem.part(n), refine) for n, one in enumerate(h)), strict=True
        )
        return Outcome(checked_beams(beams, (len(h), problem.rf_chains), h.shape[2]), np.array(precoders))

    def _unhooked(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        beams, precoder, _ = _own_stages(self.solver, problem, len(h), refine).run(h[None], problem, refine)
        return Choice(beams[0], precoder[0])

    def _narrowband(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        users = np.arange(h.shape[2])
        if len(users) > problem.rf_chains:
            users = np.sort(self.solver.choose_users(h[0], problem))
        served, own = h.take(users, axis=2), problem.serving(users)
        precoder = np.zeros((1, problem.rf_chains, h.shape[2]), np.complex128)
        if own.plain:
            beams, precoder[..., users] = self._unhooked(served, own, refine)
        else:
            beams, precoder[..., users] = self.solver.choose_for_objective(served[0], own, refine)
        return Choice(beams, precoder)

    def _band(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        if not (problem.plain and problem.exact and h.shape[2] <= problem.rf_chains):  # no hook knew of these
            return self._unhooked(h, problem, refine)
        beams = checked_beams(self.solver.select_for_band(h, problem), (1, problem.rf_chains), h.shape[1])
        choice = Choice(beams, np.asarray(self.solver.precode_band(h.take(beams[0], axis=1), problem))[None])
        if refine:
            choice = self.refine(Served(Belief(h[None]), problem), Selection(beams), choice)
        return Choice(choice.beams[0], choice.precoder[0])


def stages_with_hooks(self: Solver, refine: bool) -> Pipeline:
    """In place of `Solver._stages`, for a subclass that overrides one of the hooks."""
    return _Hooked(solver=self)
