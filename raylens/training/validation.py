"""A model's score on the validation channels, as a whole and part by part."""

from typing import Any

import numpy as np
import torch
from ray.rllib.core.columns import Columns

from raylens.channels.sets import Channels, ChannelSet
from raylens.config.settings import Settings
from raylens.env.vector import BeamSelectionVectorEnv
from raylens.kernels.evidence import gather_evidence
from raylens.link.rates import jain_index, take_beams
from raylens.model import Model
from raylens.networks.compiled_belief import CompiledBelief
from raylens.schemes import Chain
from raylens.schemes.estimators import paths_of
from raylens.schemes.precoders import wmmse
from raylens.schemes.robust import robust
from raylens.schemes.scheduling import served
from raylens.training.module import BeamModule


class Validation:
    """The same channels at every iteration, and for every trial of the same scenario."""

    def __init__(self, settings: Settings, channels: Channels) -> None:
        sets = channels.validation(settings.scenario, settings.mix, settings.data.validation_samples)
        self._sets = [served(one) for one in sets]  # scheduling is a fixed rule, so once is enough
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
        """The metrics are explained in docs/tracking.md."""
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
        self._channels, self._problem = channels, channels.problem
        if settings.has_objective:  # then only the DQN learns the objective, so there are no parts
            return
        seen, problem = channels.seen, channels.problem
        self._belief = (
            Chain("greedy", "robust", "nomp").believe(seen, problem) if settings.has_belief else None
        )
        estimate = self._belief.mean if self._belief and problem.pilot_noise else seen
        self._greedy = Chain("greedy", "rzf").solve_problem(estimate, problem).beams
        errors = problem.pilot_noise, problem.beam_shift, problem.noise
        self._evidence = [
            gather_evidence(h, paths_of(h, problem.pilot_noise), beams, *errors)
            for h, beams in zip(seen, self._greedy, strict=True)
            if settings.has_belief
        ]

    def score(self, model: Model) -> dict[str, np.ndarray | float]:
        seen, problem, repeat_share = self._channels.seen, self._problem, 0.0
        if not model.settings.env.mask:
            beams, repeat_share = model.play_problem(seen, problem)
        if model.settings.env.mask or model.settings.has_belief or model.settings.has_objective:
            design = model.solve_problem(seen, problem)
            beams, precoder = design.beams, design.precoder
        else:
            precoder = model.precoder.precode(take_beams(seen, beams), problem.noise)
        rates = problem.rates(self._channels.true, beams, precoder)
        whole: dict[str, np.ndarray | float] = {
            "sum_rate": rates.sum(axis=1),
            "weakest_rate": rates.min(axis=1),
            "jain_index": jain_index(rates),
            "repeat_share": repeat_share,
        }
        if model.settings.has_objective:
            return whole | {"objective": problem.value(rates)}
        return whole | {
            "selector_sum_rate": self._value(beams, self._classical_precoder(beams)),
            "precoder_sum_rate": self._on_greedys_beams(model),
        }

    def _value(self, beams: np.ndarray, precoder: np.ndarray) -> np.ndarray:
        return self._problem.value(self._problem.rates(self._channels.true, beams, precoder))

    def _classical_precoder(self, beams: np.ndarray) -> np.ndarray:
        if self._belief is None:
            return wmmse(take_beams(self._channels.seen, beams), self._problem.noise, 100, 1e-6)
        return np.stack([robust(one, self._problem.noise) for one in self._belief.take(beams).samples()])

    def _on_greedys_beams(self, model: Model) -> np.ndarray:
        network, noise, selected = (
            model.precoder,
            self._problem.noise,
            take_beams(self._channels.seen, self._greedy),
        )
        if not model.settings.in_hindsight:
            return network.sum_rates(selected, np.full(len(selected), noise))
        if not isinstance(network, CompiledBelief):
            return self._value(self._greedy, network.precode(selected, noise))
        precoders = [network.precode_belief(network.believe(one), noise) for one in self._evidence]
        return self._value(self._greedy, np.stack(precoders))
