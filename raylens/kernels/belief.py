"""The learned belief, compiled. tests/model/test_twins.py ties it to `raylens.networks.belief`."""

from typing import NamedTuple

import numpy as np

from raylens.kernels.dense import LANES, dense
from raylens.kernels.evidence import ENTRY_FEATURES, PARTS, Evidence
from raylens.kernels.jit import kernel

LARGEST_GATE = 5.0  # of those that are exponentiated
TILE = 4 * LANES  # entries at a time, so that their units stay in the fastest cache


class BeliefWeights(NamedTuple):
    """All float32."""

    first: np.ndarray  # (width, ENTRY_FEATURES)
    first_bias: np.ndarray
    second: np.ndarray  # (width, width)
    second_bias: np.ndarray
    gates: np.ndarray  # (2 · PARTS + 2, width)
    gates_bias: np.ndarray


@kernel
def form_belief(evidence: Evidence, weights: BeliefWeights) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `raylens.link.belief.Belief`, each (rows, users)."""
    shape, entries = evidence.estimate.shape, evidence.estimate.size
    features, parts = evidence.features.reshape(entries, -1), evidence.parts.reshape(entries, -1)
    scales, bias = evidence.scales.reshape(entries, -1), weights.gates_bias
    mean, direction, variance = (
        evidence.estimate.flatten(),
        np.zeros(entries, np.complex128),
        np.zeros(entries),
    )
    inputs, gates = np.zeros((ENTRY_FEATURES, TILE), np.float32), np.empty((len(bias), TILE), np.float32)
    hidden, deeper = (
        np.empty((len(weights.first), TILE), np.float32),
        np.empty((len(weights.second), TILE), np.float32),
    )
    for first in range(0, entries, TILE):
        count = min(TILE, entries - first)
        for column in range(count):
            for f in range(ENTRY_FEATURES):
                inputs[f, column] = features[first + column, f]
        dense(weights.first, weights.first_bias, inputs, hidden)
        dense(weights.second, weights.second_bias, hidden, deeper)
        np.dot(weights.gates, deeper, gates)
        for column in range(count):
            n = first + column
            for j in range(PARTS):
                mean[n] += (gates[j, column] + bias[j]) * parts[n, j]
                direction[n] += (gates[PARTS + j, column] + bias[PARTS + j]) * parts[n, j]
            for j in range(2 * PARTS, 2 * PARTS + 2):
                variance[n] += (
                    np.exp(min(gates[j, column] + bias[j], LARGEST_GATE)) * scales[n, j - 2 * PARTS]
                )
    return mean.reshape(shape), direction.reshape(shape), variance.reshape(shape)
