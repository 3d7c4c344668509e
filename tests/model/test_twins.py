"""Each formula that stands in both torch and numba gives the same result in the two."""

import numpy as np
import pytest
import torch

import raylens
from raylens.link.rates import noise_power, take_beams
from raylens.model import Model
from raylens.networks.precoders import trainable_precoder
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
