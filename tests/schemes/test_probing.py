"""Few pilot slots: what is heard, what is believed of the rest, and what a design may depend on."""

import itertools

import numpy as np
import pytest

import raylens
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.link.directions import grid_of
from raylens.link.lens import AntennaArray
from raylens.schemes.probing.heard import Heard
from raylens.schemes.probing.rules import PROBING_RULES
from raylens.schemes.probing.sbl import FLAT

SMALL = {"antennas": 32, "users": 3, "rf_chains": 4, "snr_db": 25, "pilot_snr_db": 30, "pilot_slots": 3}
KINDS = {
    "plain": {},
    "band": {"subcarriers": 4, "bandwidth": 2e8},
    "panel": {"rows": 2, "polarisations": 2},
    "angle": {"angular_error": 0.05},
    "max-min": {"objective": "max_min"},
    "scheduled on a band": {"users": 6, "schedule": True, "weights": 1, "subcarriers": 3},
}
SCHEMES = [f"{rule}-{name}-greedy-robust" for rule in PROBING_RULES for name in ("sbl", "nomp", "gmm")]


def held(samples, part="test", **changes):
    return Channels().held_out(part, Scenario(**SMALL | changes), samples)


def solver_for(name, **changes):
    solver = raylens.load() if name == "model" else raylens.scheme(name)
    return solver.fit(held(40, "train", **changes).true) if hasattr(solver, "fit") else solver


def mean_rate(solver, channels):
    return (
        solver.solve_problem(channels.seen, channels.problem).rates_on(channels.true, 25).sum(axis=1).mean()
    )


@pytest.mark.parametrize(
    "name, kind",
    [
        *itertools.product(["model", "sbl-greedy-robust", "nomp-backward-robust", "gmm-mm-zf"], KINDS),
        *itertools.product([*SCHEMES, "profile-greedy-robust", "greedy-wmmse", "pdd"], ["plain"]),
    ],
)
def test_a_design_depends_only_on_the_rows_that_were_probed(name, kind):
    channels, solver = held(2, **KINDS[kind]), solver_for(name, **KINDS[kind])
    for refine in (False, True):
        design = solver.solve_problem(channels.seen, channels.problem, refine)
        assert design.probed.shape == (2, 3, 4)
        other = np.random.default_rng(0).normal(size=(*channels.seen.shape, 2)) @ [1, 1j]
        for replaced, seen, rows in zip(other, channels.seen, design.probed.reshape(2, -1), strict=True):
            assert len(set(rows) & set(range(32))) == 12
            replaced[..., rows, :] = seen[..., rows, :]
        again = solver.solve_problem(other, channels.problem, refine)
        for part in ("probed", "beams", "precoder"):
            np.testing.assert_allclose(getattr(again, part), getattr(design, part), atol=1e-12)


@pytest.mark.parametrize("name", ["model", "sbl-greedy-robust"])
def test_what_was_not_heard_does_not_tell_which_users_count(name):
    channels, solver = held(1), solver_for(name)
    design = solver.solve_problem(channels.seen, channels.problem)
    zeroed, rows = np.zeros_like(channels.seen), design.probed.ravel()
    zeroed[:, rows] = channels.seen[:, rows]
    np.testing.assert_array_equal(solver.solve_problem(zeroed, channels.problem).precoder, design.precoder)


@pytest.mark.parametrize("name", ["model", "nomp-greedy-robust"])
def test_with_slots_for_every_beam_it_is_the_problem_of_pilot_noise(name):
    h, solver = held(3, antennas=30).seen, solver_for(name)
    usual, probed = (solver.solve(h, 4, 25, pilot_snr_db=30, pilot_slots=slots) for slots in (None, 8))
    np.testing.assert_array_equal(probed.precoder, usual.precoder)
    assert usual.probed is None and sorted(probed.probed[0].ravel()) == [-1, -1, *range(30)]


@pytest.mark.parametrize("array", ["1x16", "4x4", "2x4x2"])
def test_sparse_bayesian_learning_equals_its_textbook_form(array):
    array, rows = AntennaArray.of(array), np.array([3, 8, 0, 13, 6, 9])
    y = np.random.default_rng(1).normal(size=(1, 6, 2, 2)) @ [1, 1j]
    heard = Heard(raylens.Problem(6, 20, pilot_snr_db=15, pilot_slots=1), array, rows, y)
    found, every = FLAT(heard, None, None), grid_of(array).atoms(np.arange(16))
    atoms, noise = every[rows], 10**-1.5
    for user in range(2):
        powers = np.full(atoms.shape[1], (np.mean(abs(y) ** 2) - noise) / np.mean(np.sum(atoms**2, axis=1)))
        for step in range(3):
            inverse = np.linalg.inv(atoms * powers @ atoms.T + noise * np.eye(6))
            match = abs(atoms.T @ inverse @ y[0, :, user]) ** 2
            precision = np.diag(atoms.T @ inverse @ atoms)
            if step < 2:
                powers = powers * np.maximum((match + 1e-9) / (precision + 1e-9), 0.01)
        covariance = every * powers @ every.T
        gain = covariance[:, rows] @ inverse
        np.testing.assert_allclose(found.mean[user, :, 0], gain @ y[0, :, user], atol=1e-3)
        np.testing.assert_allclose(found.variance[user], np.diag(covariance - gain @ covariance[rows]), 1e-2)


def test_listening_adaptively_and_for_longer_pays_and_learning_adds_to_it():
    few, more = (held(80, antennas=64, users=6, rf_chains=6, pilot_slots=slots) for slots in (3, 6))
    even, adaptive = (raylens.scheme(f"{rule}-sbl-greedy-robust") for rule in ("even", "variance"))
    assert 1.05 * mean_rate(even, few) < mean_rate(adaptive, few) < mean_rate(adaptive, more) / 1.05
    assert mean_rate(raylens.load(), few) > mean_rate(adaptive, few)


class Keeping(raylens.Solver):
    def choose(self, h, problem, refine):
        self.given = h
        return np.tile(np.arange(4), (len(h), 1)), np.full((len(h), 4, h.shape[2]), 0.1)


@pytest.mark.parametrize("more", [{}, {"users": 7, "schedule": True}])
def test_a_whole_scheme_is_given_the_heard_rows_and_no_estimate(more):
    channels, solver = held(1, **more), Keeping()
    design = solver.solve_problem(channels.seen, channels.problem)
    heard = np.isin(np.arange(32), design.probed)[:, None] * channels.seen[0]
    served = design.precoder[0].any(axis=0)
    np.testing.assert_array_equal(solver.given[0], heard[:, served])


def test_a_whole_scheme_is_scheduled_as_one_without_an_estimator():
    channels = held(20, users=12, schedule=True, pilot_slots=None, pilot_snr_db=8)
    ours, classical = (
        solver.pose(channels.seen[:, None], channels.problem).served.users
        for solver in (Keeping()._stages(False), raylens.scheme("greedy-zf").pipeline)
    )
    np.testing.assert_array_equal(ours, classical)


def test_a_prior_steers_the_probing_and_improves_the_belief():
    channels, pipeline = held(20, pilot_slots=1), raylens.scheme("sbl-greedy-robust").pipeline
    atoms = grid_of(AntennaArray(1, 32)).atoms(np.arange(32))
    prior = (abs(channels.true.mT @ atoms) ** 2 / 4 + 1e-4)[:, :, None, None]
    told, blind = (
        np.linalg.norm(
            pipeline.pose(channels.seen[:, None], channels.problem, one).served.belief.mean[:, 0]
            - channels.true
        )
        for one in (prior, None)
    )
    assert told < 0.7 * blind


def from_the_left(heard, posterior):
    return heard.unheard[: heard.problem.rf_chains]


def always_the_same(heard, posterior):
    return np.arange(heard.problem.rf_chains)


def test_a_users_rule_chooses_the_rows_and_may_not_repeat_one():
    channels = held(1)
    design = raylens.scheme(f"{__name__}:from_the_left-sbl-greedy-robust").solve_problem(
        channels.seen, channels.problem
    )
    assert design.probed.ravel().tolist() == list(range(12))
    with pytest.raises(raylens.InputError, match=r"4 different rows .* not been heard, not \[0, 1, 2, 3\]"):
        raylens.scheme(f"{__name__}:always_the_same-sbl-greedy-robust").solve_problem(
            channels.seen, channels.problem
        )


@pytest.mark.parametrize(
    "given", [{"pilot_slots": 2}, *({"pilot_slots": n, "pilot_snr_db": 20} for n in (0, 1.5))]
)
def test_bad_slots_are_refused(given):
    with pytest.raises(raylens.InputError, match="pilot_slots"):
        raylens.load().solve(held(1).seen, 4, 25, **given)


def test_a_scenario_with_slots_needs_a_pilot_snr():
    with pytest.raises(raylens.InputError, match=r"pilot_slots needs scenario\.pilot_snr_db"):
        Channels().check(Scenario(pilot_slots=2))


def test_each_slot_costs_a_symbol_for_each_user():
    assert Scenario(**SMALL, coherence_symbols=90).net(20.0) == pytest.approx(18)
    assert Scenario(**SMALL | {"pilot_slots": None}, coherence_symbols=48).net(20.0) == pytest.approx(10)
    assert Scenario(**SMALL, coherence_symbols=5).net(20.0) == 0
