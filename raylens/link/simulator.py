"""Symbols sent through the whole link. It shares no formula with `rates`, so that each checks the other."""

import numbers
from dataclasses import dataclass

import numpy as np

from raylens.errors import InputError
from raylens.link.lens import lens_matrix

BITS_PER_AXIS = {"qpsk": 1, "16qam": 2}
_BLOCK = 4096  # symbols in memory at a time


@dataclass(frozen=True)
class Measurement:
    """What each user received. Both are (samples, users), or (users,) for a single channel.

    sinr: the power that follows the user's own symbols over the power that does not, as a plain ratio.
    bit_error_rate: the share of wrong bits, without coding.
    """

    sinr: np.ndarray
    bit_error_rate: np.ndarray

    @property
    def rates(self) -> np.ndarray:
        """log2(1 + SINR), in bit/s/Hz."""
        return np.log2(1.0 + self.sinr)


def _bits_per_axis(modulation: str) -> int:
    name = str(modulation).strip().lower().replace("-", "")
    if name not in BITS_PER_AXIS:
        raise InputError(f"unknown modulation {modulation!r}: choose {' or '.join(BITS_PER_AXIS)}")
    return BITS_PER_AXIS[name]


def theoretical_bit_error_rate(sinr: np.ndarray | float, modulation: str = "qpsk") -> np.ndarray:
    """The exact bit error rate under Gray mapping in Gaussian noise.

    For QPSK it is Q(√γ). For 16-QAM it is (3 Q(a) + 2 Q(3a) − Q(5a)) / 4, with a = √(γ/5).

    Args:
        sinr: γ for each symbol, as a plain ratio.
        modulation: "qpsk" or "16qam".

    Returns:
        The share of wrong bits, in the shape of `sinr`.
    """
    from scipy.special import ndtr

    if _bits_per_axis(modulation) == 1:
        return ndtr(-np.sqrt(sinr))
    margin = np.sqrt(np.asarray(sinr) / 5)
    return (3 * ndtr(-margin) + 2 * ndtr(-3 * margin) - ndtr(-5 * margin)) / 4


def simulate(
    h: np.ndarray,
    beams: np.ndarray,
    precoder: np.ndarray,
    snr_db: float,
    modulation: str = "qpsk",
    symbols: int = 10_000,
    seed: int = 0,
) -> Measurement:
    """Send y = Gᴴ Uᴴ F P s + n, where G = Uᴴ H is the channel at the antennas, and measure what arrives.

    Args:
        h: Channels, (samples, beams, users). It and the next two may all lack the first axis.
        beams: (samples, rf_chains).
        precoder: (samples, rf_chains, users).
        snr_db: Transmit power over noise power, in dB.
        modulation: "qpsk" or "16qam".
        symbols: The number sent to each user.
        seed: Draws the symbols and the noise.

    Returns:
        Each user's measured SINR and bit error rate.
    """
    h, beams, precoder = np.asarray(h), np.asarray(beams), np.asarray(precoder)
    bits = _bits_per_axis(modulation)
    _check_design(h, beams, precoder)
    if not isinstance(snr_db, numbers.Real) or not abs(float(snr_db)) <= 1000:
        raise InputError(f"snr_db must be one finite number, in dB, not {snr_db!r}")
    if not isinstance(symbols, numbers.Integral) or symbols < 2:
        raise InputError(f"symbols must be a whole number of at least 2, not {symbols!r}")

    antennas, users = h.shape[-2:]
    lens = lens_matrix(antennas).conj().T  # from the feeds to the aperture
    rng = np.random.default_rng(seed)
    result = Measurement(np.empty((*h.shape[:-2], users)), np.empty((*h.shape[:-2], users)))
    for sample in np.ndindex(h.shape[:-2]):
        selection = np.arange(antennas)[:, None] == beams[sample]
        stages = (precoder[sample], lens @ selection, (lens @ h[sample]).conj().T)
        result.sinr[sample], result.bit_error_rate[sample] = _measure(
            stages, 10 ** (-float(snr_db) / 20), bits, symbols, rng
        )
    return result


def _propagate(stages: tuple[np.ndarray, ...], signal: np.ndarray) -> np.ndarray:
    for stage in stages:
        signal = stage @ signal
    return signal


def _measure(
    stages: tuple[np.ndarray, ...], deviation: float, bits: int, symbols: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One channel's SINR and bit error rate, each (users,). `stages` are the link's matrices, in order."""
    users, levels = len(stages[-1]), 2**bits
    spacing = np.sqrt(6 / (levels**2 - 1))  # gives the symbols a mean energy of 1
    centre = (levels - 1) / 2
    labels = (np.arange(levels) ^ (np.arange(levels) >> 1))[:, None] >> np.arange(bits) & 1  # Gray
    wrong_bits = (labels[:, None] != labels).sum(axis=-1)
    # Each user learns its gain from a noiseless pilot.
    gains = _propagate(stages, np.eye(users)).diagonal()[:, None]
    equaliser = 1 / np.where(np.abs(gains) > 1e-150, gains, 1.0)

    sent_energy, rest_energy, errors = np.zeros((3, users))
    correlation = np.zeros(users, np.complex128)
    for start in range(0, symbols, _BLOCK):
        shape = (users, 2 * min(_BLOCK, symbols - start))  # real and imaginary parts, interleaved
        chosen = rng.integers(levels, size=shape)
        sent = (spacing * (chosen - centre)).view(np.complex128)
        noise = rng.normal(scale=deviation / np.sqrt(2), size=shape).view(np.complex128)
        received = _propagate(stages, sent) + noise
        position = (received * equaliser).view(np.float64) / spacing + centre
        errors += wrong_bits[chosen, np.rint(position).clip(0, levels - 1).astype(int)].sum(axis=1)
        # Fitting a correction to the pilot's gain, not the gain itself, keeps the digits at high SNR.
        rest = received - gains * sent
        correlation += (rest * sent.conj()).sum(axis=1)
        sent_energy += (np.abs(sent) ** 2).sum(axis=1)
        rest_energy += (np.abs(rest) ** 2).sum(axis=1)
    correction = correlation / sent_energy
    disturbance = (rest_energy - np.abs(correction) ** 2 * sent_energy) / (symbols - 1)
    return np.abs(gains[:, 0] + correction) ** 2 / disturbance, errors / (2 * bits * symbols)


def _check_design(h: np.ndarray, beams: np.ndarray, precoder: np.ndarray) -> None:
    if (
        h.ndim not in (2, 3)
        or beams.ndim != h.ndim - 1
        or beams.shape[:-1] != h.shape[:-2]
        or precoder.shape != (*beams.shape, h.shape[-1])
    ):
        raise InputError(
            "h, beams and precoder must have the shapes (samples, beams, users), (samples, rf_chains) and "
            f"(samples, rf_chains, users), not {h.shape}, {beams.shape} and {precoder.shape}"
        )
    if beams.dtype.kind not in "iu" or (beams < 0).any() or (beams >= h.shape[-2]).any():
        raise InputError(f"beams must be whole numbers from 0 to {h.shape[-2] - 1}, the rows of h")
    if (np.diff(np.sort(beams), axis=-1) == 0).any():
        raise InputError("two RF chains feed the same beam: the beams of a design must be distinct")
    for name, values in (("h", h), ("precoder", precoder)):
        if values.dtype.kind not in "cfiu" or not np.isfinite(values).all():
            raise InputError(f"{name} must hold only finite numbers")
