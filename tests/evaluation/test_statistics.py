import numpy as np
import pytest
from scipy import stats

from raylens.evaluation.aggregates import Match, aggregates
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


def pool_experiment(rng, pool, users, channels, skew):
    """Channels of `users` from a pool, each of whom brings a rate, and a gain that is GAIN on average."""
    rates, gains = rng.normal(100, 20, pool), GAIN * rng.lognormal(-(skew**2) / 2, skew, pool)
    picks = np.argsort(rng.random((channels, pool)), axis=1)[:, :users]
    baseline = rates[picks].mean(axis=1)
    return baseline + gains[picks].mean(axis=1) + rng.normal(0, 0.1, (3, channels)), baseline, picks


@pytest.mark.parametrize("sizes", [(56, 20, 200), (24, 20, 100), (30, 4, 100), (20, 1, 100)])
def test_the_interval_covers_a_known_gain_when_channels_share_users(sizes):
    rng = np.random.default_rng(5)
    studies = [pool_experiment(rng, *sizes, skew=0.5) for _ in range(500)]
    assert 0.93 <= coverage([paired_gain(*study) for study in studies], GAIN) <= 0.995
    assert coverage([paired_gain(*study[:2]) for study in studies[:100]], GAIN) < 0.8


def test_copies_of_a_sample_do_not_narrow_its_interval():
    values = np.random.default_rng(6).normal(0, 1, 40)
    copied = mean_interval(np.repeat(values, 16), np.repeat(np.arange(40), 16)[:, None])
    assert copied == pytest.approx(mean_interval(values), abs=0.03)
    assert mean_interval(values, np.arange(40)[:, None]) == mean_interval(values)
    assert mean_interval(values, np.tile([3, 5], (40, 1)))[1:] == (-np.inf, np.inf)


def by_seed(*gains):
    return paired_gain(np.tile(100 + np.array(gains)[:, None], 50), np.full(50, 100), margin=1)


def test_a_tie_is_equivalent_only_within_the_margin():
    narrow, wide, clear = by_seed(-0.1, 0, 0.2), by_seed(1, 7, 10), by_seed(0.2, 0.21, 0.22)
    assert [gain.verdict for gain in (narrow, wide, clear)] == ["tie", "tie", "better"]
    assert [gain.conclusion for gain in (narrow, wide, clear)] == ["equivalent", "inconclusive", "better"]
    assert narrow.seeds_needed is None and wide.negated().seeds_needed == wide.seeds_needed


@pytest.mark.parametrize("mean, then", [(2.0, "better"), (0.0, "equivalent")])
def test_the_seeds_needed_settle_a_gain_and_fewer_do_not(mean, then):
    def gain(seeds):
        return by_seed(*mean + 1.9 * stats.zscore(np.arange(seeds), ddof=1))

    needed = gain(3).seeds_needed
    assert (gain(needed - 2).conclusion, gain(needed + 1).conclusion) == ("inconclusive", then)


def test_seeds_cannot_make_up_for_channels():
    ours, theirs = experiment(np.random.default_rng(7), 3, 10, 0.01, 8, 0.01)
    gain = paired_gain(ours - ours.mean() + theirs.mean(), theirs)
    assert (gain.conclusion, gain.seeds_needed) == ("inconclusive", None)


def test_aggregates_drop_outliers_and_count_equals_as_a_half():
    theirs = np.full(20, 100.0)
    matches = [Match(np.tile(theirs + gain, (2, 1)), theirs) for gain in (-50, 0, 1, 90)]
    middle, chance = aggregates(matches)
    assert middle == pytest.approx((0.5,) * 3) and chance == pytest.approx((2.5 / 4,) * 3)


def test_the_aggregates_cover_the_truth():
    rng = np.random.default_rng(8)
    found = [aggregates([Match(*experiment(rng, 3, 30, 1, 1, 0.3)) for _ in range(3)]) for _ in range(100)]
    assert coverage([one.interquartile_mean for one in found], GAIN) >= 0.93
    assert coverage([one.improvement for one in found], stats.norm.cdf(GAIN)) >= 0.93
