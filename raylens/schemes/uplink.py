"""The selector `uplink`: water-filled elimination, then exchanges in the dual uplink of the belief."""

import numpy as np

from raylens.kernels.selection.uplink import uplink_round
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.schemes.elimination import Plan, at_own_powers, cut, on_sample, plan
from raylens.schemes.objectives import audible_noise
from raylens.schemes.precoding import Precoding
from raylens.schemes.search import REFINED

LEAST_GAIN = 1e-4  # of an exchange, in nats
FIRST_ROUNDS = 4  # on the powers alone
# A factor on the variances. The powers climb to the nearest peak, and so keep users whom it would pay to
# give up. Under more doubt they let those go, and the search ends higher even by the real variances.
CAUTION = 2.0


def uplink(belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
    """The rule, as in `raylens.schemes.selection`."""
    return np.array(
        [among_all(on_sample(one), problem.part(n), precoding) for n, one in enumerate(belief.samples())]
    )


def among_all(belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
    """One channel's beams, out of the 3 N_RF + 8 of most leverage. belief: (subcarriers, beams, users)."""
    count = min(3 * problem.rf_chains + 8, belief.shape[1])
    candidates = cut(at_own_powers(belief.mean, problem), problem, count).beams
    return candidates[among_candidates(belief.take(candidates), problem, precoding)]


def among_candidates(belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
    """The best rows of one channel's belief, (subcarriers, candidates, users). Returns (rf_chains,).

    The exchanges stand only if the precoder that will follow gains by them. The uplink scores a weighted
    sum-rate, so a fair objective gets the short search of `refine` instead.
    """
    order = np.argsort(~plan(belief, problem, water_filled=True).beams.chosen, kind="stable")
    if problem.objective != "sum_rate":
        return precoding.search(belief, problem, order[: problem.rf_chains], REFINED)[0]
    start, end = order[: problem.rf_chains], _exchanged(belief, problem, order)[: problem.rf_chains]
    if np.array_equal(start, end):
        return start
    before, after = precoding.values(belief, problem, np.stack([start, end]))
    return end if after > before else start


def uplink_plan(belief: Belief, problem: Problem) -> Plan:
    """The elimination's record with the exchanges in it, for an agent to see. They go unchecked."""
    found, scaling = plan(belief, problem, water_filled=True)
    if problem.objective != "sum_rate":
        return Plan(found, scaling)
    order = _exchanged(belief, problem, np.argsort(~found.chosen, kind="stable"))
    chosen = np.zeros_like(found.chosen)
    chosen[order[: problem.rf_chains]] = True
    return Plan(found._replace(chosen=chosen), scaling)


def _exchanged(belief: Belief, problem: Problem, order: np.ndarray) -> np.ndarray:
    """Take the best exchange while one helps. `order` lists the chosen beams, and then the spare ones."""
    (subcarriers, candidates, users), chains, order = belief.shape, problem.rf_chains, order.copy()
    if candidates == chains:
        return order
    mean, direction, variance = map(
        np.ascontiguousarray, belief.over_noise(audible_noise(belief.mean, problem))
    )
    if not direction.any():
        direction = np.empty((subcarriers, candidates, 0), complex)
    senders, weights = (mean, direction, CAUTION * variance), problem.goal.relative_weights(users)
    powers = np.tile(weights / weights.sum(), (subcarriers, 1))
    for _ in range(FIRST_ROUNDS):
        uplink_round(*senders, order[:chains], chains, weights, powers)
    for _ in range(chains):
        gains = uplink_round(*senders, order, chains, weights, powers)
        place, spare = divmod(int(gains.argmax()), gains.shape[1])
        if not gains[place, spare] > LEAST_GAIN * subcarriers:
            break
        order[[place, chains + spare]] = order[[chains + spare, place]]
    return order
