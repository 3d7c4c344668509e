"""Channels as sums of plane waves, and the paper's random model of them."""

import numpy as np

from raylens.kernels.multipath import sum_paths


def beamspace_from_paths(gains: np.ndarray, directions: np.ndarray, antennas: int) -> np.ndarray:
    """Channels in beamspace from their paths: h_k = U Σ_l ρ_kl a(φ_kl).

    Args:
        gains: The complex ρ, (samples, users, paths).
        directions: φ in cycles per element, (samples, users, paths).
        antennas: The size of the array.

    Returns:
        Channels, (samples, beams, users).
    """
    gains = np.ascontiguousarray(gains, dtype=np.complex128)
    return sum_paths(gains, np.ascontiguousarray(directions, dtype=np.float64), antennas)


def draw_paths(
    rng: np.random.Generator,
    samples: int,
    users: int,
    paths: int = 3,
    scatter_power: float = 0.1,
    sector: float = 1.0,
    echo_spread: float = 1.0,
    fading: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """The paper's random channels: a line of sight of gain CN(0, 1), and weaker scattered paths.

    At the defaults all directions are independent and uniform. The last three arguments crowd the users and
    their paths, as real sites do.

    Args:
        rng: The source of randomness.
        samples: The number of channels.
        users: The users in each.
        paths: The scattered paths of each user.
        scatter_power: The mean power of a scattered path.
        sector: The share of all directions in which the users stand.
        echo_spread: The share of all directions over which a user's scattered paths spread.
        fading: False gives the line of sight a magnitude of 1.

    Returns:
        Gains, and directions in cycles per element, each (samples, users, 1 + paths).
    """
    shape = (samples, users, 1 + paths)
    deviation = np.sqrt(np.array([1.0] + [scatter_power] * paths) / 2)
    gains = deviation * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))
    directions = rng.uniform(-0.5, 0.5, shape)
    directions[..., 0] *= sector
    if echo_spread < 1.0:
        directions[..., 1:] = directions[..., :1] + echo_spread * directions[..., 1:]
    if not fading:
        gains[..., 0] /= np.abs(gains[..., 0])
    return gains, directions
