"""With a stated error, a design's rates are those to expect on the real link."""

import dataclasses
import pickle

import numpy as np
import pytest

import raylens
from raylens import InputError, Problem
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.link.rates import sinr, take_beams

SIZE = {"antennas": 64, "users": 12, "rf_chains": 16, "snr_db": 30}
CLUSTERED = {"paths": 6, "scatter_power": 0.3, "cluster_spread": 0.05, "blockage": 0.3}


def drawn(samples, **changes):
    return Channels().held_out("test", Scenario(**SIZE | CLUSTERED | changes), samples)


@pytest.mark.parametrize(
    "samples, changes",
    [
        (20, {"pilot_snr_db": 20}),
        (8, {"pilot_snr_db": 20, "angular_error": 0.04}),
        (8, {"pilot_snr_db": 20, "rows": 4, "polarisations": 2}),
        (3, {"pilot_snr_db": 20, "subcarriers": 4}),
        (3, {"pilot_snr_db": 20, "antennas": 288, "rows": 4}),
    ],
)
def test_rates_foretell_the_real_ones_and_their_order(samples, changes):
    held = drawn(samples, **changes)
    solvers = raylens.scheme("greedy-wmmse"), raylens.scheme("nomp-greedy-robust"), raylens.load()
    designs = [solver.solve_problem(held.seen, held.problem) for solver in solvers]
    expected = [design.sum_rate.mean() for design in designs]
    real = [design.rates_on(held.true, 30).sum(axis=1).mean() for design in designs]
    np.testing.assert_allclose(expected, real, rtol=0.12)
    assert np.argsort(expected).tolist() == np.argsort(real).tolist()


def test_an_angular_error_lowers_the_rates_as_it_does_the_links():
    held = Channels().held_out("test", Scenario(**SIZE | {"snr_db": 40, "angular_error": 0.04}), 10)
    design = raylens.scheme("greedy-wmmse").solve_problem(held.seen, held.problem)
    assert design.rates.mean() == pytest.approx(design.rates_on(held.true, 40).mean(), rel=0.05)


def test_only_the_rows_that_were_heard_count():
    held, solver = drawn(20, pilot_snr_db=25, pilot_slots=2), raylens.scheme("even-sbl-greedy-robust")
    design = solver.solve_problem(held.seen, held.problem)
    assert design.rates.mean() == pytest.approx(design.rates_on(held.true, 30).mean(), rel=0.12)
    altered = held.seen.copy()
    altered[:, np.setdiff1d(np.arange(64), design.probed)] = 1
    np.testing.assert_array_equal(solver.solve_problem(altered, held.problem).rates, design.rates)


def test_the_rates_depend_on_the_design_and_not_on_who_made_it_or_when_they_are_read():
    held = drawn(3, pilot_snr_db=20)
    solver, h = raylens.scheme("nomp-greedy-robust"), held.seen.copy()
    first, later = (solver.solve_problem(h, held.problem) for _ in range(2))
    rates = first.rates

    class Reversed(raylens.schemes.Solver):
        def choose(self, h, problem, refine):
            return first.beams[:, ::-1], first.precoder[:, ::-1]

    np.testing.assert_allclose(Reversed().solve_problem(h, held.problem).rates, rates)
    np.testing.assert_allclose(solver.solve_problem(h[1], held.problem).rates, rates[1])
    h[:], later.precoder[:] = 0, 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(later)).rates, rates)
    np.testing.assert_array_equal(dataclasses.asdict(later)["rates"], rates)
    assert later.rates is later.rates and not np.allclose(rates, first.rates_on(held.seen, 30), rtol=0.05)


def test_nothing_is_worked_out_before_the_rates_are_read(monkeypatch):
    held = drawn(2, pilot_snr_db=20)
    monkeypatch.setattr("raylens.schemes.expected.common_belief", None)
    design = raylens.scheme("greedy-wmmse").solve_problem(held.seen, held.problem)
    assert design.rates_on(held.true, 30).any()
    with pytest.raises(TypeError):
        _ = design.rates


@pytest.mark.parametrize("pilot_snr_db", [70, 140])
@pytest.mark.parametrize("shape", [{}, {"rows": 8}, {"subcarriers": 2}])
def test_nearly_clean_pilots_give_the_rates_over_the_given_channel(pilot_snr_db, shape):
    held, snr_db = drawn(2, **shape), pilot_snr_db - 40
    problem = held.problem.but(snr_db=snr_db, pilot_snr_db=pilot_snr_db)
    design = raylens.scheme("greedy-rzf").solve_problem(held.true, problem)
    np.testing.assert_allclose(design.rates, design.rates_on(held.true, snr_db), atol=0.02)


def test_rates_over_channels_of_another_shape_are_refused():
    h, band = drawn(3).true, drawn(3, subcarriers=3).true
    design, wide = (raylens.scheme("greedy-rzf").solve(one, 16, 30) for one in (h, band))
    single = raylens.scheme("greedy-rzf").solve(h[0], 16, 30)
    wrong = [(design, other) for other in (h[:1], h[0], h[:2], h[..., :1], h[:, :16], band)]
    wrong += [(wide, other) for other in (band[:1], band[:, :1], h)] + [(single, h)]
    for own, other in wrong:
        with pytest.raises(InputError, match="the shape that was solved"):
            own.rates_on(other, 30)
    with pytest.raises(InputError, match="the shape that was solved"):
        Problem(16, 30).rates(h[:1], design.beams, design.precoder)
    with pytest.raises(InputError, match="are not of channels"):
        take_beams(h[:1], design.beams)
    with pytest.raises(InputError, match="is not for rows"):
        sinr(h[:1, :16], design.precoder, 1.0)
