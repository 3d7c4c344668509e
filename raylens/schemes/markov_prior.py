"""A prior on the gains of a grid of directions, under which strong gains come in clusters.

Each gain is Gaussian, with one of a ladder of variances, which both polarisations share. Each beam has a
hidden state that says how busy it is, and so sets the odds of the variances for the directions around it.
Along a row of beams, the states form a Markov chain. Everything is in units of the pilots' noise, and in
single precision.
"""

import math
from typing import NamedTuple

import numpy as np

from raylens.kernels.estimation.markov import chain_messages

STATES = 6
STEP = 3.2  # from one variance of the ladder to the next
FIRST_GUESS = 5  # the weight of the odds so far in a step of learning, as a number of gains
FAINTEST = np.float32(-30)  # a logarithm of odds, above those at which single precision gets slow


class Shrinkage(NamedTuple):
    """A gain that is seen as r under noise of the power v has the mean c r, and the variance c v + s |r|²."""

    factor: np.ndarray  # c
    spread: np.ndarray  # s


class MarkovPrior:
    """The prior of one channel's users, which learns its odds from them by expectation maximisation.

    Args:
        peak: The highest energy that has been heard.
        rows_per_beam: The grid's vertical directions for each row of beams, 1 or 2. It has two horizontal
            ones for each beam.
    """

    def __init__(self, peak: float, rows_per_beam: int) -> None:
        self._rows_per_beam = rows_per_beam
        share, height = 1 / (2 * rows_per_beam), math.log(max(peak, 30))
        ladder = np.r_[0.004 * share, 0.5 * STEP ** np.arange(math.ceil(height / math.log(STEP)) + 1)]
        busy = np.linspace(0, 1, STATES)[:, None]  # a busier state has more paths, and stronger ones
        bells = np.exp(-0.5 * (np.log(ladder) + 0.5 - busy * max(height - 2.5, 3)) ** 2)
        odds = share * ((0.02 + 0.5 * busy) * bells / bells.sum(axis=1, keepdims=True) + 1e-3)
        odds[:, 0] = 1 - odds[:, 1:].sum(axis=1)
        distances = np.abs(np.arange(STATES)[:, None] - np.arange(STATES))
        self._ladder = ladder.astype(np.float32)[:, None, None, None, None]
        self._odds, self._moves = _normalised(odds), _normalised(0.06**distances + 1e-3)

    def shrinkage(self, seen: np.ndarray, noise: np.ndarray, scale: np.ndarray) -> Shrinkage:
        """The posterior of each gain. It also takes one step of learning.

        Args:
            seen: |r|², (vectors, polarisations, vertical directions, horizontal directions).
            noise: v, of that shape.
            scale: A factor on the ladder for each direction, which broadcasts to that shape.
        """
        variances = self._ladder * scale.astype(np.float32)
        inverses = 1 / (variances + noise.astype(np.float32))
        likelihoods = np.maximum((inverses[-1] - inverses) * seen.astype(np.float32), 2 * FAINTEST)
        np.exp(likelihoods, out=likelihoods)
        likelihoods *= inverses
        likelihoods /= likelihoods.max(axis=0)
        if likelihoods.shape[2] > 1:
            likelihoods = likelihoods.prod(axis=2, keepdims=True) + np.exp(FAINTEST)
        by_state = np.tensordot(self._odds, likelihoods, 1)
        weights = self._states(by_state) / by_state
        posterior = np.tensordot(self._odds.T, weights, 1) * likelihoods
        counts = weights.reshape(STATES, -1) @ likelihoods.reshape(len(likelihoods), -1).T
        self._odds = _normalised(self._odds * (counts + FIRST_GUESS) + 0.01)
        factors = variances * inverses
        weighted = posterior * factors
        factor = weighted.sum(axis=0)
        return Shrinkage(factor, np.maximum(np.einsum("l...,l...->...", weighted, factors) - factor**2, 0))

    def _states(self, by_state: np.ndarray) -> np.ndarray:
        """From the likelihood of each gain in each state to the posterior of its beam's state."""
        evidence = by_state[..., ::2] * by_state[..., 1::2]
        evidence /= evidence.max(axis=0)
        if self._rows_per_beam == 2:
            evidence = evidence[..., ::2, :] * evidence[..., 1::2, :] + np.exp(FAINTEST)
        by_column = np.ascontiguousarray(np.moveaxis(evidence, -1, 0))
        states = self._smoothed(by_column.reshape(len(by_column), STATES, -1)).reshape(by_column.shape)
        return np.moveaxis(states, 0, -1).repeat(2, axis=-1).repeat(self._rows_per_beam, axis=-2)

    def _smoothed(self, evidence: np.ndarray) -> np.ndarray:
        """The forward-backward algorithm, with one step on the moves. evidence: (links, states, chains)."""
        moves = self._moves
        forward = chain_messages(evidence, moves) * evidence
        behind = chain_messages(evidence[::-1].copy(), moves.T.copy())[::-1]
        left, right = forward[:-1], (behind * evidence)[1:]
        left = left / ((moves.T @ left) * right).sum(axis=1, keepdims=True)
        self._moves = _normalised(moves * (np.tensordot(left, right, ((0, 2), (0, 2))) + FIRST_GUESS) + 0.01)
        states = forward * behind
        return states / states.sum(axis=1, keepdims=True)


def _normalised(odds: np.ndarray) -> np.ndarray:
    return (odds / odds.sum(axis=1, keepdims=True)).astype(np.float32)
