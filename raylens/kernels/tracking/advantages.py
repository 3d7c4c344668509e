"""One step of the set Q-network, compiled. Its twin in torch is `raylens.networks.q_networks`."""

import numpy as np

from raylens.kernels.dense import LANES, dense, linear
from raylens.kernels.jit import kernel
from raylens.kernels.selection.policy import PolicyWeights
from raylens.kernels.tracking.features import MARGIN


@kernel
def best_action(features: np.ndarray, free: np.ndarray, weights: PolicyWeights, rule_weight: float) -> int:
    """The first free candidate of the highest advantage. features: (candidates, features)."""
    first, first_bias, second, mixing, second_bias, head = weights
    count, width = len(features), len(head)
    columns = -(-count // LANES) * LANES
    inputs = np.zeros((features.shape[1], columns), np.float32)
    for n in range(count):
        for f in range(len(inputs)):
            inputs[f, n] = features[n, f]
    hidden, deeper = np.empty((width, columns), np.float32), np.empty((width, columns), np.float32)
    dense(first, first_bias, inputs, hidden)
    bias, share = second_bias.copy(), np.float32(1 / free.sum())
    for i in range(width):
        total = np.float32(0.0)
        for n in range(count):
            total += hidden[i, n] * free[n]
        for j in range(width):
            bias[j] += mixing[j, i] * total * share
    dense(second, bias, hidden, deeper)
    advantages = np.empty((1, columns), np.float32)
    linear(head.reshape(1, width), np.zeros(1, np.float32), deeper, advantages)
    best, highest = -1, -np.inf
    for n in range(count):
        value = advantages[0, n] + rule_weight * features[n, MARGIN]
        if free[n] and (best < 0 or value > highest):
            best, highest = n, value
    return best
