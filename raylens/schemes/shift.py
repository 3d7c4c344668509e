"""The estimator `shift`: each vector gets the Wiener filter of the site's spectra that explain it best."""

import threading

import numpy as np
import scipy

from raylens.link.belief import Belief
from raylens.link.directions import grid_of
from raylens.link.lens import AntennaArray
from raylens.link.observations import Moments, laid_flat, observed
from raylens.schemes import ep
from raylens.schemes.by_delay import by_delay, delay_turns
from raylens.schemes.spectra import Spectra, periodograms

SHAPES = 72
MOST_VECTORS = 8000  # to fit on
UNHEARD_SHARE = 0.2  # of an unheard beam's variance under `ep`, most of which stands for rare, strong paths

_FITTING = threading.Lock()


class ShiftMixture:
    """Fits a site. Channels do not say how their beams lie, so a planar array is fitted when it is first met.

    Args:
        channels: True channels of the site, (samples, beams, users) or with subcarriers.
        shapes: The number of spectra.
    """

    def __init__(self, channels: np.ndarray, shapes: int = SHAPES) -> None:
        self.beams, self._shapes = channels.shape[-2], shapes
        self._vectors, self._counts = _training_vectors(channels)
        self._spectra: dict[AntennaArray, Spectra] = {}
        self._on(AntennaArray(1, self.beams))

    def _on(self, array: AntennaArray) -> Spectra:
        with _FITTING:
            if array not in self._spectra:
                self._spectra[array] = Spectra(self._vectors, self._counts, array, self._shapes)
            return self._spectra[array]

    def __call__(self, values: np.ndarray, rows: np.ndarray, array: AntennaArray, noise: float) -> Belief:
        """The belief about one channel. The arguments are those of `ep.expectation_propagation`."""
        order = np.argsort(rows)
        values, rows, array = values[:, order], rows[order], laid_flat(array)
        return by_delay(lambda taps, assumed: self._on_taps(taps, rows, array, assumed), values, rows, noise)

    def _on_taps(self, taps: np.ndarray, rows: np.ndarray, array: AntennaArray, noise: float) -> Moments:
        if len(rows) == array.size:
            seen = periodograms(taps.reshape(-1, array.size), array)
        else:
            seen = _guessed_periodograms(taps, rows, array)
        heard = observed(taps, rows, array)
        powers = heard.on_own_grid(
            self._on(array).powers(seen, noise)[:, None].repeat(array.polarisations, 1)
        )
        return heard.moments(np.zeros(powers.shape, complex), powers)


def _guessed_periodograms(taps: np.ndarray, rows: np.ndarray, array: AntennaArray) -> np.ndarray:
    """Those to expect had all beams been heard, where `ep` fills in the others."""
    mean, variance = ep.on_taps(taps, rows, array, ep.STEPS, None)
    doubt = 1 + UNHEARD_SHARE * variance
    mean[:, rows], doubt[:, rows] = taps.reshape(-1, len(rows)), 0
    grid = grid_of(array)
    leaked = (doubt @ grid.atoms(np.arange(array.size)) ** 2).reshape(-1, *grid.shape)
    return periodograms(mean, array) + leaked.mean(axis=1)


def _training_vectors(channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distinct vectors, (count, beams), and how many each stands for.

    Most delays of a wide band are nearly empty, so of too many vectors the strong ones are likelier to be
    kept.
    """
    bands = channels.reshape(len(channels), -1, *channels.shape[-2:]).transpose(0, 3, 1, 2)
    taps = np.array(
        [scipy.fft.fft(bands * turn, axis=2, norm="ortho") for turn in delay_turns(bands.shape[2])]
    )
    vectors = taps.reshape(-1, taps.shape[-1])
    distinct = {vector.tobytes(): vector for vector in vectors if vector.any()}  # a small pool's users recur
    vectors = np.array(list(distinct.values()))
    norms = np.linalg.norm(vectors, axis=1)
    if len(vectors) <= MOST_VECTORS:
        return vectors, np.ones(len(vectors))
    chances = np.minimum(MOST_VECTORS * (norms / norms.sum() + 1 / len(norms)) / 2, 1)
    kept = np.diff(np.floor(np.cumsum(chances)), prepend=0) > 0
    return vectors[kept], 1 / chances[kept]
