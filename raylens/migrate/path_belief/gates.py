"""The kernel of `compiled`."""

from typing import NamedTuple

import numpy as np

from raylens.kernels.dense import LANES, dense, linear
from raylens.kernels.jit import kernel
from raylens.migrate.path_belief.features import Entries

LARGEST_GATE = 5.0  # of those that are exponentiated
TILE = 4 * LANES  # entries at a time, so that their units stay in the fastest cache


class BeliefWeights(NamedTuple):
    """All float32."""

    first: np.ndarray  # (width, features)
    first_bias: np.ndarray
    second: np.ndarray  # (width, width)
    second_bias: np.ndarray
    gates: np.ndarray  # (2 · parts + 2, width)
    gates_bias: np.ndarray


@kernel
def form_belief(evidence: Entries, weights: BeliefWeights) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `raylens.link.belief.Belief` for the entries that are described, in their shape."""
    shape, entries = evidence.estimate.shape, evidence.estimate.size
    features, parts = evidence.features.reshape(entries, -1), evidence.parts.reshape(entries, -1)
    estimate, scales, bias = (
        evidence.estimate.reshape(entries),
        evidence.scales.reshape(entries, 2),
        weights.gates_bias,
    )
    mean, direction, variance = (
        np.empty(entries, np.complex128),
        np.empty(entries, np.complex128),
        np.empty(entries),
    )
    inputs, gates = np.zeros((features.shape[1], TILE), np.float32), np.empty((len(bias), TILE), np.float32)
    hidden, deeper = (
        np.empty((len(weights.first), TILE), np.float32),
        np.empty((len(weights.second), TILE), np.float32),
    )
    count = parts.shape[1]
    for first in range(0, entries, TILE):
        columns = min(TILE, entries - first)
        for column in range(columns):
            for f in range(len(inputs)):
                inputs[f, column] = features[first + column, f]
        dense(weights.first, weights.first_bias, inputs, hidden)
        dense(weights.second, weights.second_bias, hidden, deeper)
        linear(weights.gates, bias, deeper, gates)
        for column in range(columns):
            n, along, across = first + column, np.complex64(0), np.complex64(0)
            for j in range(count):
                part, gate, other = parts[n, j], gates[j, column], gates[count + j, column]
                along += np.complex64(complex(gate * part.real, gate * part.imag))
                across += np.complex64(complex(other * part.real, other * part.imag))
            mean[n], direction[n], variance[n] = estimate[n] + along, across, 0.0
            for j in range(2):
                variance[n] += (
                    np.exp(min(gates[2 * count + j, column], np.float32(LARGEST_GATE))) * scales[n, j]
                )
    return mean.reshape(shape), direction.reshape(shape), variance.reshape(shape)
