"""Every kind of problem goes with every other, in `solve`, in the env and in scoring."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import raylens
from raylens.channels.sets import Channels, ChannelSet
from raylens.config.settings import Scenario
from raylens.env.vector import BeamSelectionVectorEnv
from raylens.evaluation.scoring import EvaluationSet
from raylens.schemes import Solver
from raylens.schemes.batches import as_batch
from raylens.schemes.probing.heard import Sounding

BANDS = {"narrow": {}, "band": {"subcarriers": 3}}
ARRAYS = {"row": {}, "panel": {"rows": 2, "polarisations": 2}}
ERRORS = {
    "exact": {},
    "pilots": {"pilot_snr_db": 20},
    "angle": {"angular_error": 0.1},
    "both": {"pilot_snr_db": 20, "angular_error": 0.1},
}
AIMS = {
    "sum": {},
    "weights": {"weights": 1},
    "scheduled": {"users": 5, "schedule": True},
    "weighted and scheduled": {"users": 5, "schedule": True, "weights": 1},
    "max-min": {"objective": "max_min"},
    "proportional": {"objective": "proportional_fair"},
    "fair over time": {"users": 5, "schedule": True, "objective": "proportional_fair", "slots": 3},
}
SOLVERS = (
    "model",
    "greedy-wmmse",
    "nomp-backward-robust",
    "wiener-sus-best-robust@3",
    "ep@0.3-uplink-robust",
)


def combinations(band, error):
    for array, aim in itertools.product(ARRAYS.values(), AIMS.values()):
        yield (
            {"antennas": 16, "users": 2, "rf_chains": 3, "snr_db": 20}
            | BANDS[band]
            | ERRORS[error]
            | array
            | aim
        )


class OtherTruth(Channels):
    """The same seen channels, over true ones that have nothing to do with them."""

    def draw(self, rng, part, scenario, samples):
        drawn = super().draw(rng, part, scenario, samples)
        return ChannelSet(scenario, drawn.seen, drawn.true[..., ::-1, :] * 1j, drawn.weights)


@pytest.mark.parametrize("name, band, error", list(itertools.product(SOLVERS, BANDS, ERRORS)))
def test_every_design_is_feasible_and_scored_on_the_true_channel(name, band, error):
    solver = raylens.load() if name == "model" else raylens.scheme(name)
    for values, refine in itertools.product(combinations(band, error), (False, True)):
        scenario = Scenario(**values)
        held = Channels().held_out("test", scenario, 2)
        design = solver.solve_problem(held.seen, held.problem, refine)
        assert design.precoder.shape == (*held.seen.shape[:-2], 3, scenario.users)
        assert all(len(set(row) & set(range(16))) == 3 for row in design.beams)
        np.testing.assert_allclose(np.linalg.norm(design.precoder, axis=(-2, -1)), 1)
        assert design.precoder.any(axis=-2).sum(axis=-1).max() <= 3
        if held.problem.exact:
            np.testing.assert_allclose(design.rates, design.rates_on(held.seen, 20), atol=1e-9)
        if scenario.slots > 1:
            assert EvaluationSet(scenario, 2, 0).score(Channels(), solver, refine).values.min() >= 0
        elif not refine:  # the same designs, whatever the truth is
            score = EvaluationSet(scenario, 2, 0).score(OtherTruth(), solver)
            np.testing.assert_allclose(score.rates, design.rates_on(held.true[..., ::-1, :], 20), atol=1e-9)
        assert held.problem.value(design.rates_on(held.true, 20)).min() > 0.1


@pytest.mark.parametrize("band, error", list(itertools.product(BANDS, ERRORS)))
def test_the_env_shows_nothing_of_the_true_channel(band, error):
    model = raylens.load() if error != "exact" else None
    for values in combinations(band, error):
        runs = []
        for channels in (Channels(), OtherTruth()):
            env = BeamSelectionVectorEnv(2, channels=channels, model=model, **values)
            first, steps = env.reset(seed=0)[0], [env.step(np.full(2, action)) for action in (2, 0, 5)]
            runs.append(([first["state"], *(step[0]["state"] for step in steps)], steps[-1][4]["sum_rate"]))
        (shown, paid), (other_shown, other_paid) = runs
        np.testing.assert_array_equal(shown, other_shown)
        assert (
            np.isfinite(shown).all() and paid.min() > 0 and (error == "exact" or (paid != other_paid).all())
        )


def band(samples, **scenario):
    values = {
        "antennas": 32,
        "users": 6,
        "rf_chains": 6,
        "subcarriers": 8,
        "bandwidth": 4e8,
        "scatter_power": 0.5,
    }
    return Channels().held_out("test", Scenario(**values | scenario), samples)


@pytest.mark.parametrize("objective, gain", [("max_min", 1.03), ("proportional_fair", 1.001)])
def test_fairness_over_a_band_beats_fairness_on_each_subcarrier(objective, gain):
    h, problem, every = band(4).true, raylens.Problem(6, 20, objective=objective), raylens.scheme("fd-wmmse")
    design = raylens.scheme("greedy-wmmse").solve_problem(h, problem)
    alone = [
        every.solve_problem(one[:, beams], problem).rates.mean(axis=0)
        for one, beams in zip(h, design.beams, strict=True)
    ]
    together, apart = problem.value(design.rates), problem.value(np.array(alone))
    assert (together >= apart * (1 - 1e-9)).all() and together.mean() > gain * apart.mean()


def test_each_subcarrier_serves_its_own_users():
    held = band(3, users=14, rf_chains=4, schedule=True, weights=0.5)
    design = raylens.scheme("greedy-wmmse").solve_problem(held.true, held.problem)
    served = design.precoder.any(axis=2)
    assert served.sum(axis=2).max() <= 4 < served.any(axis=1).sum(axis=1).min()


@pytest.mark.parametrize("name", ["model", "wiener-greedy-robust"])
def test_fairness_over_a_noisy_band_gains_from_a_scheduler_that_heeds_the_errors(name):
    sizes = {"antennas": 32, "rows": 4, "users": 12, "rf_chains": 4, "snr_db": 30, "subcarriers": 4}
    over_time = {"schedule": True, "objective": "proportional_fair", "slots": 20}
    test = EvaluationSet(Scenario(**sizes, **over_time, bandwidth=1e8, pilot_snr_db=15), 20, 0)
    solver, heedless = raylens.load() if name == "model" else raylens.scheme(name), Solver()
    heedless.pipeline = replace(
        solver.pipeline, schedule=replace(solver.pipeline.schedule, heeds_errors=False)
    )
    with_errors, without = (test.score(Channels(), one).values.mean() for one in (solver, heedless))
    assert with_errors > 1.005 * without


def estimated(scheme, seen, problem):
    return scheme.pipeline.estimate(Sounding(as_batch(seen), problem)).mean.reshape(seen.shape)


@pytest.mark.parametrize("name", ["nomp", "shared", "wiener", "gmm"])
def test_an_estimator_does_better_on_a_band_than_on_each_subcarrier(name):
    def error(seen, true):
        scheme = raylens.scheme(f"{name}-greedy-robust").fit(true[20:] if true.ndim == 4 else true[160:])
        return np.mean(
            np.abs(estimated(scheme, seen[: len(seen) // 10], held.problem) - true[: len(seen) // 10]) ** 2
        )

    held = band(200, pilot_snr_db=10, bandwidth=5e7)
    flat = (part.reshape(-1, 32, 6) for part in (held.seen, held.true))
    assert error(held.seen, held.true) < min(0.7 * error(*flat), 0.3 * held.problem.pilot_noise)


@pytest.mark.parametrize("shape", [(4, 8, 1), (4, 4, 2), (1, 16, 2)])
def test_nomp_finds_the_paths_of_a_panel(shape):
    sizes = {"antennas": 32, "users": 6, "rows": shape[0], "polarisations": shape[2], "paths": 1}
    held = Channels().held_out("test", Scenario(**sizes, pilot_snr_db=30), 10)
    on_panel, on_row = (
        np.mean(np.abs(estimated(raylens.scheme("nomp-mm-zf"), held.seen, problem) - held.true) ** 2)
        for problem in (held.problem, raylens.Problem(20, 40, 30))
    )
    assert on_panel < 0.3 * held.problem.pilot_noise and on_panel < 0.5 * on_row


def test_an_array_of_another_size_is_refused(channels):
    with pytest.raises(raylens.InputError, match="4 × 8 has 32 beams, and the channel has 16"):
        raylens.load().solve(channels(1, 16, 2), 2, 20, array="4x8")
