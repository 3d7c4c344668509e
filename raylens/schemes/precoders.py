"""Classical precoders. Each maps `selected` (samples, rf_chains, users) to that shape, at unit norm."""

from collections.abc import Callable

import numpy as np

from raylens.kernels.precoding.robust import robust_wmmse
from raylens.kernels.precoding.wmmse import wmmse_precoder
from raylens.link.belief import Belief

Precoder = Callable[[np.ndarray, float], np.ndarray]


def unit_norm(precoder: np.ndarray) -> np.ndarray:
    """Each matrix scaled to Frobenius norm 1. With nobody to reach, the power is spread evenly."""
    precoder[~precoder.any(axis=(-2, -1))] = 1.0
    return precoder / np.linalg.norm(precoder, axis=(-2, -1), keepdims=True)


def zf(selected: np.ndarray, noise: float) -> np.ndarray:
    """Zero forcing: P ∝ (Hᴴ)⁺, with one scale factor for the whole matrix.

    Args:
        selected: H, the chosen rows of the channel, (samples, rf_chains, users).
        noise: Not used.

    Returns:
        Precoders of Frobenius norm 1, (samples, rf_chains, users).
    """
    selected = np.asarray(selected, np.complex128)
    return unit_norm(np.linalg.pinv(selected.conj().swapaxes(-1, -2), rcond=1e-10))


def rzf(selected: np.ndarray, noise: float) -> np.ndarray:
    """Regularised zero forcing: P ∝ H (HᴴH + Kσ²I)⁻¹, with one scale factor for the whole matrix.

    Args:
        selected: H, the chosen rows of the channel, (samples, rf_chains, users).
        noise: σ², against a transmit power of 1.

    Returns:
        Precoders of Frobenius norm 1, (samples, rf_chains, users).
    """
    selected = np.asarray(selected, np.complex128)
    users = selected.shape[-1]
    gram = selected.conj().swapaxes(-1, -2) @ selected
    return unit_norm(selected @ np.linalg.inv(gram + users * float(noise) * np.eye(users)))


def wmmse(selected: np.ndarray, noise: float, iterations: int = 1000, tolerance: float = 1e-7) -> np.ndarray:
    """Weighted MMSE, which climbs the sum-rate from RZF with unit-norm columns.

    With each user's receive gain u_k and weight w_k = 1 + SINR_k, a step sets
    p_k ∝ (Σ_i w_i |u_i|² (h_i h_iᴴ + σ² I))⁻¹ h_k w_k u_k*.

    Args:
        selected: H, the chosen rows of the channel, (samples, rf_chains, users).
        noise: σ², against a transmit power of 1.
        iterations: The most steps.
        tolerance: It stops when a step adds less than this share of the sum-rate.

    Returns:
        Precoders of Frobenius norm 1, (samples, rf_chains, users).
    """
    selected = np.ascontiguousarray(selected, dtype=np.complex128)
    return np.array([wmmse_precoder(one, float(noise), iterations, float(tolerance)) for one in selected])


def robust(selected: Belief, noise: float) -> np.ndarray:
    """WMMSE on the mean rate over both signs of the error direction, with the variances as interference.

    Args:
        selected: The belief about one channel's chosen rows, (rf_chains, users).
        noise: σ², against a transmit power of 1.

    Returns:
        The precoder, of Frobenius norm 1, (rf_chains, users).
    """
    return robust_wmmse(*selected.over_noise(noise), 50, 1e-5)[0]


PRECODERS: dict[str, Precoder] = {"zf": zf, "rzf": rzf, "wmmse": wmmse}
