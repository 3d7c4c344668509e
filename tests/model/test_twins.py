"""Each formula that stands in both torch and numba gives the same result in the two."""

import numpy as np
import pytest
import torch
from untrained import in_torch

import raylens
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.kernels.estimation.features import Entries
from raylens.link.rates import noise_power, take_beams, user_rates
from raylens.networks.rates import sum_rates
from raylens.networks.robust import robust_precoder

SIZES = pytest.mark.parametrize("antennas, users, rf_chains, snr_db", [(256, 20, 20, 40), (32, 12, 16, 15)])


@SIZES
def test_the_q_network(channels, antennas, users, rf_chains, snr_db):
    model, h = raylens.load(), channels(20, antennas, users)
    by_torch = in_torch(model)
    one, other = (twin.solve(h, rf_chains, snr_db) for twin in (model, by_torch))
    # Single precision may order two nearly equal beams differently.
    assert (one.beams == other.beams).all(axis=1).mean() >= 0.9
    np.testing.assert_allclose(one.sum_rate, other.sum_rate, rtol=2e-3)


@SIZES
def test_the_unfolded_precoder(channels, antennas, users, rf_chains, snr_db):
    model, h = raylens.load(), channels(20, antennas, users)
    design = model.solve(h, rf_chains, snr_db)
    precoder = model.parts["precode"].network
    noise = torch.full((20,), noise_power(snr_db), dtype=torch.float64)
    with torch.no_grad():
        uplink = precoder.sum_rate(torch.from_numpy(take_beams(h, design.beams)), noise)
    np.testing.assert_allclose(design.sum_rate, uplink, rtol=1e-5)


ERRORS = [{"angular_error": 0.04}, {"pilot_snr_db": 20}]


@pytest.mark.parametrize("error", ERRORS)
def test_the_q_network_under_a_belief(error):
    model, held = (
        raylens.load(),
        Channels().held_out("test", Scenario(antennas=64, users=8, rf_chains=10, **error), 20),
    )
    by_torch = in_torch(model)
    one, other = (twin.solve_problem(held.seen, held.problem) for twin in (model, by_torch))
    assert (one.beams == other.beams).all(axis=1).mean() >= 0.9


@pytest.mark.parametrize("error", ERRORS)
def test_the_belief_its_precoder_and_the_sum_rate_also_with_padding(error):
    model, held = (
        raylens.load(),
        Channels().held_out("test", Scenario(antennas=64, users=8, rf_chains=10, **error), 5),
    )
    belief, problem = model.parts["estimate"], held.problem
    noise, weights = torch.tensor([problem.noise], dtype=torch.float64), torch.ones(1, 10).double()
    for seen, true in zip(held.seen, held.true, strict=True):
        beams = np.argsort(-np.linalg.norm(seen, axis=1))[:10]
        measurement = belief.measure(seen[None], problem)
        [[compiled]] = model.pipeline.precode(raylens.Belief.stacked([measurement.take(beams)]), problem)
        padding = [(0, 0), (0, 3), (0, 2), (0, 0)]
        padded = Entries(*(np.pad(part, padding[: part.ndim]) for part in measurement.entries(beams)))
        with torch.no_grad():
            believed = belief.network.believe(padded)
            by_torch = robust_precoder(*believed, noise, weights, model.settings.precoder.layers)[:, :10, :8]
        np.testing.assert_allclose(by_torch[0], compiled, atol=1e-4)
        rate = sum_rates(torch.from_numpy(true[None, beams]), by_torch, noise).item()
        assert rate == pytest.approx(user_rates(true[beams], compiled, problem.noise).sum(), rel=1e-4)
