"""The learned belief: what training adds, and what holds for any weights."""

import numpy as np
import pytest
from untrained import untrained

import raylens
from raylens.link.directions import grid_of
from raylens.link.grid_transform import to_beams, to_grid
from raylens.link.lens import AntennaArray
from raylens.schemes.probing.heard import Sounding
from raylens.training.precoder_actor import PrecoderTrainer

SMALL = {"antennas": 16, "users": 4, "rf_chains": 4, "snr_db": 25, "pilot_snr_db": 15}


def error_of(solver, held):
    belief = solver.pipeline.pose(held.seen.reshape(len(held.seen), -1, *held.seen.shape[-2:]), held.problem)
    return np.mean(np.abs(belief.served.belief.mean.reshape(held.true.shape) - held.true) ** 2)


@pytest.mark.parametrize("array", ["1x7", "3x4", "1x600"])
def test_the_grid_holds_the_match_of_each_direction_and_gives_the_beams_back(array):
    array = AntennaArray.of(array)
    h = np.random.default_rng(0).normal(size=(2, array.rows, array.columns)).astype(np.float32)
    expected = h.reshape(2, -1) @ grid_of(array).atoms(np.arange(array.size))
    np.testing.assert_allclose(to_grid(h).reshape(2, -1), expected, atol=1e-4)
    np.testing.assert_allclose(to_beams(to_grid(h)), h, atol=1e-4)


@pytest.mark.parametrize("more", [{}, {"pilot_slots": 2, "sector": 0.3, "echo_spread": 0.1}])
def test_training_lowers_the_error_and_resumes_exactly(more):
    blank = untrained(
        {"scenario": SMALL | more, "estimator.updates": 60, "probing.updates": 0, "precoder.batch_size": 6}
    )
    held, trainer = raylens.Channels().held_out("test", blank.settings.scenario, 100), PrecoderTrainer()
    trainer.begin(blank.settings, raylens.Channels())
    trainer.train([], 1.0)
    saved, (weights, losses) = trainer.snapshot(), trainer.train([], 0.3)
    assert error_of(raylens.Model(blank.settings, blank.weights | weights), held) < 0.9 * error_of(
        blank, held
    )
    trainer.return_to(saved)
    assert trainer.train([], 0.3)[1] == losses


@pytest.mark.parametrize("pilot_snr_db", [5, 45, 100])
@pytest.mark.parametrize("more", [{}, {"rows": 4}, {"subcarriers": 70, "bandwidth": 4e9}])
def test_the_shipped_belief_is_never_worse_than_the_pilots(pilot_snr_db, more):
    held = raylens.Channels().held_out(
        "test", raylens.Scenario(**SMALL | more | {"pilot_snr_db": pilot_snr_db}), 4
    )
    assert error_of(raylens.load(), held) < 1.1 * held.problem.pilot_noise


def test_subcarriers_that_carry_nothing_do_no_harm():
    scenario = raylens.Scenario(**SMALL | {"subcarriers": 24, "bandwidth": 1e8})
    held, used = raylens.Channels().held_out("test", scenario, 4), np.r_[2:12, 13:22]
    gaps = np.zeros_like(held.seen)
    gaps[:, used] = held.seen[:, used]
    mean = raylens.load().estimate(gaps, pilot_snr_db=15).mean
    assert np.mean(np.abs(mean - held.true)[:, used] ** 2) < 0.5 * held.problem.pilot_noise


def test_a_users_phase_turns_its_belief_and_changes_nothing_else():
    seen = raylens.Channels().held_out("test", raylens.Scenario(**SMALL), 2).seen
    turn = np.exp(1j * np.arange(4))
    one, other = (raylens.load().estimate(h, pilot_snr_db=15) for h in (seen, seen * turn))
    np.testing.assert_allclose(one.mean * turn, other.mean, atol=1e-4)
    np.testing.assert_allclose(one.variance, other.variance, rtol=1e-3)


def test_a_prior_improves_it():
    held = raylens.Channels().held_out("test", raylens.Scenario(**SMALL | {"pilot_slots": 1}), 30)
    atoms, pipeline = grid_of(AntennaArray(1, 16)).atoms(np.arange(16)), raylens.load().pipeline
    prior = (abs(held.true.mT @ atoms) ** 2 / 4 + 1e-3)[:, :, None, None]
    told, blind = (
        pipeline.pose(held.seen[:, None], held.problem, one).served.belief for one in (prior, None)
    )
    assert np.linalg.norm(told.mean[:, 0] - held.true) < 0.8 * np.linalg.norm(blind.mean[:, 0] - held.true)
    on_all_rows = pipeline.estimate(Sounding(held.seen[:, None], held.problem.but(pilot_slots=None)), prior)
    assert np.mean(np.abs(on_all_rows.mean[:, 0] - held.true) ** 2) < held.problem.pilot_noise


@pytest.mark.parametrize("path", [None, "release/0.3.0/general.safetensors"])
def test_a_very_wide_band_bears_pilots_that_are_stated_too_noisy(request, path):
    scenario = raylens.Scenario(
        antennas=32, users=4, rf_chains=4, snr_db=30, subcarriers=3300, bandwidth=4e8, pilot_snr_db=35
    )
    held, model = (
        raylens.Channels().held_out("test", scenario, 1),
        raylens.load(path and request.path.parents[1] / path),
    )
    right, overstated = (
        model.solve(held.seen, 4, 30, pilot_snr_db=db).rates_on(held.true, 30).sum() for db in (35, 25)
    )
    assert overstated > 0.98 * right
