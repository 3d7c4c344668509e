"""A model's score on the validation channels, as a whole and part by part."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from ray.rllib.core.columns import Columns

from raylens.channels.sets import Channels, ChannelSet
from raylens.config.settings import Settings
from raylens.env.vector import BeamSelectionVectorEnv
from raylens.link.rates import jain_index
from raylens.model import Model
from raylens.schemes import Scheme
from raylens.schemes.batches import as_batch
from raylens.schemes.design import Choice
from raylens.schemes.precoders import wmmse
from raylens.schemes.precoding import Linear
from raylens.schemes.selection import Selection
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
            env = BeamSelectionVectorEnv(len(channels.seen), model.settings, _InTurn(channels), model)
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


class _Group:
    """Channels of one scenario. Each learned part is also scored with a fixed, classical partner."""

    def __init__(self, settings: Settings, channels: ChannelSet) -> None:
        self._problem, self._settings = channels.problem, settings
        self._seen, self._true = as_batch(channels.seen), as_batch(channels.true)
        if settings.has_objective:  # a mean of sum-rates would say nothing of the parts
            return
        problem, on_belief = self._problem, settings.designs_on_beliefs
        classical = Scheme("greedy", "robust", "nomp" if on_belief else "raw").pipeline
        self._partner = classical if on_belief else replace(classical, precode=_PLAIN)
        self._classically_posed = classical.pose(self._seen, problem).served
        known = self._seen
        if on_belief and problem.pilot_noise:
            known, problem = self._classically_posed.belief.mean, problem.but(pilot_slots=None)
        self._greedy = Selection(Scheme("greedy", "rzf").solve_problem(known, problem).beams)

    def score(self, model: Model) -> dict[str, np.ndarray | float]:
        problem, repeat_share, pipeline = self._problem, 0.0, model.pipeline
        if model.settings.env.mask or not model.settings.has_dqn:
            design = model.solve_problem(self._seen, problem)
            choice = Choice(design.beams, design.precoder)
        else:
            served = pipeline.pose(self._seen, problem).served
            beams, _, repeat_share = model.selection.play(served.belief, served.problem)
            choice = pipeline.finish(served, Selection(beams))
        rates = problem.rates(self._true, *choice)
        # One subcarrier serves no more users than it has RF chains.
        of_served = np.sort(rates, axis=1)[:, -problem.rf_chains :] if self._true.shape[1] == 1 else rates
        whole: dict[str, np.ndarray | float] = {
            "sum_rate": rates.sum(axis=1),
            "weakest_rate": of_served.min(axis=1),
            "jain_index": jain_index(of_served),
            "repeat_share": repeat_share,
        }
        if model.settings.has_objective:
            return whole | {"objective": problem.value(rates, self._true)}
        if model.settings.has_dqn:
            with_partner = self._partner.finish(self._classically_posed, Selection(choice.beams))
            whole["selector_sum_rate"] = problem.rates(self._true, *with_partner).sum(axis=1)
        on_greedy = pipeline.finish(pipeline.pose(self._seen, problem).served, self._greedy)
        trained_on = self._true if self._settings.in_hindsight else self._seen
        return whole | {"precoder_sum_rate": problem.rates(trained_on, *on_greedy).sum(axis=1)}
