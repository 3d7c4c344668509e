"""A uniform linear array behind a lens, which turns antennas into orthogonal beams."""

import numpy as np


def steering(directions: np.ndarray, antennas: int) -> np.ndarray:
    """The steering vector of a plane wave: a(φ)_n = exp(−2πj φ (n − (M−1)/2)) / √M, of unit norm.

    Args:
        directions: φ in cycles per element, of any shape (...). At half-wavelength spacing, φ = ½ sin θ.
        antennas: M.

    Returns:
        Complex, (..., antennas).
    """
    elements = np.arange(antennas) - (antennas - 1) / 2
    return np.exp(-2j * np.pi * np.asarray(directions)[..., None] * elements) / np.sqrt(antennas)


def beam_directions(antennas: int) -> np.ndarray:
    """The direction in which each beam points: φ_m = (m − (M−1)/2) / M.

    Args:
        antennas: M, which is also the number of beams.

    Returns:
        Directions in cycles per element, (beams,).
    """
    return (np.arange(antennas) - (antennas - 1) / 2) / antennas


def lens_matrix(antennas: int) -> np.ndarray:
    """The lens as a unitary matrix U, whose row m is a(φ_m)ᴴ.

    Args:
        antennas: M.

    Returns:
        Complex, (beams, antennas).
    """
    return steering(beam_directions(antennas), antennas).conj()


def to_beamspace(spatial: np.ndarray) -> np.ndarray:
    """Pass channels through the lens: H = U G, computed by FFT.

    Args:
        spatial: G, the channels at the antennas, (..., antennas, users).

    Returns:
        H, (..., beams, users).
    """
    antennas = spatial.shape[-2]
    centre = (antennas - 1) / 2
    twist = np.exp(-2j * np.pi * centre * np.arange(antennas) / antennas)[:, None]
    offset = np.exp(2j * np.pi * centre**2 / antennas)
    return np.fft.ifft(spatial * twist, axis=-2, norm="ortho") * (twist * offset)
