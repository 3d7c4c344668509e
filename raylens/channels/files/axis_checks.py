"""Signs that the axes were named wrongly.

A mmWave channel has few paths, so it fills few beams but all antennas. That is evidence and not proof
(rich scattering has no such structure), so it gives a warning and never changes the reading.
"""

import numpy as np

from raylens.channels.files.layout import Layout
from raylens.channels.files.order_checks import order_warning
from raylens.channels.files.stored import Stored
from raylens.link.lens import to_beamspace

_SHORTEST = 8  # fewer elements, or fewer vectors, say too little
_VECTORS = 256


def axis_warnings(values: np.ndarray, layout: Layout) -> list[str]:
    """values: (rows, subcarriers, slots, elements) of the file's first rows, before the lens."""
    stored, focused = _spreads(values, 3)
    others = {"user": 0} if layout.pooled else {"sample": 0, "user": 2}
    for name, axis in others.items():
        there, there_focused = _spreads(values, axis)
        if there_focused < 0.5 * min(there, stored, focused):
            return [f"the {name} axis looks like the antenna axis: check the order in --axes"]
    if "beam" in layout.names and focused < 0.5 * stored:
        return ["the beam axis looks like antennas before the lens: check whether --axes should say antenna"]
    if "antenna" in layout.names and stored < 0.5 * focused:
        return ["the antenna axis looks like beams already, or like users: check --axes"]
    _, _, users, antennas = layout.sizes
    if "antenna" in layout.names and (warning := order_warning(values, layout)):
        return [warning]
    if users > antennas:
        return [f"each sample has more users ({users}) than antennas ({antennas}): check the order in --axes"]
    if users == 1 and not layout.pooled:
        return ["each sample has one user: to draw several at a time, name the sample axis user in --axes"]
    return []


def path_warnings(energies: np.ndarray, layout: Layout, delays: Stored | None) -> list[str]:
    """Signs that time steps or subcarriers are paths. energies: (rows, subcarriers, slots)."""
    if "path" in layout.names:
        return []
    fix = f"{layout.tool}-{'time' if layout.tool == 'deepmimo' else 'cir'}" if layout.tool else "with path"
    names = [name for name in ("time", "subcarrier") if name in layout.names]
    lengths = [layout.lengths[name] for name in names]
    split = energies.reshape(len(energies), *lengths, -1)
    for axis, (name, length) in enumerate(zip(names, lengths, strict=True), 1):
        # Sionna's impulse responses have their paths where its frequency responses have time.
        timed = layout.tool.startswith("sionna") and name == "time" and delays and delays.shape[-1] == length
        series = np.moveaxis(split, axis, -1).reshape(-1, length)
        series = series[series.any(axis=1)]
        padded = len(np.unique((series > 0).sum(axis=1))) > 1 and (np.diff((series > 0) * 1) <= 0).all()
        falling = (np.diff(series) <= 0).all() and (series[:, -1] < series[:, 0]).all()
        if (timed and length > 1) or padded or (falling and len(series) * (length - 1) >= _SHORTEST**2):
            return [f"the {name} axis looks like paths: for an impulse response, use --axes {fix}"]
    return []


def _spreads(values: np.ndarray, axis: int) -> tuple[float, float]:
    """The median share of an axis that a vector fills, (Σ p)² / (n Σ p²), as stored and behind a lens.

    It is ½ for white noise, and about 1/n for one beam. NaN where there is too little to tell.
    """
    moved = np.moveaxis(values, axis, -1)
    count = moved.size // moved.shape[-1]
    picked = np.linspace(0, count - 1, min(count, _VECTORS)).astype(int)
    vectors = moved[np.unravel_index(picked, moved.shape[:-1])]
    vectors = vectors[vectors.any(axis=1)]
    if min(vectors.shape) < _SHORTEST:
        return np.nan, np.nan
    vectors = (vectors / np.abs(vectors).max(axis=1, keepdims=True)).T
    powers = np.abs(np.stack([vectors, to_beamspace(vectors)])) ** 2
    stored, focused = np.median(powers.sum(axis=1) ** 2 / (len(vectors) * (powers**2).sum(axis=1)), axis=1)
    return float(stored), float(focused)
