"""Classical estimators, which turn a roughly known channel into a belief about the true one.

Each takes the seen channels `h`, (samples, beams, users), and the problem. `level` scales its threshold.
"""

from collections.abc import Callable

import numpy as np

from raylens.channels.paths import beamspace_from_paths
from raylens.kernels.nomp import Paths, find_paths
from raylens.link.belief import Belief
from raylens.link.problem import Problem

Estimator = Callable[[np.ndarray, Problem, float], Belief]

MINOR_PATH = 0.03  # without noise, the search for paths ends at this share of a user's energy


def raw(h: np.ndarray, problem: Problem, level: float = 1.0) -> Belief:
    """The channel as it is seen, with the pilots' noise as its variance."""
    return Belief(h, np.zeros_like(h), np.full(h.shape, problem.pilot_noise))


def soft(h: np.ndarray, problem: Problem, level: float = 1.0) -> Belief:
    """Soft thresholding: every entry's magnitude shrinks by 1.5 · level · σ_p, and stops at 0."""
    threshold = 1.5 * level * np.sqrt(problem.pilot_noise)
    return _around(h * np.maximum(1 - threshold / np.maximum(np.abs(h), 1e-300), 0), problem)


def nomp(h: np.ndarray, problem: Problem, level: float = 1.0) -> Belief:
    """Newtonised OMP: the sum of the paths, at continuous angles, that stand out of the pilots' noise."""
    if not problem.pilot_noise:
        return raw(h, problem)
    return _around(np.stack([paths_of(one, problem.pilot_noise, level).fit for one in h]), problem)


def paths_of(h: np.ndarray, pilot_noise: float, level: float = 1.0) -> Paths:
    """NOMP on one channel, (beams, users). Noise alone passes the threshold for about one user in ten."""
    beams, users = h.shape
    if pilot_noise:
        return find_paths(h, np.full(users, level * pilot_noise * (np.log(beams) + 3.5)))
    return find_paths(h, MINOR_PATH * (h.real**2 + h.imag**2).sum(axis=0))


def _around(mean: np.ndarray, problem: Problem) -> Belief:
    """A sparse estimate errs most near the energy that it has found, and a little everywhere."""
    from scipy.ndimage import convolve1d

    beams, noise = mean.shape[1], problem.pilot_noise
    nearby = convolve1d(np.abs(mean) ** 2, 0.05 / (1 + np.arange(-8, 9) ** 2 / 4), axis=1, mode="wrap")
    return Belief(mean, np.zeros_like(mean), noise * (nearby / (nearby + noise + 1e-300) + 2 / beams))


def with_angular_error(belief: Belief, problem: Problem) -> Belief:
    """Add the two channels that would result from moving each user's strongest path back, either way.

    The second strongest path may be the line of sight instead, so its move counts as variance, by its share.
    """
    if not problem.angular_error:
        return belief
    beams, found = belief.mean.shape[1], [paths_of(one, 0.0) for one in belief.mean]
    gains, positions = np.stack([p.gains for p in found]), np.stack([p.positions for p in found])

    def moved(path: int, sign: int) -> np.ndarray:
        directions = (positions[..., path, None] + sign * problem.beam_shift - (beams - 1) / 2) / beams
        return beamspace_from_paths(gains[..., path, None], directions, beams)

    above, below = moved(0, 1), moved(0, -1)
    share = np.abs(gains[..., 1]) ** 2 / ((np.abs(gains[..., :2]) ** 2).sum(axis=2) + 1e-300)
    doubt = share[:, None] * np.abs(moved(1, 1) - moved(1, -1)) ** 2 / 4
    return Belief(
        belief.mean + (above + below) / 2 - moved(0, 0), (above - below) / 2, belief.variance + doubt
    )


ESTIMATORS: dict[str, Estimator] = {"raw": raw, "soft": soft, "nomp": nomp}
