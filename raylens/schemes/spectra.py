"""A site's mixture of angular power spectra, each of which may stand at any direction.

The idea is that of Neumann, Wiese and Utschick (2018). A vector is judged by its periodogram P on the array's
`DirectionGrid`. Where a component expects the periodogram T, Whittle's likelihood is −Σ_g (P_g / T_g + log
T_g), over the number of directions for each beam. For all shifts at once that is one convolution, so both
fitting and using the mixture take O(M log M).

Spectra and periodograms here are (count, vertical directions, horizontal directions).
"""

from collections.abc import Iterator

import numpy as np
import scipy

from raylens.link.directions import grid_of
from raylens.link.lens import AntennaArray
from raylens.link.toeplitz import at_antennas, energy

STRIDES = (4, 4, 3, 2, 1, 1)  # each round of expectation maximisation takes every so many vectors
FEW_VECTORS = 2000  # below so many, every round takes them all
FIT_NOISE = 0.07  # against the mean entry's energy: the fit heeds no detail that lies below this
WIDTHS = 6  # the first shapes are groups of like energy, each split into so many by how peaked they are
BLUR = 0.04  # of the odds of a shape's directions, in cycles per element
SHARPENINGS = 10  # steps of Richardson and Lucy's deconvolution, from a periodogram to its spectrum
BATCH = 2**18  # odds at a time, so that they stay in the processor's cache


def periodograms(vectors: np.ndarray, array: AntennaArray) -> np.ndarray:
    """|aᴴ y|² for each direction, as a mean over the polarisations. vectors: (count, beams)."""
    across = at_antennas(vectors.reshape(-1, array.polarisations, array.rows, array.columns))
    antennas = at_antennas(across.swapaxes(-1, -2)).swapaxes(-1, -2).astype(np.complex64)
    matched = scipy.fft.ifft2(antennas, grid_of(array).shape[1:], norm="forward")
    return energy(matched).mean(axis=1) / (array.rows * array.columns)


class Spectra:
    """The mixture on one array.

    Args:
        vectors: True channels of single users, (count, beams), none of them zero.
        counts: How many of the site's vectors each stands for, (count,).
        array: How the beams lie.
        shapes: The number of spectra.
    """

    def __init__(self, vectors: np.ndarray, counts: np.ndarray, array: AntennaArray, shapes: int) -> None:
        self._array, self._grid = array, grid_of(array).shape[1:]
        self._density = grid_of(array).size // array.size
        noise = FIT_NOISE * np.average(energy(vectors).mean(axis=1), weights=counts)
        true = periodograms(vectors / np.sqrt(noise), array)
        self._expected = noise * _first_shapes(true, shapes).astype(float)
        self._log_odds = np.zeros(self._expected.shape)
        for first, stride in enumerate(STRIDES):
            some = slice(first % stride, None, stride) if len(true) >= FEW_VECTORS else slice(None)
            self._improve(true[some], counts[some].astype(np.float32), noise)
        self._powers = _sharpened(self._expected, array) / self._density

    def _posteriors(self, seen: np.ndarray, noise: float) -> Iterator[tuple[slice, np.ndarray]]:
        """In batches, the odds of each shape at each shift, given periodograms in units of the noise.

        They come as their Fourier transforms over the shifts, (batch, shapes, ...).
        """
        expected, weight = 1 + self._expected / noise, self._array.polarisations / self._density
        filters = _to_lags(-weight / expected).conj().astype(np.complex64)
        offsets = (self._log_odds - weight * np.log(expected).sum(axis=(1, 2), keepdims=True)).astype(
            np.float32
        )
        size = max(BATCH // expected.size, 1)
        for first in range(0, len(seen), size):
            batch = slice(first, first + size)
            odds = _from_lags(_to_lags(seen[batch].astype(np.float32))[:, None] * filters, self._grid)
            odds += offsets
            odds -= odds.max(axis=(1, 2, 3), keepdims=True)
            np.exp(np.maximum(odds, -30, out=odds), out=odds)
            odds /= odds.sum(axis=(1, 2, 3), keepdims=True)
            yield batch, _to_lags(odds)

    def _improve(self, true: np.ndarray, counts: np.ndarray, noise: float) -> None:
        """Each shape becomes the mean of its vectors' periodograms, each moved back by its shift."""
        weighted = _to_lags(true).conj() * counts[:, None, None]
        sums, places = np.zeros((2, len(self._expected), *weighted.shape[1:]), complex)
        for batch, odds in self._posteriors(true + 1, noise):
            sums += (odds * weighted[batch, None]).sum(axis=0)
            places += np.tensordot(counts[batch], odds, 1)
        members = places[:, :1, :1].real
        self._expected = noise * np.maximum(_from_lags(sums.conj() / members, self._grid), 1e-6)
        up, across = self._grid
        lags = scipy.fft.fftfreq(up, 1 / up)[:, None] ** 2 + scipy.fft.rfftfreq(across, 1 / across) ** 2
        blurred = _from_lags(places * np.exp(-2 * (np.pi * BLUR) ** 2 * lags), self._grid)
        self._log_odds = np.log(blurred.clip(0) + 0.02 * members / (up * across))

    def powers(self, seen: np.ndarray, noise: float) -> np.ndarray:
        """For each periodogram, the spectrum whose Wiener gains are the posterior mean of the shapes'.

        Both are in units of the noise, which has this power.
        """
        removed = 1 / (1 + self._density * self._powers / noise)
        spectra, mean = _to_lags(removed).astype(np.complex64), np.empty(seen.shape)
        for batch, odds in self._posteriors(seen, noise):
            mean[batch] = _from_lags((odds * spectra).sum(axis=1), self._grid)
        return (1 / mean.clip(max(removed.min(), 1e-10), 1) - 1) / self._density


def _to_lags(values: np.ndarray) -> np.ndarray:
    """The Fourier transform over the directions. An axis of one would cost as much as the other."""
    return scipy.fft.rfft(values) if values.shape[-2] == 1 else scipy.fft.rfft2(values)


def _from_lags(lags: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    return scipy.fft.irfft(lags, grid[1]) if grid[0] == 1 else scipy.fft.irfft2(lags, grid)


def _first_shapes(true: np.ndarray, shapes: int) -> np.ndarray:
    """The mean periodograms of groups of like vectors, each with its peak at the first direction."""
    centred = np.array(
        [np.roll(one, np.negative(divmod(one.argmax(), one.shape[1])), (0, 1)) for one in true]
    )
    totals = true.sum(axis=(1, 2))
    peakedness, groups = centred[:, 0, 0] / (totals + 1e-30), []
    for alike in np.array_split(np.argsort(totals), -(-shapes // WIDTHS)):
        groups += np.array_split(alike[np.argsort(peakedness[alike])], min(WIDTHS, shapes))
    return np.array([centred[group].mean(axis=0) for group in groups if len(group)])


def _sharpened(expected: np.ndarray, array: AntennaArray) -> np.ndarray:
    """The spectra that give these periodograms once the width of a beam has blurred them."""
    grid = expected.shape[1:]
    beam = energy(scipy.fft.fft2(np.ones((array.rows, array.columns)), grid))
    blur, spectra = _to_lags(beam / beam.sum()), expected
    for _ in range(SHARPENINGS):
        ratios = expected / _from_lags(_to_lags(spectra) * blur, grid)
        spectra = spectra * _from_lags(_to_lags(ratios) * blur, grid)
    return spectra
