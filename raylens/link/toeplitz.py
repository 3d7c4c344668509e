"""One row of M antennas, on which the covariance of independent paths is a Toeplitz matrix.

Here a path that lies x beams along the row is a_n = exp(−2πj x n / M) / √M at the antennas. A grid of
G directions has them at x = g M / G. The antennas, the beams or the directions are always the last axis.
"""

import functools

import numpy as np
import scipy

from raylens.kernels.estimation.levinson import predictors


def energy(z: np.ndarray) -> np.ndarray:
    """|z|², without the square root."""
    return z.real**2 + z.imag**2


def _twist(beams: int) -> np.ndarray:
    """The lens counts its phases from the middle of the row."""
    return np.exp(1j * np.pi * np.arange(beams) * (beams - 1) / beams)


def at_antennas(h: np.ndarray) -> np.ndarray:
    """A row of beams as its antennas hear it. The map is unitary."""
    return scipy.fft.fft(h * _twist(h.shape[-1]), norm="ortho")


def at_beams(y: np.ndarray) -> np.ndarray:
    """What the lens makes of a row of antennas, which undoes `at_antennas`."""
    return scipy.fft.ifft(y, norm="ortho") * _twist(y.shape[-1]).conj()


def matched(y: np.ndarray, directions: int) -> np.ndarray:
    """aᴴ y for each direction of a grid."""
    return scipy.fft.ifft(y, directions, norm="forward") * y.shape[-1] ** -0.5


def superposed(gains: np.ndarray, antennas: int) -> np.ndarray:
    """Σ_g gain_g a_g, over the directions of a grid."""
    return scipy.fft.fft(gains)[..., :antennas] * antennas**-0.5


class Toeplitz:
    """The inverse of K = I + Σ_g p_g a_g a_gᴴ, held as one vector. powers: p, (..., directions).

    It takes O(M²) to find that vector, and then O(M log M) to use it (Gohberg and Semencul).
    """

    def __init__(self, powers: np.ndarray, antennas: int) -> None:
        columns = scipy.fft.rfft(np.asarray(powers, float))[..., :antennas].reshape(-1, antennas) / antennas
        columns[:, 0] += 1
        found, errors = predictors(columns)
        self._predictor = found.reshape(*powers.shape[:-1], antennas)
        self._error, self._antennas = errors.reshape(*powers.shape[:-1], 1), antennas

    @functools.cached_property
    def _spectra(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the triangular Toeplitz matrices A and B in K⁻¹ = (A Aᴴ − B Bᴴ) / e."""
        first = scipy.fft.fft(self._predictor, 2 * self._antennas)
        second = first.conj()
        second[..., 1::2] *= -1
        return first, second

    def solve(self, y: np.ndarray) -> np.ndarray:
        """K⁻¹ y."""
        size = self._antennas
        spectrum = scipy.fft.fft(y, 2 * size)
        first, second = (
            factor * scipy.fft.fft(scipy.fft.ifft(factor.conj() * spectrum)[..., :size], 2 * size)
            for factor in self._spectra
        )
        return scipy.fft.ifft(first - second)[..., :size] / self._error

    def precision(self, directions: int) -> np.ndarray:
        """aᴴ K⁻¹ a for each direction of a grid."""
        tapered = self._predictor * (self._antennas - 2 * np.arange(self._antennas))
        plain, weighted = matched(self._predictor, directions), matched(tapered, directions)
        return (plain.real * weighted.real + plain.imag * weighted.imag) / self._error
