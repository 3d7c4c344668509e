"""Smaller views of a band. Each function takes one channel, (subcarriers, beams, users)."""

import numpy as np

SAMPLED = 32  # the most subcarriers on which beams are chosen
EMPTY = 1e-3  # a subcarrier with less than this share of the mean energy carries nothing, as one at DC


def _in_use(h: np.ndarray) -> np.ndarray:
    energies = np.linalg.norm(h.reshape(len(h), -1), axis=1) ** 2
    return np.flatnonzero(energies >= EMPTY * energies.mean())


def sample_indices(h: np.ndarray) -> np.ndarray | slice:
    """Of the subcarriers in use, the middle one of each of `SAMPLED` equal parts."""
    if len(h) <= SAMPLED:
        return slice(None)
    used = _in_use(h)
    return used if len(used) <= SAMPLED else used[(2 * np.arange(SAMPLED) + 1) * len(used) // (2 * SAMPLED)]


def sampled(h: np.ndarray) -> np.ndarray:
    """The subcarriers on which beams are chosen."""
    return h[sample_indices(h)]


def central(h: np.ndarray) -> np.ndarray:
    """The subcarrier in use that is nearest to the centre, (beams, users)."""
    if len(h) == 1:
        return h[0]
    used = _in_use(h)
    return h[used[np.abs(used - len(h) // 2).argmin()]]


def summed(h: np.ndarray) -> np.ndarray:
    """The band as one matrix: the root of each entry's mean energy, with the centre's phase."""
    if len(h) == 1:
        return h[0]
    return np.sqrt((h.real**2 + h.imag**2).mean(axis=0)) * np.exp(1j * np.angle(central(h)))
