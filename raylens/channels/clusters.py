"""Richer channels than the paper's: clusters of rays, blocked lines of sight, and shadowing."""

import numpy as np

RAYS = 10  # in a cluster
BLOCKED_DB = -25.0  # what an obstacle leaves of a line of sight
CLUSTER_DB = 5.0  # the deviation of a cluster's power


def cluster_paths(
    rng: np.random.Generator,
    gains: np.ndarray,
    directions: np.ndarray,
    cluster_spread: float = 0.0,
    blockage: float = 0.0,
    shadowing_db: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Turn the paper's few clean paths into a clustered channel. None of the steps changes the mean energy.

    A cluster keeps the direction of its path, and its power times a log-normal factor. Its rays have
    independent Rayleigh gains and Laplacian offsets in direction.

    Args:
        rng: The source of randomness. A step that is switched off draws nothing.
        gains: From `draw_paths`, (samples, users, paths), the line of sight first.
        directions: Likewise, in cycles per element.
        cluster_spread: The RMS offset of a ray from its cluster. Near broadside, 0.026 is 3°.
        blockage: The probability that a line of sight loses 25 dB. Its clusters then make up the energy.
        shadowing_db: The standard deviation of each user's log-normal factor.

    Returns:
        Gains and directions, each (samples, users, rays), the line of sight still first.
    """
    users = gains.shape[:2]
    if cluster_spread:
        shape = (*users, gains.shape[2] - 1, RAYS)
        rays = gains[..., 1:, None] * log_normal(rng, CLUSTER_DB, (*shape[:3], 1)) / np.sqrt(2 * RAYS)
        rays = rays * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))
        offsets = directions[..., 1:, None] + rng.laplace(0, cluster_spread / np.sqrt(2), shape)
        gains = np.concatenate([gains[..., :1], rays.reshape(*users, -1)], axis=2)
        directions = np.concatenate([directions[..., :1], offsets.reshape(*users, -1)], axis=2)
    if blockage:
        energy, gains = np.linalg.norm(gains, axis=2, keepdims=True), gains.copy()
        gains[rng.random(users) < blockage, 0] *= 10 ** (BLOCKED_DB / 20)
        gains *= energy / np.linalg.norm(gains, axis=2, keepdims=True)
    if shadowing_db:
        gains = gains * log_normal(rng, shadowing_db, (*users, 1))
    return gains, directions


def log_normal(rng: np.random.Generator, deviation_db: float, shape: tuple[int, ...]) -> np.ndarray:
    """Amplitudes whose squares have a mean of 1."""
    deviation = deviation_db * np.log(10) / 10
    return np.exp((deviation * rng.standard_normal(shape) - deviation**2 / 2) / 2)
