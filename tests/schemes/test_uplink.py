"""The selector `uplink`, and its kernel against the formulas written out."""

import itertools

import numpy as np
import pytest

import raylens
from raylens.kernels.selection.uplink import uplink_round
from raylens.schemes.estimators import nomp
from raylens.schemes.precoding import ROBUST
from raylens.schemes.selection import waterfilled
from raylens.schemes.uplink import uplink


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0]


def random_belief(directions):
    rng, shape = np.random.default_rng(0), (2, 9, 3)
    return 3 * normal(rng, *shape), normal(rng, 2, 9, directions), rng.random(shape)


def slow_rate(mean, direction, variance, beams, weights, powers):
    total = 0.0
    for n, k in itertools.product(range(2), range(3)):
        others = np.eye(len(beams), dtype=complex)
        for i in {0, 1, 2} - {k}:
            columns = np.hstack([mean[n][beams, i : i + 1], direction[n][beams, i : i + 1]])
            others += powers[n, i] * (columns @ columns.conj().T + np.diag(variance[n, beams, i]))
        own = mean[n, beams, k]
        total += weights[k] * np.log1p(powers[n, k] * (own.conj() @ np.linalg.solve(others, own)).real)
    return total


@pytest.mark.parametrize("directions", [0, 3])
def test_every_exchange_is_scored_exactly(directions):
    belief, order = random_belief(directions), np.array([7, 2, 5, 0, 8, 1, 4])
    weights, powers = np.array([1, 0.5, 0.2]), np.array([[0.5, 0.3, 0.2], [0.1, 0.1, 0.8]])
    scores = uplink_round(*belief, order, 4, weights, powers.copy())
    now = slow_rate(*belief, order[:4], weights, powers)
    for place, spare in itertools.product(range(4), range(4, 7)):
        beams = np.where(np.arange(4) == place, order[spare], order[:4])
        assert scores[place, spare - 4] == pytest.approx(slow_rate(*belief, beams, weights, powers) - now)


def test_the_powers_settle_at_a_peak_of_the_weighted_sum_rate():
    belief, beams, weights = random_belief(3), np.arange(4), np.array([1, 0.5, 0.2])
    powers = np.full((2, 3), 1 / 3)
    for _ in range(40):
        uplink_round(*belief, beams, 4, weights, powers)
    peak = slow_rate(*belief, beams, weights, powers)
    for near in powers * np.random.default_rng(1).uniform(0.9, 1.1, (20, 2, 3)):
        assert slow_rate(*belief, beams, weights, near / near.sum(axis=1, keepdims=True)) < peak


@pytest.mark.parametrize("aim", [{}, {"weights": 0.5}, {"objective": "max_min"}])
def test_under_its_belief_it_beats_the_elimination_that_it_starts_from(aim):
    size = {"antennas": 32, "users": 8, "rf_chains": 8, "snr_db": 35, "pilot_snr_db": 20}
    scenario = raylens.Scenario(**size, **aim, cluster_spread=0.05, paths=6)
    held = raylens.Channels().held_out("test", scenario, 30)
    belief = nomp(held.seen[:, None], held.problem)

    def value(rule):
        each = enumerate(zip(belief.samples(), rule(belief, held.problem, ROBUST), strict=True))
        return np.mean([ROBUST.values(one, held.problem.part(n), beams[None]) for n, (one, beams) in each])

    assert value(uplink) > value(waterfilled)
