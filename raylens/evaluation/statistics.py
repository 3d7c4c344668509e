"""Means and paired comparisons with 95% intervals, over both seeds and channels.

Every function takes (seeds, channels) arrays, or (channels,) for a scheme that has no seed. A draw of the
estimate's error is the sum of two parts:

- Channels are bootstrapped, with the same resample on both sides of a comparison.
- Seeds are too few to resample: three give at most their own range, which misses the true mean one time in
  four. Their part is drawn from Student's t instead, on the spread of the seeds' means.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

RESAMPLES = 2000
SEED_DRAWS = 10  # for each resample of the channels, as t has long tails
MOST_BLOCKS = 2000  # more channels than this are resampled in blocks, which bounds the memory
ROUNDING = 1e-9  # a smaller difference is floating-point error, however steady its sign


class Interval(NamedTuple):
    """An estimate and its 95% interval."""

    value: float
    low: float
    high: float

    @property
    def verdict(self) -> str:
        """For a difference: a tie while the interval holds 0."""
        return "better" if self.low > 0 else "worse" if self.high < 0 else "tie"

    def negated(self) -> "Interval":
        return Interval(0.0 - self.value, 0.0 - self.high, 0.0 - self.low)


def interval_fields(key: str, interval: Interval | None, verdict: bool = True) -> dict[str, Any]:
    """An interval as columns of a table: `key`, `key_low`, `key_high` and `key_verdict`."""
    parts = [*interval, interval.verdict] if interval else [None] * 4
    endings = ("", "_low", "_high", "_verdict")[: 3 + verdict]
    return {key + ending: part for ending, part in zip(endings, parts, strict=False)}


def mean_interval(values: np.ndarray) -> Interval:
    """The mean over seeds and channels.

    Args:
        values: (seeds, channels), or (channels,) for a scheme that has no seed.

    Returns:
        The mean and its 95% interval, in the unit of the values.
    """
    values = np.atleast_2d(values)
    return _interval(values.mean(), _resampled(values), [values])


def paired_difference(ours: np.ndarray, theirs: np.ndarray) -> Interval:
    """The difference of two means, mean ours − mean theirs.

    Args:
        ours: (seeds, channels), or (channels,) for a scheme that has no seed.
        theirs: Likewise, on the same channels. With equally many seeds, rows are paired too.

    Returns:
        The difference and its 95% interval, in the unit of the values.
    """
    ours, theirs = _paired(ours, theirs)
    return _interval(ours.mean() - theirs.mean(), _resampled(ours) - _resampled(theirs), _parts(ours, theirs))


def paired_gain(ours: np.ndarray, theirs: np.ndarray) -> Interval:
    """The gain 100 · (mean ours / mean theirs − 1).

    The seeds' part of the interval uses the ratio R's first-order error, (ours − R · theirs) / mean theirs.

    Args:
        ours: (seeds, channels), or (channels,) for a scheme that has no seed.
        theirs: Likewise, on the same channels. With equally many seeds, rows are paired too.

    Returns:
        The gain and its 95% interval, in percent.
    """
    ours, theirs = _paired(ours, theirs)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, scale = ours.mean() / theirs.mean(), 100 / theirs.mean()
        resampled = 100 * (_resampled(ours) / _resampled(theirs) - 1)
        return _interval(100 * (ratio - 1), resampled, _parts(scale * ours, scale * ratio * theirs))


def _paired(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ours, theirs = (np.atleast_2d(np.asarray(side, float)) for side in (ours, theirs))
    if ours.shape[1] != theirs.shape[1]:
        raise ValueError(f"{ours.shape[1]} channels cannot be paired with {theirs.shape[1]}")
    return ours, theirs


def _parts(ours: np.ndarray, theirs: np.ndarray) -> list[np.ndarray]:
    """The independent sources of seed error in ours − theirs."""
    return [ours - theirs] if len(ours) == len(theirs) or 1 in (len(ours), len(theirs)) else [ours, theirs]


@functools.lru_cache(maxsize=4)
def _counts(blocks: int) -> np.ndarray:
    """How often each resample takes each block: (RESAMPLES, blocks), the same at every call."""
    return np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), RESAMPLES).astype(float)


def _resampled(values: np.ndarray) -> np.ndarray:
    """The mean in each resample of the channels: (RESAMPLES,)."""
    means = values.mean(axis=0)
    if len(means) <= MOST_BLOCKS:
        return _counts(len(means)) @ means / len(means)
    block, counts = np.arange(len(means)) % MOST_BLOCKS, _counts(MOST_BLOCKS)
    return counts @ np.bincount(block, means) / (counts @ np.bincount(block))


@functools.lru_cache(maxsize=16)
def _pivots(freedom: int, stream: int) -> tuple[np.ndarray, np.ndarray]:
    """Normal draws in ± pairs, and χ²/ν draws: each (SEED_DRAWS, RESAMPLES)."""
    rng, shape = np.random.default_rng([1, stream]), (SEED_DRAWS // 2, RESAMPLES)
    normal, chi = rng.standard_normal(shape), rng.chisquare(freedom, shape) / freedom
    return np.concatenate([normal, -normal]), np.concatenate([chi, chi])


def _seed_errors(values: np.ndarray, stream: int) -> np.ndarray | float:
    """z · √((s² ν/χ² − e²/channels) / seeds), where s² is the variance of the seeds' means.

    e² is the variance that neither seed nor channel explains. The bootstrap has already counted it.
    """
    seeds, channels = values.shape
    if seeds == 1:
        return 0.0
    centred = values - values.mean(axis=0)
    by_seed = centred.mean(axis=1, keepdims=True)
    unexplained = ((centred - by_seed) ** 2).sum() / ((seeds - 1) * (channels - 1))
    normal, chi = _pivots(seeds - 1, stream)
    return normal * np.sqrt(np.maximum(by_seed.var(ddof=1) / chi - unexplained / channels, 0) / seeds)


def _interval(value: float, resampled: np.ndarray, parts: list[np.ndarray]) -> Interval:
    from scipy.special import ndtri, stdtrit

    channels = parts[0].shape[1]
    if channels < 2 or not np.isfinite(resampled).all():
        return Interval(float(value), -math.inf, math.inf)
    # A percentile bootstrap is narrow on few channels, by this factor.
    widening = stdtrit(channels - 1, 0.975) / ndtri(0.975) * math.sqrt(channels / (channels - 1))
    errors = widening * (resampled - value) + sum(_seed_errors(part, n) for n, part in enumerate(parts))
    low, high = value + np.percentile(errors, [2.5, 97.5])
    return Interval(*(float(x) if abs(x) > ROUNDING else 0.0 for x in (value, low, high)))
