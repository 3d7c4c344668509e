"""Forward and backward messages along hidden Markov chains."""

import numpy as np

from raylens.kernels.jit import kernel


@kernel
def chain_messages(evidence: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The odds of each link's state, given the evidence on all earlier links of its chain.

    evidence: (links, states, chains), in float32. moves: the odds of going from one state, the first index,
    to another. Returns the shape of `evidence`, with a sum of 1 over the states.
    """
    links, states, chains = evidence.shape
    messages = np.zeros(evidence.shape, np.float32)
    for s in range(states):
        for c in range(chains):
            messages[0, s, c] = 1 / states
    for n in range(1, links):
        totals = np.zeros(chains, np.float32)
        for s in range(states):
            for before in range(states):
                move = moves[before, s]
                for c in range(chains):
                    messages[n, s, c] += move * messages[n - 1, before, c] * evidence[n - 1, before, c]
            for c in range(chains):
                totals[c] += messages[n, s, c]
        for s in range(states):
            for c in range(chains):
                messages[n, s, c] /= totals[c]
    return messages
