"""The precoder with a belief, without torch. Its twin `raylens.networks.belief` explains and trains it."""

from collections.abc import Mapping

import numpy as np

from raylens.kernels.belief import BeliefWeights, form_belief
from raylens.kernels.evidence import ENTRY_FEATURES, PARTS, Evidence
from raylens.kernels.robust import robust_steps
from raylens.link.belief import Belief
from raylens.link.rates import user_rates


class CompiledBelief:
    def __init__(self, weights: Mapping[str, np.ndarray], layers: int) -> None:
        arrays = (
            weights[f"{layer}.{part}"]
            for layer in ("first", "second", "gates")
            for part in ("weight", "bias")
        )
        self._steps, self._weights = (
            layers,
            BeliefWeights(*(np.array(values, np.float32) for values in arrays)),
        )
        n, gates = len(self._weights.first), 2 * PARTS + 2  # the kernel does not check bounds
        if [w.shape for w in self._weights] != [
            (n, ENTRY_FEATURES),
            (n,),
            (n, n),
            (n,),
            (gates, n),
            (gates,),
        ]:
            raise ValueError("its belief's layers do not fit together")

    def believe(self, evidence: Evidence) -> Belief:
        """The belief about the rows that the evidence describes."""
        return Belief(*form_belief(evidence, self._weights))

    def precode_belief(self, selected: Belief, noise: float) -> np.ndarray:
        """The precoder of one channel, (rf_chains, users)."""
        return robust_steps(*selected.over_noise(noise), self._steps)

    def precode(self, selected: np.ndarray, noise: float) -> np.ndarray:
        """For rows that are known exactly, (samples, rf_chains, users)."""
        return np.stack([self.precode_belief(Belief.certain(one), noise) for one in selected])

    def sum_rates(self, selected: np.ndarray, noise: np.ndarray) -> np.ndarray:
        scaled = selected / np.sqrt(noise)[:, None, None]
        return user_rates(scaled, self.precode(scaled, 1.0), 1.0).sum(axis=-1)
