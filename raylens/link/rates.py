"""Rates and fairness of the downlink y = Hᴴ F P s + n, at a transmit power of 1."""

import numpy as np

from raylens.errors import InputError


def noise_power(snr_db: float) -> float:
    """The noise power σ² = 10^(−snr_db/10).

    Args:
        snr_db: Transmit power over noise power, in dB.

    Returns:
        σ², against a transmit power of 1.
    """
    return 10.0 ** (-float(snr_db) / 10.0)


def take_beams(h: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """The chosen rows of the channel, Fᵀ H.

    Args:
        h: Channels, (..., beams, users).
        beams: Indices from 0, (..., rf_chains).

    Returns:
        (..., rf_chains, users).
    """
    if h.ndim == 3 and beams.shape[:-1] == h.shape[:1]:  # the usual case, in a fifth of the time
        return h[np.arange(len(h))[:, None], beams]
    if beams.ndim != h.ndim - 1 or (h.ndim > 2 and len(h) != len(beams)):
        raise InputError(f"beams of the shape {beams.shape} are not of channels of the shape {h.shape}")
    return np.take_along_axis(h, beams[..., None], axis=-2)


def sinr(selected: np.ndarray, precoder: np.ndarray, noise: float) -> np.ndarray:
    """Signal over interference and noise: SINR_k = |h_kᴴ p_k|² / (Σ_{i≠k} |h_kᴴ p_i|² + σ²).

    Args:
        selected: The chosen rows of the channel, (..., rf_chains, users).
        precoder: Its columns p_k, (..., rf_chains, users).
        noise: σ², against a transmit power of 1.

    Returns:
        A plain ratio, not dB, (..., users).
    """
    selected, shape = np.asarray(selected, np.complex128), np.shape(precoder)
    shared = min(selected.ndim, len(shape))  # one channel may meet many precoders, or the reverse
    if shared < 2 or selected.shape[-shared:] != shape[-shared:]:
        raise InputError(f"a precoder of the shape {shape} is not for rows of the shape {selected.shape}")
    gains = selected.conj().swapaxes(-1, -2) @ precoder
    power = gains.real**2 + gains.imag**2
    diagonal = np.einsum("...kk->...k", power)  # a view
    signal = diagonal.copy()
    diagonal[...] = 0.0  # subtracting the signal instead would lose digits at high SNR
    return signal / (power.sum(axis=-1) + noise)


def user_rates(selected: np.ndarray, precoder: np.ndarray, noise: float) -> np.ndarray:
    """Each user's rate, R_k = log₂(1 + SINR_k).

    Args:
        selected: The chosen rows of the channel, (..., rf_chains, users).
        precoder: Its columns p_k, (..., rf_chains, users).
        noise: σ², against a transmit power of 1.

    Returns:
        Rates in bit/s/Hz, (..., users).
    """
    return np.log2(1.0 + sinr(selected, precoder, noise))


def design_rates(h: np.ndarray, beams: np.ndarray, precoder: np.ndarray, noise: float) -> np.ndarray:
    """`user_rates` on the chosen rows of h; over a band, their mean over the subcarriers.

    Args:
        h: Channels, (..., beams, users) or (..., subcarriers, beams, users).
        beams: Indices from 0, (..., rf_chains).
        precoder: (..., rf_chains, users) or (..., subcarriers, rf_chains, users).
        noise: σ², against a transmit power of 1 on each subcarrier.

    Returns:
        Rates in bit/s/Hz, (..., users).

    Raises:
        InputError: h has other samples, subcarriers or users than the design, or lacks one of its beams.
    """
    leading, users = precoder.shape[:-2], precoder.shape[-1]
    fits = h.ndim == precoder.ndim and h.shape[:-2] == leading and h.shape[-1] == users
    if not fits or beams.max(initial=0) >= h.shape[-2]:
        wanted = ", ".join(map(str, [*leading, "beams", users]))
        raise InputError(f"h must have the shape that was solved, ({wanted}), not {h.shape}")
    if precoder.ndim == beams.ndim + 1:
        return user_rates(take_beams(h, beams), precoder, noise)
    on_each = np.broadcast_to(beams[..., None, :], precoder.shape[:-1])
    return user_rates(take_beams(h, on_each), precoder, noise).mean(axis=-2)


def jain_index(rates: np.ndarray) -> np.ndarray:
    """Jain's fairness index, (Σ R_k)² / (K Σ R_k²).

    Args:
        rates: (..., users).

    Returns:
        1 when all users get the same rate (even none), and 1/K when one gets it all, (...).
    """
    rates = np.asarray(rates, float)
    squares = rates.shape[-1] * (rates**2).sum(axis=-1)
    return np.divide(rates.sum(axis=-1) ** 2, squares, out=np.ones_like(squares), where=squares > 0)
