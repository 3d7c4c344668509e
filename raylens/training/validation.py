"""A model's score on the validation channels, as a whole and part by part."""

import functools
import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from ray.rllib.core.columns import Columns

from raylens.channels.sets import Channels, ChannelSet
from raylens.config.settings import Settings
from raylens.env.vector import BeamSelectionVectorEnv
from raylens.kernels.estimation.features import Fit
from raylens.link.belief import Estimate
from raylens.link.problem import Problem
from raylens.link.rates import jain_index
from raylens.model import Model
from raylens.networks.measurement import Measurements
from raylens.schemes import Scheme, Solver
from raylens.schemes.batches import as_batch
from raylens.schemes.design import Choice
from raylens.schemes.precoders import wmmse
from raylens.schemes.precoding import ROBUST, Linear
from raylens.training.module import BeamModule

_PLAIN = Linear(functools.partial(wmmse, iterations=100, tolerance=1e-6))


class Validation:
    """The same channels at every iteration, and for every trial of the same scenario."""

    def __init__(self, settings: Settings, channels: Channels) -> None:
        self._sets = channels.validation(settings.scenario, settings.mix, settings.data.validation_samples)
        self._groups = [_Group(settings, one) for one in self._sets]

    def returns(self, model: Model, module: BeamModule) -> np.ndarray:
        """Each channel's sum of rewards when the module plays it without exploration, (samples,)."""
        earned: list[Any] = []
        for channels in self._sets:
            env = BeamSelectionVectorEnv(
                len(channels.seen), model.settings, _InTurn(channels), model.precoder
            )
            observation, total = env.reset()[0], 0.0
            for _ in range(channels.scenario.rf_chains):
                batch = {Columns.OBS: {key: torch.from_numpy(value) for key, value in observation.items()}}
                observation, rewards, *_ = env.step(module.forward_inference(batch)[Columns.ACTIONS].numpy())
                total = total + rewards
            earned.append(total)
        return np.concatenate(earned)

    def score(self, model: Model) -> dict[str, float]:
        """The metrics are explained in docs/folder.md."""
        scores = [group.score(model) for group in self._groups]
        return {
            f"validation/{name}": float(np.array([one[name] for one in scores]).mean()) for name in scores[0]
        }


class _InTurn(Channels):
    """Gives an env the channels of a set, one after the other."""

    def __init__(self, channels: ChannelSet) -> None:
        super().__init__()
        weights = [None] * len(channels.seen) if channels.weights is None else channels.weights[:, None]
        each = zip(channels.seen[:, None], channels.true[:, None], weights, strict=True)
        self._left = (ChannelSet(channels.scenario, *parts) for parts in each)

    def check(self, *args: Any, **kwargs: Any) -> None:
        """They have been drawn already."""

    def episode(self, rng: np.random.Generator, settings: Settings) -> ChannelSet:
        return next(self._left)


class _WithKeptPaths(Solver):
    """A model that is spared NOMP on a channel whose paths are in `fits`, as they depend on no weights."""

    def __init__(self, model: Model, fits: dict[bytes, Fit]) -> None:
        self._model, self._fits, self.threaded = model, fits, model.threaded
        self.pipeline = replace(model.pipeline, estimate=self._estimate)

    def _estimate(self, h: np.ndarray, problem: Problem) -> Estimate:
        belief = self._model.pipeline.estimate(h, problem)
        if isinstance(belief, Measurements):
            for one in belief.samples():
                key = hashlib.sha1(one.seen.tobytes(), usedforsecurity=False).digest()
                if key not in self._fits:
                    self._fits[key] = one.found
                one.found = self._fits[key]
        return belief


class _Group:
    """Channels of one scenario. Each learned part is also scored with a fixed, classical partner."""

    def __init__(self, settings: Settings, channels: ChannelSet) -> None:
        self._channels, self._problem, self._settings = channels, channels.problem, settings
        self._seen, self._true = as_batch(channels.seen), as_batch(channels.true)
        self._fits: dict[bytes, Fit] = {}
        if settings.has_objective:  # a mean of sum-rates would say nothing of the parts
            return
        problem, estimator = self._problem, "nomp" if settings.has_belief else "raw"
        self._classical = Scheme("greedy", "robust", estimator).pipeline.pose(self._seen, problem)
        known = self._classical.belief.mean if settings.has_belief and problem.pilot_noise else None
        given = (self._seen, problem) if known is None else (known, problem.but(pilot_slots=None))
        self._greedy = Scheme("greedy", "rzf").solve_problem(*given).beams

    def score(self, model: Model) -> dict[str, np.ndarray | float]:
        problem, repeat_share = self._problem, 0.0
        narrowband = self._seen.shape[1] == 1  # a band's paths would take much memory, and save little
        solver = _WithKeptPaths(model, self._fits) if narrowband and model.settings.has_belief else model
        if model.settings.env.mask:
            design = solver.solve_problem(self._seen, problem)
            choice = Choice(design.beams, design.precoder)
        else:
            beams, repeat_share = model.play_problem(self._seen, problem)
            choice = self._precoded(solver, beams)
        rates = problem.rates(self._true, *choice)
        # One subcarrier serves no more users than it has RF chains.
        served = np.sort(rates, axis=1)[:, -problem.rf_chains :] if self._true.shape[1] == 1 else rates
        whole: dict[str, np.ndarray | float] = {
            "sum_rate": rates.sum(axis=1),
            "weakest_rate": served.min(axis=1),
            "jain_index": jain_index(served),
            "repeat_share": repeat_share,
        }
        if model.settings.has_objective:
            return whole | {"objective": problem.value(rates, self._true)}
        partner = ROBUST if self._settings.has_belief else _PLAIN
        trained_on = self._true if self._settings.in_hindsight else self._seen
        on_greedy = problem.rates(trained_on, *self._precoded(solver, self._greedy))
        return whole | {
            "selector_sum_rate": self._sum_rates(self._classical.precode(partner, choice.beams)),
            "precoder_sum_rate": on_greedy.sum(axis=1),
        }

    def _precoded(self, solver: Solver, beams: np.ndarray) -> Choice:
        return solver.pipeline.pose(self._seen, self._problem).precode(solver.pipeline.precode, beams)

    def _sum_rates(self, choice: Choice) -> np.ndarray:
        return self._problem.rates(self._true, *choice).sum(axis=1)
