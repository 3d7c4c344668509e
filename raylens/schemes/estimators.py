"""Classical estimators, which turn a roughly known channel into a belief about the true one.

Each takes the seen channels `h`, (samples, beams, users) or (samples, subcarriers, beams, users), and the
problem. `level` scales its threshold.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from raylens.errors import InputError
from raylens.kernels.estimation.nomp import MOST_PATHS, distrust
from raylens.kernels.estimation.profiles import fit_profiles, sparse_variance
from raylens.kernels.estimation.shared_paths import move_paths, render_paths
from raylens.kernels.linalg import has_any
from raylens.link.belief import Belief
from raylens.link.delays import from_taps, to_taps, variance_from_taps
from raylens.link.problem import Problem
from raylens.schemes.design import in_shape
from raylens.schemes.paths import shared_paths_of

Denoiser = Callable[[np.ndarray, Problem, float], Belief]

PROFILE_TERMS, PROFILE_ROUNDS = 2, 8  # of `wiener`


def raw(h: np.ndarray, problem: Problem, level: float = 1.0) -> Belief:
    """The channel as it is seen, with the pilots' noise as its variance."""
    return Belief(h, np.zeros_like(h), np.full(h.shape, problem.pilot_noise))


def _denoiser(estimator: Denoiser) -> Callable[..., Belief]:
    """Completes an estimator that takes one channel with pilot noise, (subcarriers, beams, users)."""

    @functools.wraps(estimator)
    def on_batch(h: np.ndarray, problem: Problem, level: float = 1.0) -> Belief:
        h = np.ascontiguousarray(h, np.complex128)
        if not problem.pilot_noise:
            return raw(h, problem)
        each = [estimator(one, problem, level) for one in _with_subcarriers(h)]
        mean, _, variance = Belief.stacked(each)
        return Belief(mean.reshape(h.shape), np.zeros(h.shape, np.complex128), variance.reshape(h.shape))

    return on_batch


def _with_subcarriers(h: np.ndarray) -> np.ndarray:
    return h.reshape(len(h), -1, *h.shape[-2:])


@_denoiser
def soft(h: np.ndarray, problem: Problem, level: float = 1.0) -> Belief:
    """Soft thresholding over (delay, beam): every magnitude shrinks by 1.5 · level · σ_p, and stops at 0."""
    taps, threshold = to_taps(h), 1.5 * level * np.sqrt(problem.pilot_noise)
    return _from_taps(taps * np.maximum(1 - threshold / np.maximum(np.abs(taps), 1e-300), 0), problem)


@_denoiser
def nomp(h: np.ndarray, problem: Problem, level: float = 1.0) -> Belief:
    """Newtonised OMP: the sum of the paths, at continuous angles, that stand out of the pilots' noise.

    It searches in two dimensions on a planar array, and on a band it takes each delay by itself. Where the
    paths leave far more than the noise unexplained, that much of the residual is kept.
    """
    taps, array = to_taps(h), problem.array_for(h.shape[1])
    fit = np.concatenate([shared_paths_of(tap[None], array, problem.pilot_noise, level).fit for tap in taps])
    return _from_taps(fit, problem, (taps, fit))


@_denoiser
def shared(h: np.ndarray, problem: Problem, level: float = 1.0) -> Belief:
    """NOMP with the same directions on every subcarrier, whose gains then pass `wiener` over the delays."""
    taps, array = to_taps(h), problem.array_for(h.shape[1])
    paths = shared_paths_of(taps, array, problem.pilot_noise, level)
    fit = paths.fit
    if len(h) > 1:
        energy = np.abs(paths.gains) ** 2 / problem.pilot_noise
        gains = paths.gains * energy**2 / (energy**2 + 6)
        fit = render_paths(gains, paths.positions, 0, MOST_PATHS, array.rows, array.columns, 0.0)
        fit = fit.reshape(taps.shape)
    return _from_taps(fit, problem, (taps, paths.fit))


@_denoiser
def wiener(h: np.ndarray, problem: Problem, level: float = 1.0) -> Belief:
    """The Wiener filter over (delay, beam), with each user's power there fitted as a sum of outer products.

    There are 2 · level of them.
    """
    taps, terms = to_taps(h), max(round(PROFILE_TERMS * level), 1)
    profiles = fit_profiles(taps, problem.pilot_noise, terms, PROFILE_ROUNDS)
    gains = profiles / (1 + profiles)
    return Belief(from_taps(gains * taps), None, variance_from_taps(gains * problem.pilot_noise))


def _from_taps(
    mean: np.ndarray, problem: Problem, fitted: tuple[np.ndarray, np.ndarray] | None = None
) -> Belief:
    """The belief around a sparse estimate. `fitted` is the seen taps and the sum of their paths."""
    noise = problem.pilot_noise
    variance = sparse_variance(mean, problem.array_for(mean.shape[1]).columns, noise)
    if fitted is not None:
        seen, fit = fitted
        kept = distrust(seen, fit, noise)
        if has_any(kept.ravel()):
            mean, variance = mean + kept * (seen - fit), variance + kept * (noise - variance)
    return Belief(from_taps(mean), None, variance_from_taps(variance))


def with_angular_error(belief: Belief, problem: Problem) -> Belief:
    """Add the two channels that would result from moving each user's strongest path back, either way.

    The second strongest path may be the line of sight instead, so its move counts as variance, by its share.
    """
    if not problem.angular_error:
        return belief
    shape, shift = belief.mean.shape, problem.beam_shift
    array = problem.array_for(shape[-2])
    changes = []
    for mean in _with_subcarriers(belief.mean):
        paths = shared_paths_of(mean, array, 0.0)
        changes.append(Belief(*move_paths(paths.gains, paths.positions, array.rows, array.columns, shift)))
    curvature, direction, doubt = Belief.stacked(changes).map(lambda part: part.reshape(shape))
    return Belief(belief.mean + curvature, direction, belief.filled().variance + doubt)


def with_lost_users(belief: Belief, seen: np.ndarray, problem: Problem) -> Belief:
    """Under a fair objective, fill the estimate's zeros with a cautious share of what was seen there.

    A user whom an estimator has taken for noise would get no power, and so make the whole objective 0.
    """
    if problem.objective == "sum_rate" or not problem.pilot_noise or belief.mean.all():
        return belief
    energy = np.abs(seen) ** 2 / problem.pilot_noise
    share = (energy / (energy + 1.5 * np.log(2 * seen.shape[-2]))) ** 2
    return belief._replace(mean=np.where(belief.mean == 0, share * seen, belief.mean))


def _checked_estimate(function: Callable[..., Any], h: np.ndarray, problem: Problem, level: float) -> Belief:
    found = function(h.copy(), problem)
    belief = found if isinstance(found, Belief) else Belief(found)
    in_shape(belief.mean, h.shape, "estimate", broadcast=False)
    mean, direction, variance = belief.map(lambda part: in_shape(part, h.shape, "estimate")).filled()
    if not all(np.isfinite(part).all() for part in (mean, direction, variance)) or (variance.real < 0).any():
        raise InputError("an estimate must be finite, and its variance must not be negative")
    kinds = zip((mean, direction, variance.real), (complex, complex, float), strict=True)
    return Belief(*(np.array(part, kind, order="C") for part, kind in kinds))


def own_denoiser(function: Callable[..., Any]) -> Denoiser:
    """A user's f(h, problem), which gives an array like h or a `Belief`, with its result checked."""
    return functools.partial(_checked_estimate, function)
