"""The learned belief as a part. It runs compiled, and `raylens.networks.belief` explains it."""

import copy
import hashlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.link.belief import Belief, Estimate
from raylens.link.problem import Problem
from raylens.networks.compiled_belief import CompiledBelief, resized
from raylens.networks.direction_powers import PREFIX, LearnedBayes
from raylens.networks.measurement import Measurement, Measurements
from raylens.parts.part import LearnedPart, Loss, Weights
from raylens.schemes.estimation import Estimator
from raylens.schemes.probing.heard import Heard, Posterior
from raylens.schemes.probing.sbl import FLAT, SparseBayes

if TYPE_CHECKING:
    from torch import nn


def _sees_structure(settings: Settings) -> bool:
    """Whether the belief meets more than one row of beams on one subcarrier, and may learn from that."""
    scenario, mix = settings.scenario, settings.mix
    sizes = [settings.most_subcarriers, scenario.rows, scenario.polarisations, *mix.rows, *mix.polarisations]
    return settings.precoder.structure and max(sizes) > 1


def _meets_few_pilots(settings: Settings) -> bool:
    return any(settings.mix.pilot_slots or [settings.scenario.pilot_slots])


class PathEstimator(Estimator):
    """The belief's classical twin: NOMP on all rows, and SBL on some.

    An exact band is passed on as it is, and with `env.skip_idle` any exact channel.
    """

    infers_unheard = True
    _compiled: CompiledBelief | None = None
    _directions: SparseBayes = FLAT
    _fits: dict[bytes, Any] | None = None

    def __init__(self, settings: Settings) -> None:
        self._structure = _sees_structure(settings)
        self._skip_idle, self._sees_array = settings.env.skip_idle, settings.precoder.structure

    def from_rows(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None) -> Estimate:
        if problem.exact and (self._skip_idle or h.shape[1] > 1):
            return Belief(h)
        return Measurements([self.measure(one, problem) for one in h], h.shape)

    def posterior(self, heard: Heard, prior: np.ndarray | None, before: Posterior | None) -> Posterior:
        return self._directions(heard, prior, before)

    def measure(self, seen: np.ndarray, problem: Problem) -> Measurement:
        told = problem if self._sees_array else problem.but(array=None)
        measurement = Measurement(seen, told, self._compiled, self._structure)
        if self._fits is not None and len(seen) == 1:  # a band's paths would take much memory
            key = hashlib.sha1(seen.tobytes(), usedforsecurity=False).digest()
            if key not in self._fits:
                self._fits[key] = measurement.found
            measurement.found = self._fits[key]
        return measurement

    def remembering(self, memory: dict[bytes, Any]) -> Estimator:
        twin = copy.copy(self)
        twin._fits = memory
        return twin


class LearnedBelief(PathEstimator, LearnedPart):
    """One network corrects NOMP's estimate. In a trial with few pilot slots, another corrects SBL."""

    stage, threaded, is_own_code = "estimate", True, False

    def __init__(self, settings: Settings, weights: Weights) -> None:
        PathEstimator.__init__(self, settings)
        LearnedPart.__init__(self, settings, weights)
        self._compiled = CompiledBelief(weights, self._structure)
        if _meets_few_pilots(settings):
            self._directions = LearnedBayes(weights)

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        used = settings.precoder.kind not in ("inverse_free", "wmmse")
        return settings.estimator.kind == "belief" and settings.in_hindsight and used

    @classmethod
    def untrained(cls, settings: Settings) -> "nn.Module":
        from raylens.networks.belief import BeliefNetwork
        from raylens.networks.sounding import DirectionNetwork

        network = BeliefNetwork(_sees_structure(settings))
        if _meets_few_pilots(settings):
            network.directions = DirectionNetwork()
        return network

    @classmethod
    def losses(cls, settings: Settings, channels: Channels) -> Sequence[Loss]:
        from raylens.parts.losses.examples import RatesFromBeliefs
        from raylens.parts.losses.soundings import SoundingLikelihood

        losses: list[Loss] = [RatesFromBeliefs(settings, channels, PathEstimator(settings).measure)]
        if _meets_few_pilots(settings):
            losses.append(SoundingLikelihood(settings, channels))
        return losses

    @classmethod
    def inherited(cls, source: LearnedPart, settings: Settings) -> Weights:
        if not isinstance(source, cls):
            return {}
        weights = resized(source.weights, _sees_structure(settings))
        if _meets_few_pilots(settings):
            weights |= {name: values for name, values in source.weights.items() if name.startswith(PREFIX)}
        return weights

    def check_weights(self) -> None:
        """Its compiled forms have checked them."""
