"""Which of a file's users are copies of one another, and which are near copies of their neighbours."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from raylens.channels.data import ChannelData

PROJECTIONS = 12  # random ones, whose magnitudes name a channel whatever its scale and phase
COPY_TOLERANCE = 5e-4  # on each of those, which are near 1. It admits values saved with four digits
FARTHEST_LAG, KEPT_LAGS = 1024, 8  # a lag is a distance in the file's order of rows
PROBES, STRANGERS = 128, 1024  # the rows on which each lag is tried, and the random pairs to compare with
LEAST_EXCESS = 0.25  # of near copies at a lag, as a share of the pairs that chance leaves apart
LEAST_EVIDENCE = 20.0  # chance gives a lag that many near copies with a probability below e⁻²⁰
_BLOCK = 4096  # rows


class Neighbours(NamedTuple):
    """Pairs (2, pairs) of near copies, as places in the rows that were searched, and their commonest lag."""

    pairs: np.ndarray
    lag: int


def first_copies(data: "ChannelData") -> np.ndarray:
    """For each stored user, the first one with the same channel, up to a complex factor.

    The users are counted through `data.rows`, and within each through a ready sample's. Returns
    (rows, users of a row).
    """
    from scipy.spatial import KDTree

    subcarriers = data.subcarriers[np.unique([0, len(data.subcarriers) // 2, len(data.subcarriers) - 1])]
    names = np.concatenate(
        [sum(_projections(data.shapes(rows, n)) for n in subcarriers) for rows in _blocks(data.rows)]
    )
    names = names.reshape(-1, PROJECTIONS) / (len(subcarriers) * COPY_TOLERANCE)
    # Without this step, a user who is stored n times would give n² pairs.
    _, firsts, cell = np.unique(
        np.round(names).astype(np.int32), return_index=True, return_inverse=True, axis=0
    )
    pairs = KDTree(names[firsts]).query_pairs(1.0, p=np.inf, output_type="ndarray")
    user = components(len(firsts), pairs.T)[cell.ravel()]
    return np.unique(user, return_index=True)[1][user].reshape(len(data.rows), -1)


def near_neighbours(data: "ChannelData", rows: np.ndarray) -> Neighbours | None:
    """None unless rows at some lag are near copies far more often than rows that are paired at random.

    Phases change within a wavelength, so only the beams' magnitudes are compared. Two rows are near copies
    if they differ by less than half of what two random rows do on average.
    """
    magnitudes = np.concatenate(
        [np.abs(data.shapes(block, data.subcarriers[0])).astype(np.float32) for block in _blocks(rows)]
    )

    def distances(pairs: np.ndarray) -> np.ndarray:
        cosines = np.einsum("nub,nub->nu", magnitudes[pairs[0]], magnitudes[pairs[1]])
        return 1 - np.mean(cosines**2, axis=1)

    rng = np.random.default_rng(0)
    some = rng.integers(len(rows), size=STRANGERS)
    strangers = distances(np.stack([some, (some + rng.integers(1, len(rows), size=STRANGERS)) % len(rows)]))
    near = strangers.mean() / 2
    chance = (np.sum(strangers < near) + 1) / (STRANGERS + 2)

    probes, shares = rng.permutation(len(rows))[:PROBES], {}
    for lag in range(1, min((rows[-1] - rows[0] + 1) // 2, FARTHEST_LAG) + 1):
        is_near = distances(_pairs_at(lag, rows, probes)) < near
        if _beyond_chance(is_near, chance):
            shares[lag] = is_near.mean()
    if not shares:
        return None
    lags = sorted(shares, key=lambda lag: -shares[lag])[:KEPT_LAGS]
    candidates = (_pairs_at(lag, rows, block) for lag in lags for block in _blocks(np.arange(len(rows))))
    return Neighbours(np.hstack([pairs[:, distances(pairs) < near] for pairs in candidates]), lags[0])


def components(count: int, pairs: np.ndarray) -> np.ndarray:
    """A number from 0 for each of so many things, equal for those that pairs (2, pairs) join."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def _projections(shapes: np.ndarray) -> np.ndarray:
    """(…, PROJECTIONS) for unit vectors (…, beams), with a mean square of 1."""
    onto = np.random.default_rng(0).normal(0, 0.5**0.5, (shapes.shape[-1], 2 * PROJECTIONS))
    return np.abs(shapes @ onto.view(np.complex128))


def _pairs_at(lag: int, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Those places in `rows` whose row has another so far behind it, over the places of those others."""
    later = np.searchsorted(rows, rows[places] + lag).clip(max=len(rows) - 1)
    return np.stack([places, later])[:, rows[later] == rows[places] + lag]


def _beyond_chance(is_near: np.ndarray, chance: float) -> bool:
    """By Chernoff's bound on the binomial's tail, exp(−n · KL(share ‖ chance))."""
    from scipy.special import rel_entr

    if not len(is_near) or (share := is_near.mean()) < chance + LEAST_EXCESS * (1 - chance):
        return False
    return len(is_near) * (rel_entr(share, chance) + rel_entr(1 - share, 1 - chance)) > LEAST_EVIDENCE


def _blocks(rows: np.ndarray) -> list[np.ndarray]:
    return [rows[start : start + _BLOCK] for start in range(0, len(rows), _BLOCK)]
