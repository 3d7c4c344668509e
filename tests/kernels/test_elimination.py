"""The selection kernel against one slow, obvious version. A single subcarrier goes the same way as a band."""

import numpy as np
import pytest

from raylens.kernels.logarithm import log32, log64
from raylens.kernels.precoding.allocation import MAX_MIN, PROPORTIONAL_FAIR, SUM_RATE
from raylens.kernels.selection import features
from raylens.kernels.selection.classical import greedy_beams
from raylens.kernels.selection.elimination import Goal, add_greedily, allocate, eliminate, score_exchanges
from raylens.kernels.selection.stack import changes, toggle, track

BEAMS, USERS, CHAINS = 9, 3, 4
NO_OTHERS = np.empty((0, CHAINS), np.int64)
GOALS = {
    "equal powers": Goal(SUM_RATE, np.ones(USERS), False),
    "water-filled": Goal(SUM_RATE, np.ones(USERS), True),
    "weights": Goal(SUM_RATE, np.array([1, 0.3, 0.6]), True),
    "max-min": Goal(MAX_MIN, np.ones(USERS), True),
    "proportional": Goal(PROPORTIONAL_FAIR, np.ones(USERS), True),
}
EVERY_CASE = pytest.mark.parametrize(
    "subcarriers, directions, goal", [(s, d, g) for s in (1, 3) for d in (False, True) for g in GOALS]
)


def drawn(subcarriers, directions, seed=0):
    rng, shape = np.random.default_rng(seed), (subcarriers, BEAMS, USERS * (1 + directions))
    columns = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * rng.lognormal(1, 1, shape[1:])
    columns[..., USERS:] *= 0.2
    return columns


def slow_utility(columns, chosen, kind, scaling, weights):
    """Each user's MMSE receiver faces every sender but the user itself and its own error direction."""
    total = 0
    for one, powers, own_weights in zip(columns, scaling / USERS, weights, strict=True):
        rows = one[chosen] * np.sqrt(np.resize(powers, one.shape[1]))
        sinr = np.empty(USERS)
        for k in range(USERS):
            others = rows[:, np.arange(rows.shape[1]) % USERS != k]
            covariance = np.eye(len(rows)) + others @ others.conj().T
            sinr[k] = np.vdot(rows[:, k], np.linalg.solve(covariance, rows[:, k])).real
        total += {
            SUM_RATE: own_weights @ np.log1p(sinr),
            PROPORTIONAL_FAIR: 4 * np.log(np.log1p(sinr)).sum(),
            MAX_MIN: -USERS * np.log(own_weights @ (1 / sinr)),
        }[kind]
    return total / len(columns)


def flipped(chosen, *beams):
    return chosen ^ np.isin(np.arange(BEAMS), beams)


def slow_changes(columns, chosen, goal, allocation):
    given = goal.kind, allocation.scaling, allocation.weights
    after = [slow_utility(columns, flipped(chosen, m), *given) for m in range(BEAMS)]
    return np.array(after) - slow_utility(columns, chosen, *given)


def slow_elimination(columns, goal):
    chosen = np.ones(BEAMS, bool)
    while True:
        if chosen.sum() - CHAINS in (
            5,
            2,
            1,
            0,
        ):  # the powers are set again when half the spare beams have gone
            allocation = allocate(columns, chosen, goal, False)
        if chosen.sum() == CHAINS:
            return chosen
        scores = np.where(chosen, slow_changes(columns, chosen, goal, allocation), -np.inf)
        chosen = flipped(chosen, scores.argmax())


@EVERY_CASE
def test_the_stack_knows_what_each_beam_would_change(subcarriers, directions, goal):
    columns, goal, chosen = drawn(subcarriers, directions), GOALS[goal], np.arange(BEAMS) % 2 == 0
    allocation = allocate(columns, chosen, goal, False)
    stack = track(columns, allocation.scaling, chosen)
    for beam in (1, 4, 7, 1):
        toggle(stack, chosen, beam)
        found = changes(stack, chosen, goal.kind, allocation.weights)
        np.testing.assert_allclose(found, slow_changes(columns, chosen, goal, allocation), atol=1e-6)


@EVERY_CASE
def test_it_drops_and_exchanges_as_the_slow_version(subcarriers, directions, goal):
    goal = GOALS[goal]
    for seed in range(3):
        columns = drawn(subcarriers, directions, seed)
        found, _ = eliminate(columns, CHAINS, goal, not directions, NO_OTHERS)
        np.testing.assert_array_equal(found.remains, slow_elimination(columns, goal))
        before, after = (allocate(columns, flags, goal, True) for flags in (found.remains, found.chosen))
        assert found.chosen.sum() == CHAINS and (directions or after.value >= before.value)
        worth = slow_changes(columns, found.chosen, goal, after) * np.where(found.chosen, -1, 1)
        np.testing.assert_allclose(found.worth, worth, atol=1e-6)
        beams, given = np.flatnonzero(found.chosen), (goal.kind, after.scaling, after.weights)
        now = slow_utility(columns, found.chosen, *given)
        for out, scores in zip(beams, score_exchanges(columns, beams, goal), strict=True):
            slow = [slow_utility(columns, flipped(found.chosen, out, m), *given) - now for m in range(BEAMS)]
            np.testing.assert_allclose(scores, np.where(found.chosen, -np.inf, slow), atol=1e-6)


def test_unchecked_exchanges_end_where_no_single_one_helps():
    goal, moved = GOALS["equal powers"], 0
    for seed in range(60):
        columns = drawn(1, True, seed)
        found, _ = eliminate(columns, CHAINS, goal, False, NO_OTHERS)
        assert score_exchanges(columns, np.flatnonzero(found.chosen), goal).max() < 1e-9
        moved += (found.chosen != found.remains).any()
    assert moved > 0


@pytest.mark.parametrize("seed", range(10))
def test_the_fast_paths_of_one_exact_subcarrier_agree_with_it(seed):
    columns = drawn(1, False, seed)
    np.testing.assert_array_equal(add_greedily(columns, CHAINS), greedy_beams(columns[0], CHAINS, 1.0))
    profile = np.zeros((features.PROFILE, BEAMS), np.float32)
    features.eliminate(columns[0], 1 / USERS, CHAINS, profile, np.zeros(BEAMS, np.int64))
    found, _ = eliminate(columns, CHAINS, GOALS["equal powers"], False, NO_OTHERS)
    np.testing.assert_array_equal(profile[features.KEPT_REMAINS], found.remains)
    np.testing.assert_allclose(4 * profile[features.KEPT_DROP_LOSS], found.drop_loss, atol=1e-5)


def test_the_vectorised_logarithms():
    values = [*np.geomspace(1e-30, 1e30, 301), 1.0, 1 + 1e-9, 1 - 1e-9]
    np.testing.assert_allclose([log64(x) for x in values], np.log(values), rtol=1e-14)
    np.testing.assert_allclose([log32(x) for x in values], np.log(values), rtol=3e-7, atol=2e-7)
