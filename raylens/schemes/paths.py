"""The paths that NOMP finds in one channel, on any array, and how far their sum can be trusted."""

import functools

import numpy as np

from raylens.kernels.estimation.nomp import Paths, find_paths
from raylens.kernels.estimation.shared_paths import SharedPaths, find_shared_paths
from raylens.link.lens import AntennaArray

MINOR_PATH = 0.03  # without noise, the search for paths ends at this share of a user's energy


def paths_of(h: np.ndarray, pilot_noise: float, level: float = 1.0) -> Paths:
    """NOMP on one row of beams, (beams, users). Noise alone passes the threshold for one user in ten."""
    return find_paths(h, _thresholds(h[None], pilot_noise, level, 3.5))


def shared_paths_of(
    h: np.ndarray, array: AntennaArray, pilot_noise: float, level: float = 1.0
) -> SharedPaths:
    """NOMP with the same directions on all subcarriers of h, (subcarriers, beams, users), and polarisations.

    The gains are (users, paths, subcarriers · polarisations), and the fit has the shape of h.
    """
    if len(h) == 1 and array.is_linear:
        gains, columns, fit = paths_of(h[0], pilot_noise, level)
        positions = np.zeros((*columns.shape, 2))
        positions[..., 1] = columns
        return SharedPaths(gains[..., None], positions, fit[None])
    snapshots = np.ascontiguousarray(h).reshape(len(h) * array.polarisations, -1, h.shape[2])
    found = find_shared_paths(snapshots, array.rows, _thresholds(snapshots, pilot_noise, level, 3.5))
    return found._replace(fit=found.fit.reshape(h.shape))


def _thresholds(snapshots: np.ndarray, pilot_noise: float, level: float, margin: float) -> np.ndarray:
    count, beams, users = snapshots.shape
    if pilot_noise:
        return np.full(users, pilot_noise * rare_energy(count, level * (np.log(beams) + margin)))
    entries = snapshots.reshape(-1, users).T
    return MINOR_PATH * np.vecdot(entries, entries).real


@functools.lru_cache(maxsize=64)
def rare_energy(snapshots: int, nats: float) -> float:
    """The energy that unit noise on so many snapshots exceeds with the probability e^−nats."""
    if snapshots == 1:
        return nats
    from scipy.special import gammainccinv

    return float(gammainccinv(snapshots, np.exp(-nats)))
