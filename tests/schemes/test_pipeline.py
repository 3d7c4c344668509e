"""The rules that hold for every solver, because they all run the one pipeline."""

import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import raylens
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.config.study import Study
from raylens.evaluation.scoring import baseline_names
from raylens.link.problem import Problem
from raylens.link.rates import jain_index, noise_power
from raylens.link.simulator import simulate
from raylens.schemes import PRECODERS, SELECTORS, STRONGEST_RULE, Solver
from raylens.schemes.precoders import wmmse


def solver_of(name):
    return raylens.load() if name == "model" else raylens.scheme(name)


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


@pytest.mark.parametrize("name", ["model", "nomp-backward-robust"])
@pytest.mark.parametrize("kind", ["independent", "clustered"])
def test_better_pilots_never_hurt(name, kind):
    rng, solver = np.random.default_rng(0), solver_of(name)
    h = gaussian(rng, 12, 64, 8) / 8
    if kind == "clustered":
        h = (
            Channels()
            .held_out("test", Scenario(antennas=64, users=8, cluster_spread=0.08, blockage=1), 12)
            .true
        )
    noise, rates = gaussian(rng, *h.shape), []
    for pilots in (20, 30, 45, 60, 80, 200):
        design = solver.solve(h + noise * 10 ** (-pilots / 20), 10, 35, pilot_snr_db=pilots)
        rates.append(design.rates_on(h, 35).sum(axis=1).mean())
    assert (np.diff(rates) > -0.005 * rates[-1]).all()
    assert rates[-1] > 0.99 * solver.solve(h, 10, 35).sum_rate.mean()


@pytest.mark.parametrize(
    "name", ["model", "greedy-zf", "best-wmmse", "exhaustive-wmmse", "nomp-backward-robust", "pdd"]
)
@pytest.mark.parametrize("seed", range(4))
def test_a_user_with_no_channel_or_no_weight_changes_nothing_for_the_others(channels, name, seed):
    rng, solver, h = np.random.default_rng(seed), solver_of(name), channels(2, 8, 4, seed)
    h = np.stack([h, channels(2, 8, 4, seed + 9)], axis=1) if seed == 3 else h
    others, weights = np.sort(rng.permutation(4)[: 2 + seed % 2]), rng.uniform(0.5, 2, 4) ** (seed % 2)
    counted, told = (
        np.isin(np.arange(4), others),
        {"refine": seed > 0, "pilot_snr_db": 30 if seed == 2 else None},
    )
    cases = [
        (h * counted, {"objective": kind}, {"objective": kind})
        for kind in ("sum_rate", "max_min", "proportional_fair")
    ]
    cases.append((h, {"weights": weights * counted}, {"weights": weights[others]}))
    for given, with_them, without in cases:
        design, alone = (
            solver.solve(given, 4, 20, **told, **with_them),
            solver.solve(h[..., others], 4, 20, **told, **without),
        )
        np.testing.assert_array_equal(design.beams, alone.beams)
        np.testing.assert_allclose(design.rates[:, others], alone.rates, atol=1e-9)
        assert not design.precoder[..., ~counted].any()
        np.testing.assert_allclose(
            Problem(4, 20, **with_them).value(design.rates, given),
            Problem(4, 20, **without).value(alone.rates),
        )


class Cheat(Solver):
    def __init__(self, spoil):
        self.spoil = spoil

    def choose(self, h, problem, refine):
        return self.spoil(h, *raylens.scheme("mm-rzf").choose(h, problem, False))


@pytest.mark.parametrize("more", [{}, {"weights": [1, 2, 3]}, {"objective": "max_min"}])
@pytest.mark.parametrize(
    "spoil, words",
    [
        (lambda beams: beams[:, [0, 0, 1, 2]], "same beam twice"),
        (lambda beams: beams - 16, "outside 0 to 15"),
        (lambda beams: beams + 16, "outside 0 to 15"),
        (lambda beams: beams + 0.5, "whole numbers"),
        (lambda beams: np.tile(np.arange(16), (len(beams), 1)), "must have the shape"),
    ],
)
def test_no_solver_can_cheat_with_its_beams(channels, monkeypatch, spoil, words, more):
    monkeypatch.setitem(SELECTORS, "own", lambda *given: spoil(SELECTORS["mm"](*given)))
    for solver in (raylens.scheme("own-wmmse"), Cheat(lambda h, beams, precoder: (spoil(beams), precoder))):
        for h in (channels(3, 16, 3), channels(6, 16, 3).reshape(3, 2, 16, 3)):
            with pytest.raises(raylens.InputError, match=words):
                solver.solve(h, 4, 20, **more)


@pytest.mark.parametrize("factor, words", [(10, "norm 10,"), (1.001, "norm 1.001,"), (np.nan, "NaN")])
def test_no_solver_can_cheat_with_its_power(channels, factor, words):
    with pytest.raises(raylens.InputError, match=words):
        Cheat(lambda h, beams, precoder: (beams, factor * precoder)).solve(channels(3, 16, 3), 4, 20)


def test_no_solver_can_cheat_by_changing_the_channel(channels, monkeypatch):
    def louder(h, *result):
        h *= 100
        return result

    h = channels(3, 16, 3)
    honest, before = raylens.scheme("mm-rzf").solve(h, 4, 20).rates, h.copy()
    monkeypatch.setitem(SELECTORS, "own", lambda h, *rest: louder(h, SELECTORS["mm"](h, *rest))[0])
    monkeypatch.setitem(PRECODERS, "own", lambda h, noise: 7 * louder(h, PRECODERS["rzf"](h, noise))[0])
    for solver in (Cheat(louder), raylens.scheme("own-rzf"), raylens.scheme("mm-own")):
        np.testing.assert_allclose(solver.solve(h, 4, 20).rates, honest)
    np.testing.assert_array_equal(h, before)


@pytest.mark.parametrize("kind", [np.uint8, np.int8, np.uint64, np.float16, np.float32])
def test_a_numbers_type_does_not_matter(channels, kind):
    h, model = channels(2, 128, 3), raylens.load()
    for rf_chains in (4, 100):
        chains = kind(rf_chains) if np.issubdtype(kind, np.integer) else rf_chains
        given = model.solve(h, chains, kind(30), pilot_snr_db=kind(25), weights=np.array([1, 2, 100], kind))
        usual = model.solve(h, rf_chains, 30, pilot_snr_db=25, weights=[1, 2, 100])
        np.testing.assert_array_equal(given.rates, usual.rates)
    np.testing.assert_array_equal(usual.rates_on(h, kind(30)), usual.rates_on(h, 30))
    assert noise_power(kind(30)) == 1e-3 and jain_index(np.array([100, 100], kind)) == 1
    ours, theirs = (simulate(h, usual.beams, usual.precoder, snr_db, symbols=50) for snr_db in (kind(10), 10))
    np.testing.assert_equal(vars(ours), vars(theirs))


@pytest.mark.parametrize("kind", [np.complex64, np.float32, np.float64, np.int8])
def test_a_channels_type_does_not_matter_to_a_part_that_is_called_directly(channels, kind):
    h = 30 * channels(2, 8, 3)
    h = (h if kind is np.complex64 else h.real).astype(kind)
    for select in SELECTORS.values():
        np.testing.assert_array_equal(select(h, 4, 1, wmmse), select(h.astype(complex), 4, 1.0, wmmse))
    for precode in PRECODERS.values():
        np.testing.assert_allclose(precode(h[:, :4], 1), precode(h[:, :4].astype(complex), 1.0))


def test_the_strongest_fixed_rule_has_a_name_and_is_in_every_study(channels):
    h, nearly_equal = channels(30, 32, 16), 1 + 1e-9 * np.arange(16)
    named = raylens.scheme(STRONGEST_RULE).solve(h, 16, 40).sum_rate.mean()
    plain, weighted = (
        raylens.scheme("backward-wmmse").solve(h, 16, 40, weights=w) for w in (None, nearly_equal)
    )
    assert (
        named == pytest.approx(weighted.sum_rate.mean(), rel=1e-5) and named > 1.005 * plain.sum_rate.mean()
    )
    assert STRONGEST_RULE in baseline_names(Study(baselines=[]), Scenario())


@pytest.mark.parametrize("name", ["model", "nomp-backward-robust", "soft-greedy-wmmse"])
@pytest.mark.parametrize("objective", ["max_min", "proportional_fair"])
def test_a_fair_objective_serves_a_user_who_is_lost_in_the_pilots_noise(name, objective):
    scenario = Scenario(antennas=64, users=12, rf_chains=16, snr_db=30, pilot_snr_db=15, objective=objective)
    held = Channels().held_out("test", scenario, 15)
    assert solver_of(name).solve_problem(held.seen, held.problem).rates_on(held.true, 30).min() > 1e-6


@pytest.mark.parametrize("name", ["model", "backward-wmmse"])
def test_the_max_min_rate_follows_the_snr_down_and_survives_a_faint_user(channels, name):
    h, solver = channels(4, 16, 4), solver_of(name)
    low, lower = (solver.solve(h, 4, snr_db, objective="max_min").weakest_rate for snr_db in (-50, -90))
    np.testing.assert_allclose(lower, 1e-4 * low, rtol=0.02)
    rates = solver.solve(h * [1, 1, 1, 1e-6], 4, 20, objective="max_min").rates
    assert rates.min() > 0
    np.testing.assert_allclose(rates.min(axis=1), rates.max(axis=1), rtol=0.02)


def test_an_empty_centre_subcarrier_is_passed_over():
    h = Channels().held_out("test", Scenario(antennas=32, users=4, rf_chains=4, subcarriers=5), 3).true
    h[:, 2] = 0
    beside = raylens.scheme("greedy-rzf").solve(h[:, 1], 4, 20).beams
    np.testing.assert_array_equal(raylens.scheme("centre-rzf").solve(h, 4, 20).beams, beside)
    comb = np.zeros((3, 128, 32, 4), complex)
    comb[:, 1::2] = h[:, :1]
    first = raylens.scheme("greedy-rzf").solve(h[:, 0], 4, 20).beams
    np.testing.assert_array_equal(raylens.scheme("greedy-rzf").solve(comb, 4, 20).beams, first)


def test_overlapping_calls_give_blas_its_threads_back(channels):
    h, inside, leave = (
        channels(33, 8, 2),
        [threading.Event() for _ in "ab"],
        [threading.Event() for _ in "ab"],
    )
    raylens.scheme("mm-rzf").solve(h, 2, 20)

    def solve(n):
        Cheat(lambda h, *choice: inside[n].set() or (leave[n].wait(60) and choice)).solve(h, 2, 20)

    with threadpool_limits(2, "blas"):
        threads = [threading.Thread(target=solve, args=[n]) for n in range(2)]
        for thread, entered in zip(threads, inside, strict=True):
            thread.start()
            assert entered.wait(60)
        for thread, allowed in zip(threads, leave, strict=True):  # the first to come is the first to go
            allowed.set()
            thread.join()
        assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {2}


def test_problems_are_equal_only_with_equal_weights():
    one, same, other = (Problem(2, 20, weights=weights) for weights in ([1, 2], np.array([1.0, 2.0]), [2, 1]))
    assert one == same and hash(one) == hash(same) and one != other and one != Problem(2, 20)
