"""The estimator `ep`: expectation propagation on twice as many directions as beams.

The channel is a sum of paths from a grid, and `MarkovPrior` is the prior on their gains. A Gaussian stands in
for the prior of each gain. A step conditions all of those exactly on what was heard, and then moves each so
that its gain has the mean and the variance that the real prior would give it.
"""

import numpy as np

from raylens.link.belief import Belief
from raylens.link.directions import grid_of
from raylens.link.lens import AntennaArray
from raylens.link.observations import Moments, Observation, laid_flat, observed
from raylens.link.toeplitz import energy
from raylens.schemes.by_delay import by_delay
from raylens.schemes.markov_prior import MarkovPrior
from raylens.schemes.probing.sbl import SiteProfile

STEPS = 6
DAMPING = 0.4
MOST_VARIANCE = 0.97  # of a gain, against that without a prior; at 1, its Gaussian would be infinitely wide
LEAST_SCALE = 0.03  # of the ladder in any direction, so that a user may stand where none has stood before


def expectation_propagation(
    values: np.ndarray,
    rows: np.ndarray,
    array: AntennaArray,
    noise: float,
    steps: int = STEPS,
    profile: SiteProfile | None = None,
) -> Belief:
    """The belief about one channel, (subcarriers, beams, users).

    Args:
        values: What was heard, (subcarriers, heard, users).
        rows: The beams on which it was heard, (heard,).
        array: How the beams lie.
        noise: The power of the pilots' noise, above 0.
        steps: Of expectation propagation.
        profile: The site's mean power from each direction, if it is known.
    """
    order = np.argsort(rows)
    values, rows, array = values[:, order], rows[order], laid_flat(array)
    return by_delay(lambda taps, _: on_taps(taps, rows, array, steps, profile), values, rows, noise)


def on_taps(
    taps: np.ndarray, rows: np.ndarray, array: AntennaArray, steps: int, profile: SiteProfile | None
) -> Moments:
    """The posterior of each user's delays, in units of the noise. The arguments are those of `observed`."""
    heard, energies = observed(taps, rows, array), energy(taps).reshape(-1, len(rows))
    start = np.maximum(energy(heard.matched()) - 1, 0.3)
    if len(rows) < array.size:
        start += 0.3 * energies.mean(axis=1)[:, None, None, None]
    scale = np.ones(1)
    if profile is not None:
        scale = heard.on_own_grid(profile.on(grid_of(array)))
        scale = np.maximum(scale / scale.mean(), LEAST_SCALE)
    prior = MarkovPrior(float(energies.max()), heard.rows_per_beam)
    return _propagated(heard, prior, start / (2 * heard.rows_per_beam), scale, steps)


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
