"""Signs that the axes were named wrongly.

A mmWave channel has few paths, so it fills few beams but all antennas. Values that plainly contradict their
axes would give the rates of no link, and are refused. This is no proof, so --axes can overrule it.
"""

import numpy as np

from raylens.channels.files.layout import Layout
from raylens.channels.files.order_checks import order_warning
from raylens.channels.files.stored import Stored
from raylens.link.lens import to_beamspace

_SHORTEST = 8  # fewer elements, or fewer vectors, say too little
_VECTORS = 256
_FEW_BEAMS = 8  # that a channel of few paths fills at most


def contradiction(values: np.ndarray, layout: Layout) -> str:
    """What the values show against their axes, if anything.

    Args:
        values: Some of the file, (rows, subcarriers, slots, elements), before the lens.
        layout: How they were arranged.
    """
    stored, focused = _spreads(values, 3)
    for name, axis in ({"user": 0} if layout.pooled else {"sample": 0, "user": 2}).items():
        there, there_focused = _spreads(values, axis)
        is_array = there_focused < 0.5 * there and there_focused * values.shape[axis] < _FEW_BEAMS
        if (
            is_array
            and min(stored, focused) > max(0.25, 2 * there_focused)
            and not _near_copies(values, axis)
        ):
            return f"the {name} axis looks like the antenna axis: check the order in --axes"
    if "beam" in layout.names and focused < 0.5 * stored:
        return "the beam axis looks like antennas before the lens: check whether --axes should say antenna"
    if "beam" in layout.names and _is_oversampled(values, layout):
        return (
            "the beams overlap, as those of an oversampled codebook do, and would count the same power "
            "several times: save the antennas' channels, or one orthogonal beam for each antenna"
        )
    return ""


def remarks(values: np.ndarray, layout: Layout) -> list[str]:
    """On a reading whose rates are true, but perhaps not for the lens or the samples that were meant."""
    _, _, users, antennas = layout.sizes
    stored, focused = _spreads(values, 3)
    if "antenna" in layout.names and stored < 0.5 * focused:  # as in an array that is spread over a site
        return ["each user reaches only a few antennas, as if those were beams already: check --axes"]
    if "antenna" in layout.names and (warning := order_warning(values, layout)):
        return [warning]
    if users > antennas:
        return [f"each sample has more users ({users}) than antennas ({antennas}): check the order in --axes"]
    if users == 1 and not layout.pooled:
        return ["each sample has one user: to draw several at a time, name the sample axis user in --axes"]
    return []


def misnamed_paths(energies: np.ndarray, layout: Layout, delays: Stored | None) -> str:
    """Words for time steps or subcarriers that are paths. energies: (rows, subcarriers, slots)."""
    if "path" in layout.names:
        return ""
    fix = f"{layout.tool}-{'time' if layout.tool == 'deepmimo' else 'cir'}" if layout.tool else "with path"
    names = [name for name in ("time", "subcarrier") if name in layout.names]
    lengths = [layout.lengths[name] for name in names]
    split = energies.reshape(len(energies), *lengths, -1)
    for axis, (name, length) in enumerate(zip(names, lengths, strict=True), 1):
        # Sionna's impulse responses have their paths where its frequency responses have time. In any other
        # file, a track may well fade away or end blocked.
        if length == 1 or (name == "time" and not layout.tool.startswith("sionna")):
            continue
        timed = name == "time" and delays is not None and delays.shape[-1] == length
        series = np.moveaxis(split, axis, -1).reshape(-1, length)
        series = series[series.any(axis=1)]
        padded = len(np.unique((series > 0).sum(axis=1))) > 1 and (np.diff((series > 0) * 1) <= 0).all()
        falling = (np.diff(series) <= 0).all() and (series[:, -1] < 0.5 * series[:, 0]).all()
        ordered = padded or (falling and len(series) * (length - 1) >= _SHORTEST**2)
        if timed or (ordered and (name != "time" or _jumps(series))):
            return f"the {name} axis looks like paths: for an impulse response, use --axes {fix}"
    return ""


def _jumps(series: np.ndarray) -> bool:
    """Whether energies mostly change by over 1 dB from entry to entry, as paths do and a track does not."""
    before, after = series[:, :-1], series[:, 1:]
    both = (before > 0) & (after > 0)
    return not both.any() or bool(np.median(np.abs(np.log10(after[both] / before[both]))) > 0.1)


def _is_oversampled(values: np.ndarray, layout: Layout) -> bool:
    """Whether the beams come from fewer antennas than there are beams.

    Behind a lens of M orthogonal beams, each of the M antennas has had the same mean power. If there were
    fewer antennas, undoing such a lens leaves the others empty.
    """
    vectors = _some_vectors(values, 3)
    if len(vectors) < 4 or vectors.shape[1] < _SHORTEST:
        return False
    # The lens is symmetric and unitary, so conjugating undoes it.
    powers = np.abs(to_beamspace(vectors.T.conj(), layout.array)) ** 2
    shares = (powers / powers.sum(axis=0)).mean(axis=1)
    if layout.array:  # one polarisation may be far weaker than the other
        shares = shares.reshape(layout.array.polarisations, -1).sum(axis=0)
    return bool(np.sort(shares)[: len(shares) // 4].sum() < 0.02) and len(shares) >= _SHORTEST


def _near_copies(values: np.ndarray, axis: int) -> bool:
    """Whether most entries of an axis nearly repeat another, as a track's steps do, which mimics a wave."""
    entries = _some_vectors(values, axis).T[:_VECTORS]
    entries = entries / np.maximum(np.linalg.norm(entries, axis=1, keepdims=True), 1e-300)
    likeness = np.abs(entries @ entries.conj().T) - np.eye(len(entries))
    return bool(np.median(likeness.max(axis=1)) > 0.85)


def _some_vectors(values: np.ndarray, axis: int) -> np.ndarray:
    """Vectors along an axis that are not all zeros, each scaled to a peak of 1: (vectors, axis)."""
    moved = np.moveaxis(values, axis, -1)
    count = moved.size // moved.shape[-1]
    picked = np.linspace(0, count - 1, min(count, _VECTORS)).astype(int)
    vectors = moved[np.unravel_index(picked, moved.shape[:-1])]
    vectors = vectors[vectors.any(axis=1)]
    return vectors / np.abs(vectors).max(axis=1, keepdims=True)


def _spreads(values: np.ndarray, axis: int) -> tuple[float, float]:
    """The median share of an axis that a vector fills, (Σ p)² / (n Σ p²), as stored and behind a lens.

    It is ½ for white noise, and about 1/n for one beam. NaN where there is too little to tell.
    """
    vectors = _some_vectors(values, axis).T
    if min(vectors.shape) < _SHORTEST:
        return np.nan, np.nan
    powers = np.abs(np.stack([vectors, to_beamspace(vectors)])) ** 2
    stored, focused = np.median(powers.sum(axis=1) ** 2 / (len(vectors) * (powers**2).sum(axis=1)), axis=1)
    return float(stored), float(focused)
