"""Each formula that stands in both torch and numba gives the same result in the two."""

import numpy as np
import pytest
import torch
from untrained import in_torch

import raylens
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.link.lens import AntennaArray
from raylens.link.rates import noise_power, take_beams, user_rates
from raylens.networks.belief import BeliefNetwork
from raylens.networks.compiled_belief import CompiledBelief
from raylens.networks.evidence import Evidence, Guide
from raylens.networks.rates import sum_rates
from raylens.networks.weights import weights_of
from raylens.schemes.probing.heard import Heard
from raylens.schemes.probing.sbl import FLAT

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


@pytest.mark.parametrize(
    "array, delays", [("1x16", 1), ("4x5x2", 3), ("1x520", 2), ("1x1", 1), ("2x2", 1), ("6x1", 4)]
)
@pytest.mark.parametrize("few_rows", [False, True])
def test_the_belief(array, delays, few_rows):
    torch.manual_seed(0)
    network, array, rng = BeliefNetwork(), AntennaArray.of(array), np.random.default_rng(0)
    with torch.no_grad():
        for weights in network.parameters():
            weights += 0.05 * torch.randn_like(weights)
    rows = rng.permutation(array.size)[: min(-(-array.size // 2), 12)] if few_rows else np.arange(array.size)
    values = 3 * rng.normal(size=(delays, len(rows), 2, 2)) @ [1, 1j]
    heard = Heard(raylens.Problem(len(rows), 20, pilot_snr_db=0), array, rows, values)
    guide = Guide.of(heard, FLAT(heard, None, None)) if few_rows else None
    evidence = Evidence.of(values.transpose(2, 0, 1), rows, array, guide)
    tensors = Evidence(torch.tensor(evidence.seen), guide and Guide(*map(torch.tensor, evidence.guide)))
    for compiled, twin in zip(CompiledBelief(weights_of(network))(evidence), network(tensors), strict=True):
        np.testing.assert_allclose(compiled, twin.detach(), rtol=1e-3, atol=1e-4)


def test_the_rates(channels):
    h, precoder = channels(3, 5, 4), channels(3, 5, 4, seed=1)
    by_torch = sum_rates(torch.from_numpy(h), torch.from_numpy(precoder), torch.full((3,), 0.1))
    np.testing.assert_allclose(by_torch, user_rates(h, precoder, 0.1).sum(axis=1), rtol=1e-6)
