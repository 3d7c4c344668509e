"""The rates to expect of a design whose channel is only roughly known.

A design fits the error in what it was given, so its rates over that are not the link's. Its own estimator
would flatter it too. Every design is therefore judged under the same posterior.
"""

import copy

import numpy as np

from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.link.rates import user_rates
from raylens.schemes.batches import checked_chunk, for_each_chunk
from raylens.schemes.ep import expectation_propagation
from raylens.schemes.estimators import raw, with_angular_error

DRAWS = 128  # of each channel from its posterior, shared among the subcarriers


class PendingRates:
    """Gives `Design.rates` when it is called. It has copies of all that it needs.

    Args:
        seen: The channels that were solved, (samples, subcarriers, beams, users).
        problem: With their error.
        beams: (samples, rf_chains).
        precoder: (samples, subcarriers, rf_chains, users).
        probed: As in `Design`, for the batch. Only those rows count.
        samples: Indexes the result, so that 0 drops the axis of samples.
    """

    def __init__(
        self,
        seen: np.ndarray,
        problem: Problem,
        beams: np.ndarray,
        precoder: np.ndarray,
        probed: np.ndarray | None,
        samples: int | slice,
    ) -> None:
        self._seen, self._beams, self._precoder = np.array(seen), beams.copy(), precoder.copy()
        self._probed = None if probed is None else probed.copy()
        self._problem, self._samples = copy.deepcopy(problem), samples

    def __call__(self) -> np.ndarray:
        rates = np.zeros((len(self._seen), self._seen.shape[3]))

        def work(part: slice) -> None:
            n, problem = part.start, self._problem.part(part)
            chunk, heard = checked_chunk(self._seen, part, problem.noise), np.arange(self._seen.shape[2])
            if self._probed is not None:
                heard = np.intersect1d(heard, self._probed[n])
            [users] = problem.goal.counted(chunk)  # the others have no power
            order = np.argsort(self._beams[n])  # so that each beam gets the same draws in any order
            selected = common_belief(chunk[0][..., users], heard, problem).take(self._beams[n, order])
            rates[n, users] = expected_rates(selected, self._precoder[n][:, order][..., users], problem)

        for_each_chunk(work, len(rates), 1, threaded=True)
        return rates[self._samples]


def common_belief(seen: np.ndarray, rows: np.ndarray, problem: Problem) -> Belief:
    """The posterior of one channel, (subcarriers, beams, users), of which these rows were heard."""
    if problem.pilot_noise:
        array = problem.array_for(seen.shape[1])
        belief = expectation_propagation(seen[:, rows], rows, array, problem.pilot_noise)
    else:
        belief = raw(seen, problem)
    return with_angular_error(belief.map(lambda part: part[None]), problem).samples()[0]


def expected_rates(selected: Belief, precoder: np.ndarray, problem: Problem) -> np.ndarray:
    """Each user's mean rate over draws from a belief. The draws are the same at every call.

    A variance far below the pilots' noise stands for the small chance of a missed path, and not for a small
    error. So such an entry is drawn as either exact or as rough as the pilots, at the same variance.

    Args:
        selected: The belief about one channel's chosen rows, (subcarriers, rf_chains, users).
        precoder: Of the same shape.
        problem: With the noise of the link and of the pilots.

    Returns:
        Rates in bit/s/Hz, (users,).
    """
    mean, direction, variance = selected.filled()
    rng, shape = np.random.default_rng(0), (-(-DRAWS // (2 * len(mean))), *mean.shape)
    rough = np.maximum(variance, problem.pilot_noise)
    normal = rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]
    errors = direction + np.where(rng.random(shape) * rough < variance, np.sqrt(rough) * normal, 0)
    draws = np.concatenate([mean + errors, mean - errors])
    return user_rates(draws, precoder, problem.noise).mean(axis=(0, 1))
