"""More users than RF chains, in one slot and over many."""

import itertools

import numpy as np
import pytest

import raylens
from raylens.channels.sets import Channels
from raylens.config.resolve import resolve
from raylens.config.settings import Scenario
from raylens.evaluation.scoring import EvaluationSet
from raylens.link.problem import Problem
from raylens.schemes.schedulers import SCHEDULERS

NAMES = ("top-greedy-wmmse", "sus-ms-zf", "pairs-wmmse", "swap-wmmse", "pdd", "nomp-sus-backward-robust")


@pytest.mark.parametrize("name", [None, *NAMES])
@pytest.mark.parametrize("more", [{}, {"weights": np.arange(9)}, {"pilot_snr_db": 30}])
def test_at_most_as_many_users_as_chains_are_served(channels, name, more):
    solver, h = raylens.scheme(name) if name else raylens.load(), channels(3, 8, 9)
    design = solver.solve(h, 3, 20, schedule=True, **more)
    assert design.beams.shape == (3, 3) and design.precoder.shape == (3, 3, 9)
    assert (design.precoder.any(axis=1).sum(axis=1) <= 3).all() and (design.sum_rate > 5).all()
    np.testing.assert_allclose(np.linalg.norm(design.precoder, axis=(1, 2)), 1)
    np.testing.assert_array_equal(design.rates > 0, design.rates_on(h, 20) > 0)
    if not more.keys() & {"pilot_snr_db", "angular_error"}:
        np.testing.assert_allclose(design.rates, design.rates_on(h, 20), atol=1e-9)
    with pytest.raises(raylens.InputError, match="cannot serve 9 users"):
        solver.solve(h, 3, 20, **more)


def test_scheduling_changes_nothing_where_everyone_fits_and_needs_the_sum_rate_where_not(channels):
    h, model = channels(2, 16, 4), raylens.load()
    np.testing.assert_array_equal(model.solve(h, 4, 20, schedule=True).rates, model.solve(h, 4, 20).rates)
    assert model.solve(h, 5, 20, schedule=True, objective="max_min").weakest_rate.all()
    with pytest.raises(raylens.InputError, match="needs every user served"):
        model.solve(h, 3, 20, schedule=True, objective="max_min")
    for wrong in (0, -1, 17):
        with pytest.raises(raylens.InputError, match="RF chains"):
            model.solve(h, wrong, 20, schedule=True)


def test_only_top_serves_two_users_who_share_a_beam():
    h = np.array([[1, 1, 0, 0], [0, 0, 0.8, 0], [0, 0, 0, 0.8]], complex)
    problem = Problem(2, 30, weights=[1.1, 1, 0.5, 0.9], schedule=True)
    chosen = {name: sorted(schedule(h, problem)) for name, schedule in SCHEDULERS.items()}
    assert chosen == {"top": [0, 1], "sus": [0, 3], "pairs": [0, 3]}


def test_the_search_is_near_the_best_of_all_users_and_beams(channels):
    h, weights = channels(6, 6, 5), np.array([1, 2, 0.5, 1.5, 1])
    best = np.max(
        [
            raylens.scheme("exhaustive-wmmse").solve(h[..., own], 2, 20, weights=weights[own]).rates
            @ weights[own]
            for own in map(list, itertools.combinations(range(5), 2))
        ],
        axis=0,
    )
    found = raylens.scheme("swap-wmmse").solve(h, 2, 20, weights=weights, schedule=True).rates @ weights
    assert (found <= best * (1 + 1e-4)).all() and found.mean() > 0.995 * best.mean()


def test_the_shipped_model_keeps_up_with_greedy_pairs():
    scenario = Scenario(antennas=64, users=32, rf_chains=12, snr_db=30, weights=0.5, schedule=True)
    test = EvaluationSet(scenario, 40, 0)
    model, pairs, top = (
        test.score(Channels(), solver).values.mean() for solver in (raylens.load(), "pairs-wmmse", NAMES[0])
    )
    assert model > 0.995 * pairs and model > 1.02 * top


def test_fading_keeps_each_users_mean_power_and_has_the_stated_correlation():
    scenario = Scenario(antennas=8, users=2, rf_chains=2, paths=0, slots=1500, slot_correlation=0.6)
    mean = Channels().held_out("test", scenario, 3).true
    h = np.stack([slot.true for slot in Channels().over_time("test", scenario, 3)])
    np.testing.assert_allclose((abs(h) ** 2).mean(axis=0), abs(mean) ** 2, rtol=0.15)
    assert np.vdot(h[1:], h[:-1]).real / np.vdot(h, h).real == pytest.approx(0.6, abs=0.04)


def test_the_proportional_fair_loop_serves_those_whom_the_sum_rate_starves():
    crowd = {"antennas": 16, "users": 8, "rf_chains": 2, "snr_db": 20, "schedule": True, "slots": 60}
    greedy, fair = (
        EvaluationSet(Scenario(**crowd, objective=objective), 3, 0).score(Channels(), "pairs-wmmse")
        for objective in ("sum_rate", "proportional_fair")
    )
    assert greedy.rates.min() < 0.01 and fair.rates.min() > 0.2
    assert (greedy.sum_rates > fair.sum_rates).all()
    np.testing.assert_allclose(fair.values, fair.rates.prod(axis=1) ** (1 / 8))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"scenario": {"users": 30}}, "or schedule"),
        ({"scenario": {"users": 30, "schedule": True, "objective": "max_min"}}, "every user served"),
        ({"scenario": {"weights": 1, "objective": "max_min"}}, "weights are for"),
        ({"scenario": {"users": 30, "schedule": True}, "mix.users": [4]}, "a mix cannot"),
    ],
)
def test_settings_that_cannot_work_together_are_refused(values, words):
    with pytest.raises(raylens.InputError, match=words):
        resolve(values)
