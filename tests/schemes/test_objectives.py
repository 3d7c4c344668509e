"""Weighted sum-rate, max-min and proportional fairness."""

import clarabel
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from untrained import untrained

import raylens
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.link.rates import user_rates
from raylens.schemes.objectives import best_precoder

FAIR = ("max_min", "proportional_fair")


def least_power(h, noise, sinr):
    """min ‖P‖² such that every user has this SINR, as a second-order cone program."""
    chains, users = h.shape
    parts = np.eye(users)
    rows, offsets = [], []
    for k, user in enumerate(h.T):
        real, imag = (
            np.kron(parts, np.concatenate(x)) for x in ([user.real, user.imag], [-user.imag, user.real])
        )
        others = np.delete(np.arange(users), k)
        rows.append(np.vstack([real[k] / sinr**0.5, real[others], imag[others], 0 * real[k]]) / noise**0.5)
        offsets.append(np.eye(2 * users)[-1])
    size, settings = 2 * chains * users, clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.SecondOrderConeT(2 * users)] * users
    program = (
        2 * scipy.sparse.identity(size, format="csc"),
        np.zeros(size),
        scipy.sparse.csc_matrix(-np.vstack(rows)),
    )
    return clarabel.DefaultSolver(*program, np.concatenate(offsets), cones, settings).solve().obj_val


@pytest.mark.parametrize(
    ("antennas", "users", "rf_chains", "snr_db"), [(16, 6, 6, 30), (8, 8, 8, 5), (32, 4, 7, 45)]
)
def test_no_precoder_reaches_the_max_min_rate_with_less_power(channels, antennas, users, rf_chains, snr_db):
    h = channels(4, antennas, users)
    design = raylens.scheme("greedy-wmmse").solve(h, rf_chains, snr_db, objective="max_min")
    np.testing.assert_allclose(design.rates.max(axis=1), design.weakest_rate, rtol=1e-6)
    for one, beams, rate in zip(h, design.beams, design.weakest_rate, strict=True):
        assert least_power(one[beams], 10 ** (-snr_db / 10), 2**rate - 1) == pytest.approx(1, rel=1e-4)


def polished(precoder, value):
    """What a general optimiser makes of it."""

    def loss(x):
        return -value((x.view(complex) / np.linalg.norm(x)).reshape(precoder.shape))

    return -scipy.optimize.minimize(loss, precoder.ravel().view(float), method="L-BFGS-B").fun


@pytest.mark.parametrize("snr_db", [0, 15, 35])
@pytest.mark.parametrize("aim", [{"objective": "proportional_fair"}, {"weights": [1, 3, 0.5, 2]}])
def test_the_other_precoders_have_converged(channels, aim, snr_db):
    problem, h = Problem(4, snr_db, **aim), channels(3, 8, 4)
    design = raylens.scheme("greedy-wmmse").solve_problem(h, problem)
    for one, beams, precoder, rates in zip(h, design.beams, design.precoder, design.rates, strict=True):
        most = polished(
            precoder, lambda p, rows=one[beams]: problem.value(user_rates(rows, p, problem.noise))
        )
        assert problem.value(rates) == pytest.approx(most, rel=1e-4)


def test_under_a_belief_the_expected_sinrs_are_balanced(channels):
    rng, mean, problem = np.random.default_rng(0), channels(1, 6, 4)[0], Problem(6, 30, objective="max_min")
    belief = Belief(mean, 0.1 * channels(1, 6, 4, seed=1)[0], rng.uniform(0, 3e-3, mean.shape))

    def expected(precoder):
        gains = [abs(part.conj().T @ precoder) ** 2 for part in belief[:2]]
        leaks = (sum(gains) + belief.variance.T @ abs(precoder) ** 2) * (1 - np.eye(4))
        return gains[0].diagonal() / (leaks.sum(axis=1) + problem.noise)

    sinr = expected(best_precoder(belief, problem))
    assert sinr.min() > 0.999 * sinr.max()
    assert sinr.min() > 1.05 * expected(best_precoder(Belief.certain(mean), problem)).min()


@pytest.mark.parametrize("aim", [*({"objective": name} for name in FAIR), {"weights": [1, 3, 0.5]}])
def test_the_searches_reach_the_best_subset(channels, aim):
    problem, h = Problem(3, 20, **aim), channels(12, 8, 3)
    value = {
        name: problem.value(raylens.scheme(f"{name}-wmmse").solve_problem(h, problem).rates)
        for name in ("exhaustive", "swap", "backward", "best", "greedy")
    }
    for better, worse in (("exhaustive", "swap"), ("swap", "backward"), ("best", "greedy")):
        assert (value[better] >= value[worse] * (1 - 1e-4)).all()
    assert value["swap"].mean() > 0.999 * value["exhaustive"].mean()


@pytest.mark.parametrize("objective", FAIR)
def test_the_shipped_model_serves_everyone_and_keeps_up_with_the_best_selector(channels, objective):
    problem, h = Problem(16, 30, objective=objective), channels(40, 32, 16)
    rates = raylens.load().solve_problem(h, problem).rates
    rivals = (
        raylens.scheme(f"{name}-wmmse").solve_problem(h, problem).rates for name in ("ia", "ms", "greedy")
    )
    assert problem.value(rates).mean() > max(problem.value(one).mean() for one in rivals)
    assert rates.min() > 0.01 > raylens.load().solve(h, 16, 30).rates.min()
    refined = raylens.load().solve_problem(h, problem, refine=True).rates
    assert (problem.value(refined) >= problem.value(rates) * (1 - 1e-4)).all()


@pytest.mark.parametrize("error", [{"pilot_snr_db": 25}, {"angular_error": 0.08}])
@pytest.mark.parametrize(
    "aim", [{"objective": "max_min"}, {"objective": "proportional_fair"}, {"weights": 1}]
)
def test_objectives_combine_with_imperfect_knowledge(error, aim):
    scenario = Scenario(antennas=64, users=8, rf_chains=10, snr_db=35, **error, **aim)
    held, model = Channels().held_out("test", scenario, 30), raylens.load()
    untold = Problem(10, 35, objective=scenario.objective, weights=held.weights)
    told, *others = (
        held.problem.value(model.solve_problem(held.seen, problem).rates_on(held.true, 35)).mean()
        for problem in (held.problem, untold, Problem(10, 35, **error))
    )
    assert told > max(others)


SOLVERS = {
    "shipped": raylens.load,
    "sum-rate model": lambda: untrained({"scenario": {"antennas": 16, "users": 4, "rf_chains": 5}}),
    "paper": lambda: untrained({"preset": "paper", "scenario": {"antennas": 16, "users": 4, "rf_chains": 5}}),
    **{
        name: lambda name=name: raylens.scheme(name)
        for name in ("pdd", "mm-wmmse", "nomp-swap-robust", "fd-wmmse")
    },
}


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_takes_every_objective_on_awkward_channels(channels, name):
    solver, h = SOLVERS[name](), channels(5, 16, 4)
    h[1, :, 0], h[2, :, 1], h[3], h[4] = 0, h[2, :, 2], 0, h[4] * [1e-3, 1, 1, 30]
    weights = np.array(
        [[1, 0, 2, 3], [1, 0, 0, 0], [1e-300, 1e-300, 0, 2e-300], [1, 2, 3, 4], [1e200, 1, 1, 1]]
    )
    for aim in (*({"objective": one} for one in FAIR), {"weights": weights}):
        design = solver.solve(h, 5, 30, refine=True, **aim)
        np.testing.assert_allclose(np.linalg.norm(design.precoder, axis=(1, 2)), 1)
        assert np.isfinite(design.rates).all() and all(len(set(row)) == len(row) for row in design.beams)
        if aim.get("objective") == "max_min":
            assert np.ptp(design.rates[[0, 4]], axis=1).max() < 1e-5
    assert design.rates[0, 1] == 0


def test_weights_follow_their_channels_and_equal_ones_change_nothing(channels):
    h, model = channels(70, 16, 4), raylens.load()
    weights = np.random.default_rng(0).lognormal(0, 1, (70, 4))
    weights[3] = 7
    design = model.solve(h, 4, 10, weights=weights)
    for n in (0, 40, 69):
        np.testing.assert_allclose(
            design.rates[n], model.solve(h[n], 4, 10, weights=5 * weights[n]).rates, atol=1e-4
        )
    plain = model.solve(h, 4, 10).rates
    np.testing.assert_allclose(design.rates[3], plain[3])
    assert (weights * design.rates).sum() > 1.05 * (weights * plain).sum()


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"weights": [1, -1, 1]}, "negative"),
        ({"weights": [1, np.nan, 1]}, "finite"),
        ({"weights": [1, np.inf, 1]}, "finite"),
        ({"weights": [0, 0, 0]}, "all zero"),
        ({"weights": [[1, 1, 1], [0, 0, 0]]}, "all zero at sample 1"),
        ({"weights": [1, 1]}, r"\(3,\) or \(2, 3\)"),
        ({"weights": np.ones((3, 3))}, "shape"),
        ({"weights": 2}, "shape"),
        ({"weights": [[1, 1, 1], [1]]}, "each row"),
        ({"weights": [1j, 1, 1]}, "real"),
        ({"weights": ["1", "2", "3"]}, "real"),
        ({"weights": [1, 2, 3], "objective": "max_min"}, "for the objective sum_rate"),
        ({"objective": "fair"}, "sum_rate, max_min, proportional_fair"),
        ({"schedule": "no"}, "True or False"),
    ],
)
def test_a_wrong_aim_is_refused_by_name(channels, wrong, words):
    with pytest.raises(raylens.InputError, match=words):
        raylens.load().solve(channels(2, 8, 3), 3, 20, **wrong)
