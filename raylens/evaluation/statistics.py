"""Means and paired comparisons with 95% intervals, over both seeds and channels.

Every function takes (seeds, channels) arrays, or (channels,) for a scheme that has no seed. A draw of the
estimate's error is the sum of three parts:

- Channels are bootstrapped, with the same resample on both sides of a comparison.
- Channels from a file may share their `sources`: the users of a pool, or the sample that subcarriers belong
  to. What that adds is found by resampling whole sources.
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
MARGIN = 0.5  # percent: a gain whose whole interval is within this is no difference that matters
MOST_SEEDS = 1000  # that are ever advised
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

    def times(self, share: float) -> "Interval":
        """share: at least 0."""
        return Interval(*(share * end if share else 0.0 for end in self))


class Spread(NamedTuple):
    """What the width of an interval is made of."""

    channels: float  # the variance that no number of seeds would remove
    seed: float  # the variance of one seed's mean
    seeds: int


class Gain(Interval):
    """An interval in percent, which also tells the two kinds of tie apart."""

    margin: float = MARGIN
    spread: Spread = Spread(0.0, 0.0, 1)

    @classmethod
    def of(cls, interval: Interval, margin: float, spread: Spread) -> "Gain":
        gain = cls(*interval)
        gain.margin, gain.spread = margin, spread
        return gain

    @property
    def conclusion(self) -> str:
        """The verdict, but a tie is `equivalent` if it lies within ±margin, and `inconclusive` if not."""
        if self.verdict != "tie":
            return self.verdict
        return "equivalent" if self.within_margin else "inconclusive"

    @property
    def within_margin(self) -> bool:
        """Whether the whole interval is too small to matter, on whichever side of 0 it lies."""
        return -self.margin <= self.low and self.high <= self.margin

    @property
    def judgement(self) -> str:
        """The conclusion as a report words it: only a difference beyond the margin is `better` or `worse`.

        One that is certain but no larger is `slightly better` or `slightly worse`, or `equivalent` if its
        whole interval is within the margin.
        """
        if self.within_margin:
            return "equivalent"
        if self.verdict != "tie" and abs(self.value) <= self.margin:
            return f"slightly {self.verdict}"
        return self.conclusion

    @property
    def seeds_needed(self) -> int | None:
        """How many seeds in all would settle an inconclusive gain, if its value and its spread stayed.

        None if it is settled, if one seed shows no spread, or if it takes more channels instead.
        """
        from scipy.special import stdtrit

        if self.conclusion != "inconclusive" or self.spread.seeds < 2:
            return None
        seeds = np.arange(self.spread.seeds + 1, MOST_SEEDS + 1)
        reach = np.sqrt(
            1.96**2 * self.spread.channels + stdtrit(seeds - 1, 0.975) ** 2 * self.spread.seed / seeds
        )
        enough = seeds[reach < max(abs(self.value), self.margin - abs(self.value))]
        return int(enough[0]) if len(enough) else None

    def negated(self) -> "Gain":
        return Gain.of(super().negated(), self.margin, self.spread)


def interval_fields(key: str, interval: Interval | None, verdict: bool = True) -> dict[str, Any]:
    """An interval as columns of a table: `key`, `key_low`, `key_high` and `key_verdict`."""
    parts = [*interval, interval.verdict] if interval else [None] * 4
    endings = ("", "_low", "_high", "_verdict")[: 3 + verdict]
    return {key + ending: part for ending, part in zip(endings, parts, strict=False)}


def conclusion_fields(key: str, gain: Gain | None) -> dict[str, Any]:
    """The columns `key_conclusion` and `key_seeds_needed`."""
    return {
        f"{key}_conclusion": gain.conclusion if gain else None,
        f"{key}_seeds_needed": gain.seeds_needed if gain else None,
    }


def mean_interval(values: np.ndarray, sources: np.ndarray | None = None) -> Interval:
    """The mean over seeds and channels.

    Args:
        values: (seeds, channels), or (channels,) for a scheme that has no seed.
        sources: Whole numbers (channels, n) that name the n users, or the one sample, behind each channel.
            None if the channels are independent.

    Returns:
        The mean and its 95% interval, in the unit of the values.
    """
    values = np.atleast_2d(values)
    return _interval(values.mean(), _errors(_resampled(values) - values.mean(), [values], sources))


def paired_difference(ours: np.ndarray, theirs: np.ndarray, sources: np.ndarray | None = None) -> Interval:
    """The difference of two means, mean ours − mean theirs.

    Args:
        ours: (seeds, channels), or (channels,) for a scheme that has no seed.
        theirs: Likewise, on the same channels. With equally many seeds, rows are paired too.
        sources: As for `mean_interval`.

    Returns:
        The difference and its 95% interval, in the unit of the values.
    """
    ours, theirs = _paired(ours, theirs)
    value = ours.mean() - theirs.mean()
    return _interval(
        value, _errors(_resampled(ours) - _resampled(theirs) - value, _parts(ours, theirs), sources)
    )


def paired_gain(
    ours: np.ndarray, theirs: np.ndarray, sources: np.ndarray | None = None, margin: float = MARGIN
) -> Gain:
    """The gain 100 · (mean ours / mean theirs − 1).

    The seeds' and sources' parts use the ratio R's first-order error, (ours − R · theirs) / mean theirs.

    Args:
        ours: (seeds, channels), or (channels,) for a scheme that has no seed.
        theirs: Likewise, on the same channels. With equally many seeds, rows are paired too.
        sources: As for `mean_interval`.
        margin: In percent, for the gain's `conclusion`.

    Returns:
        The gain and its 95% interval, in percent.
    """
    value, errors = gain_draws(ours, theirs, sources)
    return Gain.of(_interval(value, errors), margin, errors.spread)


class Errors(NamedTuple):
    """Draws of the truth less the estimate. The n-th draw of every estimate takes the same resample."""

    draws: np.ndarray  # (SEED_DRAWS · RESAMPLES,), infinite if the data say nothing on them
    spread: Spread


def gain_draws(ours: np.ndarray, theirs: np.ndarray, sources: np.ndarray | None) -> tuple[float, Errors]:
    """The value of `paired_gain`, and the draws behind its interval."""
    ours, theirs = _paired(ours, theirs)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, scale = ours.mean() / theirs.mean(), 100 / theirs.mean()
        resampled = 100 * (_resampled(ours) / _resampled(theirs) - ratio)
        return 100 * (ratio - 1), _errors(resampled, _parts(scale * ours, scale * ratio * theirs), sources)


def _paired(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ours, theirs = (np.atleast_2d(np.asarray(side, float)) for side in (ours, theirs))
    if ours.shape[1] != theirs.shape[1]:
        raise ValueError(f"{ours.shape[1]} channels cannot be paired with {theirs.shape[1]}")
    return ours, theirs


def _parts(ours: np.ndarray, theirs: np.ndarray) -> list[np.ndarray]:
    """Terms that add up to ours − theirs, and whose seeds are independent."""
    return [ours - theirs] if len(ours) == len(theirs) or 1 in (len(ours), len(theirs)) else [ours, -theirs]


@functools.lru_cache(maxsize=4)
def _counts(blocks: int, stream: int = 0) -> np.ndarray:
    """How often each resample takes each block: (RESAMPLES, blocks), the same at every call."""
    rng = np.random.default_rng(2 * stream)
    return rng.multinomial(blocks, np.full(blocks, 1 / blocks), RESAMPLES).astype(float)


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


def _seed_variances(values: np.ndarray) -> tuple[float, float]:
    """That of the seeds' means, s², and the share e² of it that neither seed nor channel explains."""
    seeds, channels = values.shape
    centred = values - values.mean(axis=0)
    by_seed = centred.mean(axis=1, keepdims=True)
    return by_seed.var(ddof=1), ((centred - by_seed) ** 2).sum() / ((seeds - 1) * (channels - 1) * channels)


def _source_errors(values: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """What shared sources add to the error of the mean of values, (channels,). Returns (RESAMPLES,).

    With r the centred values, a source's effect on the mean is T = Σ r / channels over the channels that hold
    it. Leaving out each of the n sources in turn gives the variance Σ T² · n (n − 1) / (n − K)², for K in
    a channel. The part of Σ T² that independent channels would give too is taken off, as the bootstrap of
    channels has counted it. The effects are resampled and studentised, since a few sources can dominate.
    """
    names, index = np.unique(sources, return_inverse=True)
    (channels, each), count, index = sources.shape, len(names), index.reshape(sources.shape)
    if count == sources.size:
        return np.zeros(RESAMPLES)
    if count == each:  # every channel has the same ones
        return np.full(RESAMPLES, np.inf)
    residuals = (values - values.mean()) / channels
    effects = np.bincount(index.ravel(), np.repeat(residuals, each))
    shares = np.bincount(index.ravel()) / channels
    chance = residuals**2 @ (each - 2 * shares[index].sum(axis=1) + shares @ shares)
    chance *= max(1 - math.sqrt(2 / count), 0) if each > 1 else 1  # less its own standard error
    variance = max(effects @ effects - chance, 0) * count * (count - 1) / (count - each) ** 2
    blocks = np.bincount(np.arange(count) % MOST_BLOCKS, effects)
    counts = _counts(len(blocks), stream=1)
    means, squares = counts @ blocks / len(blocks), counts @ blocks**2 / len(blocks)
    spread = np.maximum(squares - means**2, 1e-4 * blocks.var() + 1e-300) / (len(blocks) - 1)
    return np.sqrt(variance) * np.abs(means) / np.sqrt(spread) * np.resize([1, -1], RESAMPLES)


def _errors(resampled: np.ndarray, parts: list[np.ndarray], sources: np.ndarray | None) -> Errors:
    """A part's seeds add z · √((s² ν/χ² − e²) / seeds), as the bootstrap has already counted e²."""
    from scipy.special import ndtri, stdtrit

    channels, unknown = (
        parts[0].shape[1],
        Errors(np.full(SEED_DRAWS * RESAMPLES, np.inf), Spread(np.inf, 0, 1)),
    )
    if channels < 2 or not np.isfinite(resampled).all():
        return unknown
    # A percentile bootstrap is narrow on few channels, by this factor.
    errors = resampled * stdtrit(channels - 1, 0.975) / ndtri(0.975) * math.sqrt(channels / (channels - 1))
    if sources is not None:
        errors = errors + _source_errors(np.sum([part.mean(axis=0) for part in parts], axis=0), sources)
    if not np.isfinite(errors).all():
        return unknown
    lasting, by_seed = (np.percentile(np.abs(errors), 95) / 1.96) ** 2, 0.0
    errors = np.tile(errors, (SEED_DRAWS, 1))
    for stream, part in enumerate(parts):
        if len(part) > 1:
            (total, unexplained), (normal, chi) = _seed_variances(part), _pivots(len(part) - 1, stream)
            errors += normal * np.sqrt(np.maximum(total / chi - unexplained, 0) / len(part))
            lasting, by_seed = lasting - unexplained / len(part), by_seed + total
    return Errors(errors.ravel(), Spread(max(lasting, 0), by_seed, min(map(len, parts))))


def _interval(value: float, errors: Errors) -> Interval:
    if not np.isfinite(errors.draws).all():
        return Interval(float(value), -math.inf, math.inf)
    low, high = value + np.percentile(errors.draws, [2.5, 97.5])
    return Interval(*(float(x) if abs(x) > ROUNDING else 0.0 for x in (value, low, high)))
