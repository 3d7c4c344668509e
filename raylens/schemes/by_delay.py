"""Carries an estimator of single vectors to a whole channel, where each delay of each user is one."""

from collections.abc import Callable

import numpy as np
import scipy

from raylens.link.belief import Belief
from raylens.link.observations import Moments

MOST_ENTRIES = 2**16  # of the users who are estimated at once, unless one alone has more
CLEANEST = 1e-8  # the least noise against the strongest entry, below which rounding would be taken for paths


def delay_turns(subcarriers: int) -> np.ndarray:
    """Phases that put the delays on the taps, and on a band also halfway between: (1 or 2, subcarriers, 1).

    A path between two taps leaks into all. The mean of the estimates on both sets of taps suffers less.
    """
    offsets = np.array([0, 0.5] if subcarriers > 1 else [0])
    return np.exp(2j * np.pi * np.outer(offsets, np.arange(subcarriers)) / subcarriers)[..., None]


def by_delay(
    estimate: Callable[[np.ndarray, float], Moments], values: np.ndarray, rows: np.ndarray, noise: float
) -> Belief:
    """The belief about one channel, (subcarriers, beams, users).

    Args:
        estimate: Takes some users' taps, (users, delays, heard), and the power of the noise. The taps and its
            result are in units of that noise.
        values: What was heard, (subcarriers, heard, users).
        rows: The beams on which it was heard, (heard,).
        noise: The power of the pilots' noise, above 0.
    """
    assumed = max(noise, CLEANEST * len(values) * float(np.abs(values).max()) ** 2)
    mean, variance = _moments(estimate, values, assumed)
    if assumed > noise:
        mean[:, rows] = values + noise / assumed * (mean[:, rows] - values)
        variance[:, rows] *= noise / assumed
    return Belief(mean, np.zeros_like(mean), variance)


def _moments(estimate: Callable[[np.ndarray, float], Moments], values: np.ndarray, noise: float) -> Moments:
    subcarriers, count, users = values.shape
    turns, group = delay_turns(subcarriers), max(MOST_ENTRIES // (subcarriers * count), 1)
    means, variances = [], []
    for first in range(0, users, group):
        heard = values[..., first : first + group].transpose(2, 0, 1) / np.sqrt(noise)
        found = [estimate(scipy.fft.fft(heard * turn, axis=1, norm="ortho"), noise) for turn in turns]
        taps, spreads = (
            np.reshape(part, (len(turns), *heard.shape[:2], -1)) for part in zip(*found, strict=True)
        )
        each = scipy.fft.ifft(taps, axis=2, norm="ortho") / turns[:, None]
        means.append(each.mean(axis=0))
        # How far each estimate is from the mean of both is a part of its error that the mean does not have.
        variance = spreads.mean(axis=(0, 2))
        variances.append(np.maximum(variance - each.var(axis=0).mean(axis=1), variance / 2))
    mean = np.ascontiguousarray(np.sqrt(noise) * np.concatenate(means).transpose(1, 2, 0))
    variance = (noise * np.concatenate(variances).T)[None].repeat(subcarriers, axis=0)
    return Moments(mean, variance)
