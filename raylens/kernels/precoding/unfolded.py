"""The default precoder, compiled.

Its twin in torch, `raylens.networks.unfolded`, explains it and trains the weights.
tests/model/test_twins.py ties the two.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import error_matrix, gram, power, take_rows
from raylens.kernels.precoding.duality import (
    USELESS,
    Uplink,
    downlink_precoder,
    equal_powers,
    margins,
    rescale,
    sum_rate,
)

# What a layer sees of a user. OFF_ is about the gain from switching the user off; see `Margins`.
USER_FEATURES = 11
SLOPE_RATIO, POWER, ERROR, RATE = range(4)
OFF_GAIN, OFF_LEAD, OFF_GAP, RIVALRY, PRICE, OFF_PAYS, OFF_PAYS_MOST = range(4, USER_FEATURES)


class PrecoderWeights(NamedTuple):
    hidden: np.ndarray  # (layers, width, features)
    bias: np.ndarray  # (layers, width)
    output: np.ndarray  # (layers, width + features)


@kernel
def unfolded_powers(g: np.ndarray, weights: PrecoderWeights) -> Uplink:
    """The dual uplink's powers and their E. g: the Gram matrix of the chosen beams, over σ²."""
    hidden, bias, output = weights
    users, width = len(g), hidden.shape[1]
    powers = equal_powers(g)
    count = 0
    for k in range(users):
        count += g[k, k].real > 0.0
    x = np.empty(USER_FEATURES)
    for layer in range(len(hidden)):
        errors = error_matrix(g, powers)
        slopes, gains, rivals, price = margins(errors, powers)
        best, worst = -1e3, 0
        for k in range(users):
            if g[k, k].real > 0.0 and gains[k] > best:
                best, worst = gains[k], k
        for k in range(users):
            if not g[k, k].real > 0.0 or (k == worst and best > USELESS):
                powers[k] = 0.0
                continue
            own, spent, rival = errors[k, k].real, price * powers[k], rivals[k]
            lead = gains[k] - gains[rival]
            x[SLOPE_RATIO] = min(max(np.log((slopes[k] + 1e-12) / (spent + 1e-12)), -3.0), 3.0)
            x[POWER] = max(np.log(powers[k] * count), -8.0) / 4
            x[ERROR] = own
            x[RATE] = -np.log(own) / 4
            x[OFF_GAIN] = min(max(gains[k], -2.0), 2.0)
            x[OFF_LEAD] = min(max(lead, -2.0), 2.0)
            x[OFF_GAP] = max(gains[k] - best, -2.0)
            x[RIVALRY] = power(errors[k, rival]) / (own * errors[rival, rival].real) if rival != k else 0.0
            x[PRICE] = price / count
            x[OFF_PAYS] = min(max(8 * gains[k], 0.0), 1.0)
            x[OFF_PAYS_MOST] = x[OFF_PAYS] if lead > 0.0 else 0.0
            correction = 0.0
            for i in range(USER_FEATURES):
                correction += output[layer, width + i] * x[i]
            for j in range(width):
                unit = float(bias[layer, j])
                for i in range(USER_FEATURES):
                    unit += hidden[layer, j, i] * x[i]
                correction += output[layer, j] * max(unit, 0.0)
            sinr = max(1.0 / own - 1.0, 0.0)
            step = (sinr + 1e-12) / (max(sinr - slopes[k], 0.0) + spent + 1e-12)
            powers[k] *= step * step * np.exp(min(max(2 * correction, -20.0), 20.0))
        rescale(powers)
    return Uplink(powers, error_matrix(g, powers))


@kernel
def unfolded_precoder(h: np.ndarray, beams: np.ndarray, noise: float, weights: PrecoderWeights) -> np.ndarray:
    """The default precoder on some rows of h, (beams, users). Returns (rf_chains, users)."""
    scaled = take_rows(h, beams, noise**-0.5)
    powers, errors = unfolded_powers(gram(scaled), weights)
    return downlink_precoder(scaled, powers, errors)


@kernel
def unfolded_sum_rates(selected: np.ndarray, noise: np.ndarray, weights: PrecoderWeights) -> np.ndarray:
    """In bit/s/Hz. selected: (samples, rf_chains, users), maybe padded with zeros. noise: (samples,)."""
    samples, rf_chains, _ = selected.shape
    rates = np.empty(samples)
    for n in range(samples):
        users = 1
        for i in range(rf_chains):
            for k in range(users, selected.shape[2]):
                users = k + 1 if power(selected[n, i, k]) > 0.0 else users
        scaled, scale = np.empty((rf_chains, users), np.complex128), 1.0 / np.sqrt(noise[n])
        for i in range(rf_chains):
            for k in range(users):
                scaled[i, k] = selected[n, i, k] * scale
        rates[n] = sum_rate(unfolded_powers(gram(scaled), weights).errors) / np.log(2.0)
    return rates
