"""The learned belief of releases 0.2.0 and 0.3.0, with which their models solve and their trials go on.

One network corrects NOMP's estimate entry by entry, from hand-made features. In a trial with few pilot slots,
another corrects the steps of sparse Bayesian learning. `raylens.migrate.settings` names it among the `parts`.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.link.belief import Belief, Estimate
from raylens.link.delays import to_taps
from raylens.link.problem import Problem
from raylens.migrate.path_belief.compiled import CompiledBelief, resized
from raylens.migrate.path_belief.direction_powers import PREFIX, LearnedBayes
from raylens.migrate.path_belief.measurement import Measurement, Measurements
from raylens.parts.belief import MOST_SUBCARRIERS, meets_few_pilots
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


def _as_measured(seen: np.ndarray, problem: Problem) -> Problem:
    """On a wide band, the network fails if it is told of far more noise than the empty delays hold."""
    if len(seen) <= MOST_SUBCARRIERS or not problem.pilot_noise:
        return problem
    noise = float(np.median(np.abs(to_taps(seen)) ** 2)) / np.log(2)
    overstated = 0 < 2 * noise < problem.pilot_noise
    return problem.but(pilot_snr_db=-10 * np.log10(noise)) if overstated else problem


class PathEstimator(Estimator):
    """The belief's classical twin: NOMP on all rows, and SBL on some.

    An exact band is passed on as it is, and with `env.skip_idle` any exact channel.
    """

    infers_unheard = True
    _compiled: CompiledBelief | None = None
    _directions: SparseBayes = FLAT

    def __init__(self, settings: Settings) -> None:
        self._structure = _sees_structure(settings)
        self._skip_idle, self._sees_array = settings.env.skip_idle, settings.precoder.structure

    def from_rows(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None) -> Estimate:
        if problem.exact and (self._skip_idle or h.shape[1] > 1):
            return Belief(h)
        return Measurements([self.measure(one, _as_measured(one, problem)) for one in h], h.shape)

    def posterior(self, heard: Heard, prior: np.ndarray | None, before: Posterior | None) -> Posterior:
        return self._directions(heard, prior, before)

    def measure(self, seen: np.ndarray, problem: Problem) -> Measurement:
        told = problem if self._sees_array else problem.but(array=None)
        return Measurement(seen, told, self._compiled, self._structure)


class PathBelief(PathEstimator, LearnedPart):
    """Both networks as the part for `estimate`."""

    stage, threaded, is_own_code = "estimate", True, False

    def __init__(self, settings: Settings, weights: Weights) -> None:
        PathEstimator.__init__(self, settings)
        LearnedPart.__init__(self, settings, weights)
        self._compiled = CompiledBelief(weights, self._structure)
        if meets_few_pilots(settings):
            self._directions = LearnedBayes(weights)

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return settings.estimator.kind == "belief" and settings.designs_on_beliefs

    @classmethod
    def untrained(cls, settings: Settings) -> "nn.Module":
        from raylens.migrate.path_belief.network import BeliefNetwork
        from raylens.migrate.path_belief.sounding import DirectionNetwork

        network = BeliefNetwork(_sees_structure(settings))
        if meets_few_pilots(settings):
            network.directions = DirectionNetwork()
        return network

    @classmethod
    def losses(cls, settings: Settings, channels: Channels) -> Sequence[Loss]:
        from raylens.migrate.path_belief.rate_loss import RatesFromBeliefs
        from raylens.migrate.path_belief.sounding_loss import SoundingLikelihood

        losses: list[Loss] = [RatesFromBeliefs(settings, channels, PathEstimator(settings).measure)]
        if meets_few_pilots(settings):
            losses.append(SoundingLikelihood(settings, channels))
        return losses

    @classmethod
    def inherited(cls, source: LearnedPart, settings: Settings) -> Weights:
        if not isinstance(source, cls):
            return {}
        weights = resized(source.weights, _sees_structure(settings))
        if meets_few_pilots(settings):
            weights |= {name: values for name, values in source.weights.items() if name.startswith(PREFIX)}
        return weights

    def check_weights(self) -> None:
        """Its compiled forms have checked them."""
