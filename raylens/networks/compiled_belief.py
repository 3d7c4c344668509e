"""The precoder with a belief, without torch. Its twin `raylens.networks.belief` explains and trains it."""

import itertools
from collections.abc import Mapping

import numpy as np

from raylens.kernels.evidence import ENTRY_FEATURES, PARTS, Evidence, apply_gates
from raylens.kernels.robust import robust_steps
from raylens.link.belief import Belief
from raylens.link.rates import user_rates

_LAYERS = ("first", "second", "gates")


class CompiledBelief:
    def __init__(self, weights: Mapping[str, np.ndarray], layers: int) -> None:
        self._steps = layers
        self._matrices = [np.array(weights[f"{name}.weight"].T, np.float32, order="C") for name in _LAYERS]
        self._biases = [np.array(weights[f"{name}.bias"], np.float32) for name in _LAYERS]
        sizes = [ENTRY_FEATURES, *map(len, self._biases)]
        if [m.shape for m in self._matrices] != list(itertools.pairwise(sizes)) or sizes[-1] != 2 * PARTS + 2:
            raise ValueError("its belief's layers do not fit together")

    def believe(self, evidence: Evidence) -> Belief:
        """The belief about the rows that the evidence describes."""
        units = evidence.features.reshape(-1, ENTRY_FEATURES)
        for layer, (matrix, bias) in enumerate(zip(self._matrices, self._biases, strict=True)):
            units = (np.maximum(units, 0, out=units) if layer else units) @ matrix
            units += bias
        return Belief(*apply_gates(evidence, units.reshape(*evidence.estimate.shape, -1)))

    def precode_belief(self, selected: Belief, noise: float) -> np.ndarray:
        """The precoder of one channel, (rf_chains, users)."""
        return robust_steps(*selected.over_noise(noise), self._steps)

    def precode(self, selected: np.ndarray, noise: float) -> np.ndarray:
        """For rows that are known exactly, (samples, rf_chains, users)."""
        return np.stack([self.precode_belief(Belief.certain(one), noise) for one in selected])

    def sum_rates(self, selected: np.ndarray, noise: np.ndarray) -> np.ndarray:
        scaled = selected / np.sqrt(noise)[:, None, None]
        return user_rates(scaled, self.precode(scaled, 1.0), 1.0).sum(axis=-1)
