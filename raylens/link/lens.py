"""A uniform array behind a lens, which turns antennas into orthogonal beams."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raylens.errors import InputError


@dataclass(frozen=True)
class AntennaArray:
    """A uniform array. Its elements, and its beams, are numbered by polarisation, then row, then column."""

    rows: int
    columns: int
    polarisations: int = 1

    @classmethod
    def of(cls, given: "AntennaArray | int | str | Sequence[int]") -> "AntennaArray":
        """From 64 (one row), "4x8" or (4, 8) (rows and columns), or "4x8x2" (with two polarisations)."""
        if isinstance(given, AntennaArray):
            return given
        text = "x".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
        words = re.split(r"\s*[x×,]\s*", text.strip().lower())
        if words[2:] not in ([], ["1"], ["2"]) or not all(re.fullmatch("[1-9][0-9]{0,8}", w) for w in words):
            raise InputError(
                f"an array is ROWSxCOLUMNS, as in 4x8, or 4x8x2 with two polarisations, not {given!r}"
            )
        return cls(*map(int, words)) if len(words) > 1 else cls(1, int(words[0]))

    @property
    def size(self) -> int:
        """The number of antennas, and of beams."""
        return self.polarisations * self.rows * self.columns

    @property
    def is_linear(self) -> bool:
        return self.size == self.columns

    def __str__(self) -> str:
        kind = "planar" if self.rows > 1 else "linear"
        if self.polarisations > 1:
            kind = f"dual-polarised {kind}"
        return f"a {kind} array of {self.rows} × {self.columns}"

    def beam_numbering(self) -> str:
        """Where each beam points, in words."""
        if self.is_linear:
            return f"beam m has the spatial direction (m - {(self.size - 1) / 2:g}) / {self.size}"
        return (
            f"beam m = (p * {self.rows} + r) * {self.columns} + c has polarisation p, the vertical direction "
            f"(r - {(self.rows - 1) / 2:g}) / {self.rows} and the horizontal direction "
            f"(c - {(self.columns - 1) / 2:g}) / {self.columns}"
        )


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


def lens_matrix(antennas: int | AntennaArray) -> np.ndarray:
    """The lens as a unitary matrix U, whose row m is a(φ_m)ᴴ.

    A planar array has U = I ⊗ U_rows ⊗ U_columns, where I keeps the polarisations apart.

    Args:
        antennas: M, or the array.

    Returns:
        Complex, (beams, antennas).
    """
    if isinstance(antennas, AntennaArray):
        panel = np.kron(lens_matrix(antennas.rows), lens_matrix(antennas.columns))
        return np.kron(np.eye(antennas.polarisations), panel)
    return steering(beam_directions(antennas), antennas).conj()


def to_beamspace(spatial: np.ndarray, array: AntennaArray | None = None) -> np.ndarray:
    """Pass channels through the lens: H = U G, computed by FFT.

    Args:
        spatial: G, the channels at the antennas, (..., antennas, users).
        array: How the antennas are arranged; in one row by default.

    Returns:
        H, (..., beams, users).
    """
    if array is not None and not array.is_linear:
        users = spatial.shape[-1]
        across = to_beamspace(spatial.reshape(-1, array.columns, users))
        return to_beamspace(across.reshape(-1, array.rows, array.columns * users)).reshape(spatial.shape)
    antennas = spatial.shape[-2]
    centre = (antennas - 1) / 2
    twist = np.exp(-2j * np.pi * centre * np.arange(antennas) / antennas)[:, None]
    offset = np.exp(2j * np.pi * centre**2 / antennas)
    return np.fft.ifft(spatial * twist, axis=-2, norm="ortho") * (twist * offset)
