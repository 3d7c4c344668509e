import numpy as np
import pytest
from scipy import stats

from raylens.evaluation.statistics import Interval, mean_interval, paired_difference, paired_gain

GAIN = 0.5  # percent


def experiment(rng, seeds, channels, by_seed, by_channel, by_both):
    """A baseline with mean 100, and a model whose true gain over it is GAIN."""
    baseline = rng.normal(100, 8, channels)
    noise = rng.normal(0, by_seed, (seeds, 1)) + rng.normal(0, by_channel, channels)
    return baseline + GAIN + noise + rng.normal(0, by_both, (seeds, channels)), baseline


def coverage(intervals, truth):
    return np.mean([interval.low <= truth <= interval.high for interval in intervals])


@pytest.mark.parametrize(
    ("sizes", "spreads", "most"),
    [
        ((3, 100), (1.0, 0.3, 0.3), 0.975),  # seeds dominate
        ((3, 100), (0.0, 2.0, 0.1), 0.975),  # channels dominate
        ((1, 8), (0.0, 1.0, 0.0), 0.975),
        ((3, 100), (0.1, 1.0, 1.0), 0.998),  # three seeds cannot tell which, so it errs on the wide side
        ((10, 100), (0.3, 1.0, 1.0), 0.985),
    ],
)
def test_the_interval_covers_a_known_gain(sizes, spreads, most):
    rng = np.random.default_rng(0)
    intervals = [paired_gain(*experiment(rng, *sizes, *spreads)) for _ in range(600)]
    assert 0.925 <= coverage(intervals, GAIN) <= most


@pytest.mark.parametrize("seeds", [(3, 3), (3, 2)])
def test_equally_good_arms_tie(seeds):
    rng, intervals = np.random.default_rng(1), []
    for _ in range(400):
        both, _ = experiment(rng, sum(seeds), 50, 1.0, 1.0, 0.3)
        intervals.append(paired_gain(both[: seeds[0]], both[seeds[0] :]))
    assert coverage(intervals, 0) >= 0.925


def test_with_seed_noise_alone_it_is_students_interval():
    means = np.array([1.0, 2.0, 4.0])
    expected = stats.t.interval(0.95, 2, means.mean(), stats.sem(means))
    assert mean_interval(np.tile(means[:, None], 50))[1:] == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("channels", [300, 30_001])
def test_with_channel_noise_alone_it_is_the_paired_t_interval(channels):
    ours, theirs = experiment(np.random.default_rng(2), 1, channels, 0, 1, 0)
    low, high = stats.ttest_rel(ours[0], theirs).confidence_interval()
    assert paired_difference(ours, theirs)[1:] == pytest.approx((low, high), abs=0.05 * (high - low))


def test_pairing_finds_a_gain_far_smaller_than_the_spread():
    ours, theirs = experiment(np.random.default_rng(3), 3, 100, 0.01, 0.1, 0.1)
    assert paired_gain(ours, theirs).verdict == "better"
    assert paired_gain(theirs, ours).verdict == "worse"
    assert paired_gain(ours, theirs[::-1]).verdict == "tie"


def test_an_exact_ratio_has_no_width_and_rounding_is_a_tie():
    rates = np.random.default_rng(4).uniform(50, 150, (3, 40))
    assert paired_gain(1.02 * rates, rates) == pytest.approx((2, 2, 2))
    assert paired_gain(rates * (1 + 1e-14), rates) == Interval(0, 0, 0)


def test_what_cannot_be_judged_is_a_tie_or_an_error():
    assert paired_gain(np.array([2.0]), np.array([1.0])) == Interval(100, -np.inf, np.inf)
    assert paired_gain(np.ones(5), np.zeros(5)).verdict == "tie"
    with pytest.raises(ValueError, match="cannot be paired"):
        paired_gain(np.ones(5), np.ones(6))
