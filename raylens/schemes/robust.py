"""The classical precoder and selectors that account for a belief's errors. Each works on one channel."""

import numpy as np

from raylens.kernels.candidates import shortlist, usual_candidates
from raylens.kernels.robust import robust_wmmse
from raylens.kernels.robust_selection import eliminate_robustly, score_robust_exchanges, whitened
from raylens.link.belief import Belief

SCREENED = 40  # the exchanges that get a run of robust WMMSE in each round of the search, as in `swap`


def robust(selected: Belief, noise: float) -> np.ndarray:
    """WMMSE on the mean rate over both signs of the error direction, with the variances as interference.

    Args:
        selected: The belief about the chosen rows, (rf_chains, users).
        noise: σ², against a transmit power of 1.

    Returns:
        The precoder, of Frobenius norm 1, (rf_chains, users).
    """
    return robust_wmmse(*selected.over_noise(noise), 50, 1e-5)[0]


def whitened_mean(belief: Belief, noise: float) -> np.ndarray:
    """The mean, with each beam weakened by the interference that the variances put on it."""
    return np.ascontiguousarray(whitened(*belief, noise)[:, : belief.mean.shape[1]])


def backward(belief: Belief, rf_chains: int, noise: float) -> np.ndarray:
    """From the beams of most leverage, drop the least useful until `rf_chains` remain; then exchange."""
    count = min(usual_candidates(rf_chains), len(belief.mean))
    candidates = shortlist(belief.mean, noise, count).beams
    return candidates[eliminate_robustly(whitened(*belief.take(candidates), noise), rf_chains, noise).chosen]


def robust_swap(belief: Belief, chosen: np.ndarray, noise: float) -> np.ndarray:
    """From the chosen beams, take the best single exchange by robust WMMSE's objective until none helps."""
    columns, scaled, beams = whitened(*belief, noise), belief.over_noise(noise), len(belief.mean)

    def value(subset: np.ndarray) -> float:
        return robust_wmmse(*scaled.take(subset), 10, 1e-4)[1]

    most = value(chosen)
    while count := min(SCREENED, len(chosen) * (beams - len(chosen))):
        moves = np.argsort(-score_robust_exchanges(columns, chosen, noise), axis=None)[:count]
        subsets = np.tile(chosen, (count, 1))
        subsets[np.arange(count), moves // beams] = moves % beams
        values = [value(subset) if len(set(subset)) == len(subset) else -np.inf for subset in subsets]
        if not max(values) > most + 1e-4 * abs(most):
            break
        chosen, most = subsets[np.argmax(values)], max(values)
    return chosen
