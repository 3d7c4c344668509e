"""The estimator `ep`: expectation propagation on twice as many directions as beams.

The channel is a sum of paths from a grid, and `MarkovPrior` is the prior on their gains. A Gaussian stands in
for the prior of each gain. A step conditions all of those exactly on what was heard, and then moves each so
that its gain has the mean and the variance that the real prior would give it.
"""

import numpy as np

from raylens.link.belief import Belief
from raylens.link.lens import AntennaArray
from raylens.link.observations import AnyBeams, Moments, Observation, WholeRows
from raylens.link.toeplitz import energy
from raylens.schemes.by_delay import by_delay
from raylens.schemes.markov_prior import MarkovPrior

STEPS = 6
DAMPING = 0.4
MOST_VARIANCE = 0.97  # of a gain, against that without a prior; at 1, its Gaussian would be infinitely wide
MOST_WORK = 2**24  # subcarriers · beams³, up to which the rows of a planar array are conditioned together


def expectation_propagation(
    values: np.ndarray,
    rows: np.ndarray,
    array: AntennaArray,
    noise: float,
    steps: int = STEPS,
    profile: np.ndarray | None = None,
) -> Belief:
    """The belief about one channel, (subcarriers, beams, users).

    Args:
        values: What was heard, (subcarriers, heard, users).
        rows: The beams on which it was heard, (heard,).
        array: How the beams lie.
        noise: The power of the pilots' noise, above 0.
        steps: Of expectation propagation.
        profile: The site's power from each direction of the array's `DirectionGrid`, with a mean of 1.
    """
    order = np.argsort(rows)
    values, rows = values[:, order], rows[order]
    return by_delay(lambda taps, _: _on_taps(taps, rows, array, steps, profile), values, rows, noise)


def _on_taps(
    taps: np.ndarray, rows: np.ndarray, array: AntennaArray, steps: int, profile: np.ndarray | None
) -> Moments:
    vectors, scale = taps.reshape(-1, len(rows)), np.ones((1, 1, 1)) if profile is None else profile
    some_unheard = len(rows) < array.size
    heard: Observation
    if array.columns == 1:  # the same directions, along a row
        array, scale = AntennaArray(1, array.rows, array.polarisations), scale.swapaxes(1, 2)
    if some_unheard or (array.rows > 1 and taps.shape[1] * array.size**3 <= MOST_WORK):
        heard, rows_per_beam = AnyBeams(vectors, array, rows), min(array.rows, 2)
    else:
        heard, rows_per_beam, scale = WholeRows(vectors, array), 1, scale[:, ::2]
    start = np.maximum(energy(heard.matched()) - 1, 0.3)
    if some_unheard:
        start += 0.3 * energy(vectors).mean(axis=1)[:, None, None, None]
    prior = MarkovPrior(float(energy(vectors).max()), rows_per_beam)
    return _propagated(heard, prior, start / (2 * rows_per_beam), scale, steps)


def _propagated(
    heard: Observation, prior: MarkovPrior, powers: np.ndarray, scale: np.ndarray, steps: int
) -> Moments:
    """Each gain's Gaussian is CN(centre, power)."""
    centres = np.zeros(powers.shape, complex)
    for _ in range(steps):
        match, precision = heard.statistics(centres, powers)
        doubt = 1 / np.maximum(precision, 1e-6 / (1 + powers))
        seen, noise = centres + match * doubt, np.maximum(doubt - powers, 1)  # a gain without its Gaussian
        seen_energy = energy(seen)
        factor, spread = prior.shrinkage(seen_energy, noise, scale)
        mean = factor * seen
        variance = np.minimum(factor * noise + spread * seen_energy, MOST_VARIANCE * noise)
        mean += DAMPING * (centres + powers * match - mean)
        variance += DAMPING * (powers * noise / (powers + noise) - variance)
        ratio = variance / (noise - variance)
        centres, powers = mean + ratio * (mean - seen), ratio * noise
    return heard.moments(centres, powers)
