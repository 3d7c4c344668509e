"""Each formula that stands in both torch and numba gives the same result in the two."""

import numpy as np
import pytest
import torch
from raylens.env.beliefs import believed_candidates

import raylens
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.kernels.estimation.features import Evidence
from raylens.link.rates import noise_power, take_beams, user_rates
from raylens.model import Model
from raylens.networks.precoders import trainable_precoder
from raylens.networks.rates import sum_rates
from raylens.networks.weights import built_from

SIZES = pytest.mark.parametrize("antennas, users, rf_chains, snr_db", [(256, 20, 20, 40), (32, 12, 16, 15)])


@SIZES
def test_the_q_network(channels, antennas, users, rf_chains, snr_db):
    model, h = raylens.load(), channels(20, antennas, users)
    by_torch = Model(model.settings, model.selector_weights, model.precoder_weights, compiled=False)
    one, other = (twin.solve(h, rf_chains, snr_db) for twin in (model, by_torch))
    # Single precision may order two nearly equal beams differently.
    assert (one.beams == other.beams).all(axis=1).mean() >= 0.9
    np.testing.assert_allclose(one.sum_rate, other.sum_rate, rtol=2e-3)


@SIZES
def test_the_unfolded_precoder(channels, antennas, users, rf_chains, snr_db):
    model, h = raylens.load(), channels(20, antennas, users)
    design = model.solve(h, rf_chains, snr_db)
    precoder = built_from(lambda: trainable_precoder(model.settings), model.precoder_weights)
    noise = torch.full((20,), noise_power(snr_db), dtype=torch.float64)
    with torch.no_grad():
        uplink = precoder.sum_rate(torch.from_numpy(take_beams(h, design.beams)), noise)
    np.testing.assert_allclose(design.sum_rate, uplink, rtol=1e-5)


ERRORS = [{"angular_error": 0.04}, {"pilot_snr_db": 20}]


@pytest.mark.parametrize("error", ERRORS)
def test_the_q_network_under_a_belief(error):
    model, held = (
        raylens.load().under_error,
        Channels().held_out("test", Scenario(antennas=64, users=8, rf_chains=10, **error), 20),
    )
    by_torch = Model(model.settings, model.selector_weights, model.precoder_weights, compiled=False)
    one, other = (twin.solve_problem(held.seen, held.problem) for twin in (model, by_torch))
    assert (one.beams == other.beams).all(axis=1).mean() >= 0.9


@pytest.mark.parametrize("error", ERRORS)
def test_the_belief_its_precoder_and_the_sum_rate_also_with_padding(error):
    model, held = (
        raylens.load().under_error,
        Channels().held_out("test", Scenario(antennas=64, users=8, rf_chains=10, **error), 5),
    )
    network, problem = (
        built_from(lambda: trainable_precoder(model.settings), model.precoder_weights),
        held.problem,
    )
    noise = torch.tensor([problem.noise], dtype=torch.float64)
    for seen, true in zip(held.seen, held.true, strict=True):
        found = believed_candidates(seen, problem, 10, "leverage", model.precoder)
        compiled, rows = (
            model.precoder.precode_belief(found.belief, problem.noise),
            true[found.shortlist.beams],
        )
        padded = Evidence(
            *(np.pad(part, [(0, 3), (0, 2), (0, 0)][: part.ndim])[None] for part in found.evidence)
        )
        with torch.no_grad():
            by_torch = network(padded, noise)[:, :10, :8]
        np.testing.assert_allclose(by_torch[0], compiled, atol=1e-4)
        rate = sum_rates(torch.from_numpy(rows[None]), by_torch, noise).item()
        assert rate == pytest.approx(user_rates(rows, compiled, problem.noise).sum(), rel=1e-4)
