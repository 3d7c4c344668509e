"""One set of beams for several subcarriers."""

import itertools

import numpy as np
import pytest
from untrained import in_torch, untrained

import raylens
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.env.single import BeamSelectionEnv
from raylens.link.rates import user_rates

SMALL = {"antennas": 16, "users": 3, "rf_chains": 4, "snr_db": 20}
SOLVERS = {
    "shipped": raylens.load,
    "narrowband model": lambda: untrained({"scenario": SMALL}),
    "belief": lambda: untrained({"scenario": SMALL | {"pilot_snr_db": 20}}),
    "paper": lambda: untrained({"preset": "paper", "scenario": SMALL | {"subcarriers": 4}}),
    **{
        name: lambda name=name: raylens.scheme(name)
        for name in ("pdd", "centre-zf", "best-wmmse", "swap-rzf", "backward-robust", "fd-wmmse")
    },
}


def band(samples, **scenario):
    return (
        Channels()
        .held_out("test", Scenario(**SMALL | {"subcarriers": 5, "bandwidth": 8e9} | scenario), samples)
        .true
    )


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_gives_one_set_of_beams_and_a_precoder_for_each_subcarrier(name):
    solver, h = SOLVERS[name](), band(3)
    h[1, 2], h[2, :, :, 0] = 0, 0
    design, refined = (solver.solve(h, 4, 20, refine) for refine in (False, True))
    chains = 16 if name == "fd-wmmse" else 4
    assert design.beams.shape == (3, chains) and design.precoder.shape == (3, 5, chains, 3)
    for one in (design, refined):
        np.testing.assert_allclose(np.linalg.norm(one.precoder, axis=(2, 3)), 1)
        for n in range(3):
            each = [user_rates(h[n, f, one.beams[n]], one.precoder[n, f], 0.01) for f in range(5)]
            np.testing.assert_allclose([one.rates[n], one.rates_on(h, 20)[n]], [np.mean(each, axis=0)] * 2)
    assert (refined.sum_rate >= design.sum_rate).all()
    one, narrow = solver.solve(h[:, :1], 4, 20), solver.solve(h[:, 0], 4, 20)
    for ours, theirs in (
        (one.beams, narrow.beams),
        (one.precoder[:, 0], narrow.precoder),
        (one.rates, narrow.rates),
    ):
        np.testing.assert_array_equal(ours, theirs)


def test_the_baselines_follow_their_definitions():
    def beams(name):
        return raylens.scheme(f"{name}-rzf").solve(h, 4, 20).beams

    def logdet(rows):
        return np.linalg.slogdet(rows.conj().swapaxes(1, 2) @ rows + 0.03 * np.eye(3))[1].sum()

    h = band(4)
    np.testing.assert_array_equal(beams("centre"), raylens.scheme("greedy-rzf").solve(h[:, 2], 4, 20).beams)
    np.testing.assert_array_equal(beams("mm"), np.argsort(-(abs(h) ** 2).sum(axis=(1, 3)))[:, :4])
    for one, found in zip(h, beams("greedy"), strict=True):
        chosen = []
        for _ in range(4):
            chosen.append(
                max(set(range(16)) - set(chosen), key=lambda m, one=one: logdet(one[:, [*chosen, m]]))
            )
        assert list(found) == chosen


def test_the_search_finds_the_best_subset():
    h, every = band(4, antennas=8, rf_chains=3), raylens.scheme("fd-wmmse")
    rates = [every.solve(h[:, :, rows], 3, 20).sum_rate for rows in itertools.combinations(range(8), 3)]
    found = raylens.scheme("swap-wmmse").solve(h, 3, 20).sum_rate
    np.testing.assert_allclose(found, np.max(rates, axis=0), rtol=3e-3)


def test_the_shipped_model_keeps_up_with_greedy_and_far_outdoes_the_centres_choice():
    h = band(12, antennas=256, users=8, rf_chains=16, subcarriers=8, bandwidth=2e9)
    solvers = raylens.load(), *map(raylens.scheme, ("greedy-wmmse", "centre-wmmse"))
    model, greedy, centre = (solver.solve(h, 16, 30).sum_rate.mean() for solver in solvers)
    assert model > 0.998 * greedy and model > 1.1 * centre


def test_the_shipped_model_leaves_only_an_exact_band_to_backward():
    h, model = band(6, antennas=64, users=8, rf_chains=12, subcarriers=4, bandwidth=2e9), raylens.load()
    classical = raylens.scheme("backward-wmmse").solve(h, 12, 30)
    np.testing.assert_array_equal(model.solve(h, 12, 30).beams, classical.beams)
    assert (np.sort(model.solve(h, 12, 30, pilot_snr_db=20).beams) != np.sort(classical.beams)).any()


def test_a_thousand_subcarriers_get_the_beams_of_a_sample_of_them():
    h, model = band(1, subcarriers=1024), raylens.load()
    design = model.solve(h, 4, 20)
    assert design.precoder.shape == (1, 1024, 4, 3)
    np.testing.assert_array_equal(design.beams, model.solve(h[:, 16::32], 4, 20).beams)


def test_the_env_pays_the_bands_mean_sum_rate():
    class Kept(Channels):
        def episode(self, rng, settings):
            self.last = super().episode(rng, settings)
            return self.last

    env = BeamSelectionEnv(channels=(kept := Kept()), subcarriers=5, bandwidth=8e9, **SMALL)
    env.reset(seed=0)
    *_, (*_, info) = (env.step(action) for action in (0, 2, 5, 1))
    design = raylens.scheme("fd-robust").solve(kept.last.true[:, :, info["beams"]], 4, 20)
    assert info["sum_rate"] == pytest.approx(design.sum_rate[0], rel=2e-3)


def test_the_compiled_selector_is_the_one_that_trains():
    model, h = untrained({"scenario": SMALL | {"subcarriers": 5}}), band(5)
    twin = in_torch(model)
    np.testing.assert_array_equal(model.solve(h, 4, 20).beams, twin.solve(h, 4, 20).beams)


def test_a_fault_names_its_subcarrier():
    h = band(2)
    h[1, 3, 7, 2] = np.nan
    with pytest.raises(raylens.InputError, match="sample 1, subcarrier 3, beam 7, user 2"):
        raylens.load().solve(h, 4, 20)
