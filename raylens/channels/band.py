"""Paths across a band. Delays turn their phases, and their directions drift, which is called squint."""

import numpy as np

from raylens.channels.clusters import RAYS
from raylens.channels.planar import beamspace_on_array
from raylens.config.settings import Scenario
from raylens.link.lens import AntennaArray


def subcarrier_frequencies(subcarriers: int, bandwidth: float) -> np.ndarray:
    """In Hz from the carrier: subcarrier n of N lies at (n − ⌊N/2⌋) / N of the bandwidth."""
    return (np.arange(subcarriers) - subcarriers // 2) * bandwidth / subcarriers


def draw_delays(rng: np.random.Generator, scenario: Scenario, shape: tuple[int, ...]) -> np.ndarray:
    """0 for the line of sight, and exponential for each scattered path or whole cluster. In seconds."""
    delays = rng.exponential(scenario.delay_spread, shape)
    if scenario.cluster_spread:
        delays[..., 1:] = delays[..., 1 + np.arange(shape[-1] - 1) // RAYS * RAYS]
    delays[..., 0] = 0
    return delays


def across_band(
    array: AntennaArray,
    frequencies: np.ndarray,
    carrier: float,
    delays: np.ndarray,
    gains: np.ndarray,
    directions: np.ndarray,
    vertical: np.ndarray,
    polarisation: np.ndarray | None = None,
) -> np.ndarray:
    """Channels on every subcarrier: h_k(f) = U Σ_l ρ_kl exp(2πj f τ_kl) a((1 + f / f_c) φ_kl).

    The antennas are half a wavelength apart at the carrier f_c, and the lens U is the same for every f.
    The sign of the delay is that of y = Hᴴx.

    Args:
        array: The antennas.
        frequencies: f, in Hz from the carrier, (subcarriers,).
        carrier: f_c, in Hz.
        delays: τ, in seconds, (samples, users, paths). The other arguments are those of `beamspace_on_array`.

    Returns:
        Channels, (samples, subcarriers, beams, users).
    """
    h = np.empty((len(gains), len(frequencies), array.size, gains.shape[1]), np.complex128)
    for n, frequency in enumerate(frequencies):
        # A generated direction may lie beyond ±½, and then drifts as the real one that it stands for.
        across, up = (phi + (phi - np.round(phi)) * frequency / carrier for phi in (directions, vertical))
        turned = gains * np.exp(2j * np.pi * frequency * delays)
        h[:, n] = beamspace_on_array(array, turned, across, up, polarisation)
    return h
