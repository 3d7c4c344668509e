"""The measures beside the rate, each against a slow and obvious version."""

import itertools
import math

import numpy as np
import pytest

import raylens
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.evaluation.arms import Scores
from raylens.evaluation.scoring import EvaluationSet, Score
from raylens.link.simulator import simulate

SIZES = {"antennas": 16, "users": 3, "rf_chains": 4, "snr_db": 20, "pilot_snr_db": 15}


def scored(solver, samples=12, **changes):
    scenario = Scenario(**SIZES | changes)
    held, solver = Channels().held_out("test", scenario, samples), raylens.scheme(solver)
    score = Score.from_bytes(EvaluationSet(scenario, samples, 0).score(Channels(), solver).to_bytes(), "")
    return held, solver, solver.solve_problem(held.seen, held.problem), score


@pytest.mark.parametrize("snr_db, tolerance", [(5, 0.03), (15, 0.1)])
def test_the_bit_error_rate_is_that_of_symbols_sent_through_the_link(snr_db, tolerance):
    held, _, design, score = scored("greedy-rzf", snr_db=snr_db, pilot_snr_db=25)
    counted = simulate(held.true, design.beams, design.precoder, snr_db, symbols=20_000).bit_error_rate
    assert score.bit_errors.mean() == pytest.approx(counted.mean(), rel=tolerance)
    np.testing.assert_allclose(score.bit_errors, counted.mean(axis=1), atol=0.005)


def test_a_user_who_is_not_scheduled_has_no_bit_errors():
    *_, score = scored("greedy-zf", users=8, schedule=True, snr_db=60, pilot_snr_db=None)
    assert score.bit_errors.max() < 1e-6


@pytest.mark.parametrize(
    "name, kind",
    [
        ("mm-zf", {}),
        ("mm-zf", {"pilot_snr_db": None}),
        ("nomp-greedy-robust", {}),
        ("nomp-greedy-robust", {"subcarriers": 2}),
        ("nomp-greedy-robust", {"pilot_snr_db": None, "angular_error": 0.1}),
    ],
)
def test_the_surviving_rate_is_that_of_each_user_in_turn(name, kind):
    held, solver, design, score = scored(name, **kind)
    belief = solver.estimate(held.seen, held.problem.pilot_snr_db, held.problem.angular_error, snr_db=20)
    expected, subcarriers = np.zeros(12), held.scenario.subcarriers
    for n, m, k in itertools.product(range(12), range(subcarriers), range(3)):
        at = (n, m) if subcarriers > 1 else n
        true, mean, direction, variance = (h[at][design.beams[n], k] for h in (held.true, *belief))
        columns = design.precoder[at].T
        leaked = sum(abs(np.vdot(direction, p)) ** 2 + variance @ abs(p) ** 2 for p in columns)
        rates = []
        for h, noise in ((mean, 0.01 + leaked), (true, 0.01)):
            powers = [abs(np.vdot(h, p)) ** 2 for p in columns]
            rates.append(math.log2(1 + powers[k] / (sum(powers) - powers[k] + noise)))
        expected[n] += int(rates[0]) * (int(rates[0]) <= rates[1]) / subcarriers
    np.testing.assert_allclose(score.surviving, expected)
    assert 0 < expected.mean() < score.sum_rates.mean()


def test_on_tracks_rounding_down_costs_each_user_under_a_bit_and_noise_costs_more():
    def lost(pilot_snr_db):
        test = EvaluationSet(Scenario(**SIZES | {"frames": 6, "pilot_snr_db": pilot_snr_db}), 12, 0)
        score = test.score(Channels(), "velocity-aged-robust")
        return score.rates.sum(axis=1) - score.surviving

    assert lost(None).min() > 0 and lost(None).max() < SIZES["users"]
    assert lost(15).mean() > lost(None).mean()


@pytest.mark.parametrize("name, chains", [("mm-zf", 4), ("fd-zf", 16)])
def test_energy_efficiency_pays_for_every_chain_in_use(name, chains):
    held, _, design, score = scored(name)
    rate = design.rates_on(held.true, 20).sum(axis=1).mean()
    assert Scores([score]).energy_efficiency.value == pytest.approx(rate / (0.032 + chains * 0.0344))


def test_a_models_weights_are_counted_and_a_baseline_has_none():
    model, test = raylens.load(), EvaluationSet(Scenario(**SIZES), 2, 0)
    count = sum(1 for part in model.weights.values() for values in part.values() for _ in values.flat)
    assert [test.score(Channels(), one).weights_count for one in (model, "mm-zf")] == [count, None]
