"""One figure for a comparison over several scenarios, after Agarwal et al. (2021) and their rliable.

Their intervals resample seeds, which is too narrow with three. Here each draw moves a scenario's seeds by a
draw of `raylens.evaluation.statistics`, so it also covers the channels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raylens.evaluation.statistics import ROUNDING, Interval, gain_draws


class Match(NamedTuple):
    """Two schemes on one scenario's channels, as `paired_gain` takes them."""

    ours: np.ndarray
    theirs: np.ndarray
    sources: np.ndarray | None = None


class Aggregates(NamedTuple):
    interquartile_mean: Interval  # of every seed's gain in every scenario, in percent
    improvement: Interval  # the probability that a seed of ours beats one of theirs in a random scenario


def aggregates(matches: Sequence[Match]) -> Aggregates:
    """The interquartile mean of the gains, which drops the lowest and the highest quarter, and the
    probability of improvement, in which equal rates count as a half.

    Args:
        matches: One for each scenario.
    """
    from scipy.stats import trim_mean

    gains, wins, known = [], [], True
    for ours, theirs, sources in matches:
        errors = gain_draws(ours, theirs, sources)[1].draws
        known &= bool(np.isfinite(errors).all())
        shifts = np.append(0, np.nan_to_num(errors, posinf=0))[:, None]  # the first is the estimate itself
        mine, other = (np.atleast_2d(side).mean(axis=1) for side in (ours, theirs))
        gains.append(100 * (mine / other.mean() - 1) + shifts)
        leads = np.sort(100 * (mine[:, None] - other).ravel() / other.mean())
        losses = np.searchsorted(leads, -shifts[:, 0] - ROUNDING) + np.searchsorted(
            leads, ROUNDING - shifts[:, 0]
        )
        wins.append(1 - losses / (2 * len(leads)))
    middle, chance = trim_mean(np.hstack(gains), 0.25, axis=1), np.mean(wins, axis=0)
    if not known:
        return Aggregates(Interval(float(middle[0]), -np.inf, np.inf), Interval(float(chance[0]), 0.0, 1.0))
    return Aggregates(_summary(middle), _summary(chance))


def _summary(draws: np.ndarray) -> Interval:
    return Interval(float(draws[0]), *map(float, np.percentile(draws[1:], [2.5, 97.5])))
