"""A band in the delay domain, where a channel of few paths is sparse and white noise stays white."""

import functools

import numpy as np


@functools.lru_cache(maxsize=16)
def _centring(subcarriers: int) -> np.ndarray:
    """With phases counted from the band's centre, a delay leaks into other taps with real weights."""
    taps = np.fft.fftfreq(subcarriers, 1 / subcarriers)
    return np.exp(1j * np.pi * taps * (subcarriers - 1) / subcarriers)[:, None, None]


def to_taps(h: np.ndarray) -> np.ndarray:
    """The unitary DFT over the subcarriers of h, (..., subcarriers, beams, users). Tap 0 has no delay."""
    if h.shape[-3] == 1:
        return h
    return np.ascontiguousarray(np.fft.fft(h, axis=-3, norm="ortho") * _centring(h.shape[-3]))


def from_taps(taps: np.ndarray) -> np.ndarray:
    """The subcarriers of a band that is given by its taps."""
    if taps.shape[-3] == 1:
        return taps
    return np.ascontiguousarray(np.fft.ifft(taps * _centring(taps.shape[-3]).conj(), axis=-3, norm="ortho"))


def variance_from_taps(variance: np.ndarray) -> np.ndarray:
    """Independent errors on the taps give every subcarrier their mean variance."""
    taps = variance.shape[-3]
    return variance if taps == 1 else variance.mean(axis=-3, keepdims=True).repeat(taps, axis=-3)
