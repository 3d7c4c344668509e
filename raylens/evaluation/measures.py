"""What this literature reports beside the rate: energy efficiency, bit errors and the rate that survives."""

import numpy as np

from raylens.channels.sets import ChannelSet
from raylens.link.belief import Belief
from raylens.link.rates import sinr
from raylens.link.simulator import theoretical_bit_error_rate
from raylens.schemes.batches import as_batch
from raylens.schemes.design import Design

TRANSMIT_POWER, CHAIN_POWER = 32e-3, 34.4e-3  # in W


def power_drawn(rf_chains: int) -> float:
    """P + N_RF · P_RF, in W. The energy efficiency is the sum-rate over it."""
    return TRANSMIT_POWER + rf_chains * CHAIN_POWER


def bit_error_rates(channels: ChannelSet, design: Design) -> np.ndarray:
    """Of uncoded QPSK on the true channels, with the interference taken for Gaussian noise, (samples,).

    It is the mean over subcarriers and users. Only a user who is not scheduled is left out.
    """
    precoder = as_batch(design.precoder)
    rows = Belief(as_batch(channels.true)).take(design.beams).mean
    errors = theoretical_bit_error_rate(sinr(rows, precoder, channels.problem.noise), "qpsk")
    if not channels.scenario.schedule:
        return errors.mean(axis=(1, 2))
    scheduled = precoder.any(axis=2)
    return (errors * scheduled).sum(axis=(1, 2)) / np.maximum(scheduled.sum(axis=(1, 2)), 1)


def surviving_rates(believed: Belief, true: np.ndarray, precoder: np.ndarray, noise: float) -> np.ndarray:
    """The sum-rate that arrives when each user's modulation is chosen from the belief, (samples,).

    A user is sent b = ⌊log₂(1 + γ)⌋ bits a symbol, where γ is the SINR on the belief's mean, with the power
    that its errors let through counted as noise. The user gets them all if the true SINR allows b, or none.

    Args:
        believed: About the chosen rows, (samples, subcarriers, rf_chains, users).
        true: The same rows of the true channels.
        precoder: Of the same shape.
        noise: σ², against a transmit power of 1.
    """
    mean, direction, variance = believed
    gains = np.abs(mean.conj().swapaxes(-1, -2) @ precoder) ** 2
    signal = np.einsum("...kk->...k", gains)
    disturbance = noise + (gains * (1 - np.eye(gains.shape[-1]))).sum(axis=-1)
    if direction is not None:
        disturbance += (np.abs(direction.conj().swapaxes(-1, -2) @ precoder) ** 2).sum(axis=-1)
    if variance is not None:
        disturbance += (variance * (np.abs(precoder) ** 2).sum(axis=-1, keepdims=True)).sum(axis=-2)
    sent, allowed = (
        np.floor(np.log2(1 + ratio)) for ratio in (signal / disturbance, sinr(true, precoder, noise))
    )
    return np.where(sent <= allowed, sent, 0.0).mean(axis=1).sum(axis=-1)
