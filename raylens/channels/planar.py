"""Plane waves on planar and dual-polarised arrays."""

import numpy as np

from raylens.channels.clusters import RAYS
from raylens.channels.paths import beamspace_from_paths
from raylens.config.settings import Scenario
from raylens.link.lens import AntennaArray, steering, to_beamspace


def array_of(scenario: Scenario) -> AntennaArray:
    """How the scenario's antennas are arranged."""
    s = scenario
    return AntennaArray(s.rows, s.antennas // (s.rows * s.polarisations), s.polarisations)


def beamspace_on_array(
    array: AntennaArray,
    gains: np.ndarray,
    directions: np.ndarray,
    vertical: np.ndarray,
    polarisation: np.ndarray | None = None,
) -> np.ndarray:
    """Channels in beamspace from their paths: h_k = U Σ_l ρ_kl p_kl ⊗ a(ψ_kl) ⊗ a(φ_kl).

    Args:
        array: The antennas. On a linear array this is `beamspace_from_paths`.
        gains: The complex ρ, (samples, users, paths).
        directions: φ, in cycles per element along a row, (samples, users, paths).
        vertical: ψ, in cycles per element up a column, (samples, users, paths).
        polarisation: p, of unit norm, (samples, users, paths, polarisations). By default the waves are
            vertically polarised, so that elements slanted by ±45° receive equal shares.

    Returns:
        Channels, (samples, beams, users).
    """
    if array.is_linear:
        return beamspace_from_paths(gains, directions, array.size)
    if polarisation is None:
        polarisation = np.full(array.polarisations, array.polarisations**-0.5)
    up, across = (
        to_beamspace(steering(angles, count).swapaxes(2, 3))
        for angles, count in ((vertical, array.rows), (directions, array.columns))
    )
    h = np.einsum("sklp,skrl,skcl->sprck", gains[..., None] * polarisation, up, across, optimize=True)
    return np.ascontiguousarray(h.reshape(len(gains), array.size, -1))


def draw_vertical_and_polarisation(
    rng: np.random.Generator,
    array: AntennaArray,
    directions: np.ndarray,
    echo_spread: float = 1.0,
    cluster_spread: float = 0.0,
) -> tuple[np.ndarray, np.ndarray | None]:
    """What `beamspace_on_array` needs beyond `draw_paths`. A linear array draws no random numbers.

    ψ is uniform over the directions that exist beside φ, which have φ² + ψ² ≤ ¼. Each path's polarisation is
    uniform over all states. The two spreads act on ψ as `draw_paths` and `cluster_paths` have them act on φ.
    """
    vertical, polarisation = np.zeros(directions.shape), None
    if array.rows > 1:
        wrapped = (directions + 0.5) % 1 - 0.5
        vertical = rng.uniform(-1, 1, directions.shape) * np.sqrt(0.25 - wrapped**2)
        scattered = vertical[..., 1:]  # a view
        if echo_spread < 1.0:
            scattered[:] = vertical[..., :1] + echo_spread * scattered
        if cluster_spread:
            centres = scattered[..., np.arange(scattered.shape[-1]) // RAYS * RAYS]
            scattered[:] = centres + rng.laplace(0, cluster_spread / np.sqrt(2), centres.shape)
    if array.polarisations > 1:
        states = rng.standard_normal((*directions.shape, 4)).view(np.complex128)
        polarisation = states / np.linalg.norm(states, axis=-1, keepdims=True)
    return vertical, polarisation
