"""What the learned belief is given of a channel, and the layout that its torch and compiled forms share."""

import functools
from typing import Any, NamedTuple, Self

import numpy as np

from raylens.kernels.estimation.gated import GATES, PRODUCTS
from raylens.link.directions import grid_of
from raylens.link.lens import AntennaArray
from raylens.schemes.probing.gaussian import Conditioned
from raylens.schemes.probing.heard import Heard

WIDTH = 16
REACHES = (1, 3, 7)  # for each layer, how many directions away its hidden state looks along a row
KNOTS = 16  # of the site's code for each horizontal direction, and for each vertical one
MAPS = 4  # of a guide


class Guide(NamedTuple):
    """What sparse Bayesian learning has made of a prior and of some rows, in units of the pilots' noise.

    A few rows determine little, so plain gradient steps would crawl. These steps are scaled by its posterior.
    """

    values: Any  # what was heard, (users, 2, delays, heard)
    atoms: Any  # from the grid to those rows, (users, 1, directions, heard)
    gain: Any  # from a residual on them to the paths that explain it, (users, 1, heard, directions)
    maps: Any  # the first state's inputs, (users, MAPS, directions)
    heard: Any  # 1 for those rows, (users, beams)
    doubt: Any  # the classical variance, (users, beams)

    @classmethod
    def of(cls, heard: Heard, posterior: Conditioned) -> Self:
        """It has no `values` yet."""
        grid, users = grid_of(heard.array), heard.users
        atoms, powers = grid.atoms(heard.rows), posterior.prior.powers.reshape(users, -1)  # type: ignore[attr-defined]
        whitened, per_beam = posterior.whitener @ atoms, grid.size / heard.array.size
        gain = per_beam * (posterior.whitener.mT @ whitened) * powers[:, None]
        known = np.clip(powers * np.einsum("knd,knd->kd", whitened, whitened), 0, 1)
        levels = [np.log1p(one / heard.noise) / 4 for one in (powers, powers * (1 - known))]
        flags = np.isin(np.arange(heard.array.size), heard.rows)
        parts = (
            np.broadcast_to(atoms.T / per_beam, (users, 1, *atoms.T.shape)),
            gain[:, None],
            np.stack([*levels, 2 * known, np.ones_like(known)], axis=1),
            np.broadcast_to(flags, (users, len(flags))),
            heard.per_subcarrier(posterior.variance) / heard.noise,
        )
        return cls(None, *(np.array(part, np.float32, order="C") for part in parts))

    def gradient(self, paths: Any) -> Any:
        """For arrays or tensors of (users, 2, delays, polarisations, vertical, horizontal)."""
        residual = self.values - paths.reshape(*paths.shape[:3], -1) @ self.atoms
        return (residual @ self.gain).reshape(paths.shape)


class Evidence(NamedTuple):
    """Some users' channels in units of the pilots' noise, as float32 arrays or as tensors."""

    seen: Any  # real and imaginary parts, (users, 2, delays, polarisations, rows, columns); 0 where unheard
    guide: Guide | None = None  # None where all rows are heard and there is no prior

    @classmethod
    def of(cls, taps: np.ndarray, rows: np.ndarray, array: AntennaArray, guide: Guide | None) -> Self:
        """taps: the plain DFT over the subcarriers of what the rows heard, (users, delays, heard)."""
        values = in_parts(taps)
        if guide is None:
            return cls(values.reshape(*values.shape[:3], *_beam_axes(array)))
        seen = np.zeros((*values.shape[:3], array.size), np.float32)
        seen[..., rows] = values
        return cls(seen.reshape(*seen.shape[:3], *_beam_axes(array)), guide._replace(values=values))


def _beam_axes(array: AntennaArray) -> tuple[int, int, int]:
    """A single column has the directions of a single row."""
    if array.columns == 1:
        return array.polarisations, 1, array.rows
    return array.polarisations, array.rows, array.columns


@functools.lru_cache(maxsize=64)
def _centring(delays: int) -> np.ndarray:
    """With phases counted from the band's centre, a path leaks into other delays with real weights."""
    return np.exp(1j * np.pi * np.arange(delays) * (delays - 1) / delays)[:, None]


def in_parts(taps: np.ndarray) -> np.ndarray:
    """From complex (users, delays, beams) to float32 (users, 2, delays, beams)."""
    centred = taps * _centring(taps.shape[1]) if taps.shape[1] > 1 else taps
    parts = np.empty((len(taps), 2, *taps.shape[1:]), np.float32)
    parts[:, 0], parts[:, 1] = centred.real, centred.imag
    return parts


def as_taps(parts: np.ndarray) -> np.ndarray:
    """From the network's (users, 2, delays, ...) to complex (users, delays, beams)."""
    flat = parts.reshape(*parts.shape[:3], -1)
    taps = np.empty(flat[:, 0].shape, np.complex128)
    taps.real, taps.imag = flat[:, 0], flat[:, 1]
    delays = parts.shape[2]
    return taps * _centring(delays).conj() if delays > 1 else taps


class Axis(NamedTuple):
    """One along which a place has neighbours."""

    place: int  # among (delays, polarisations, vertical, horizontal), counted from the end
    sign: int  # a path's leakage changes its sign where it comes round the end of an even number of beams


class Layout(NamedTuple):
    """The axes of a grid, and which of a layer's weights they need."""

    axes: list[Axis]  # the horizontal one, and then those of the delays and the rows where there are several
    products: list[int]
    neighbours: list[int]
    gates: list[int]
    site: np.ndarray  # from the knots of the site's code to the directions, (2 · KNOTS, vertical, horizontal)


@functools.lru_cache(maxsize=64)
def layout_of(delays: int, vertical: int, horizontal: int) -> Layout:
    axes, pairs = [Axis(-1, _sign(-(-horizontal // 2)))], []
    for number, (place, length, beams) in enumerate([(-4, delays, delays), (-2, vertical, vertical // 2)]):
        if length > 1:
            axes.append(Axis(place, _sign(beams)))
            pairs += [2 * number, 2 * number + 1]
    blocks = [0, 1, 2, *(3 + n for n in pairs)]
    site = np.zeros((2, KNOTS, vertical, horizontal), np.float32)
    site[0] = _interpolation(horizontal)[:, None]
    if vertical > 1:
        site[1] = _interpolation(vertical)[:, :, None]
    return Layout(
        axes,
        [*range(PRODUCTS), *(PRODUCTS + n for n in pairs), PRODUCTS + 4],
        [block * WIDTH + unit for block in blocks for unit in range(WIDTH)],
        [*range(GATES), *(GATES + n for n in pairs)],
        site.reshape(2 * KNOTS, vertical, horizontal),
    )


def _sign(beams: int) -> int:
    return 1 if beams % 2 else -1


def _interpolation(directions: int) -> np.ndarray:
    places = (np.arange(directions) + 1) / directions * (KNOTS - 1)
    return np.maximum(1 - np.abs(places - np.arange(KNOTS)[:, None]), 0)
