"""Exact conditioning of a Gaussian prior on the heard rows."""

import functools
from typing import Protocol

import numpy as np

from raylens.kernels.probing.whitening import whiteners
from raylens.schemes.probing.heard import Heard

BLOCK = 64  # beams at a time, so that their arrays stay in the processor's cache


class Prior(Protocol):
    """A covariance C for each user. Paths with independent phases make it real."""

    @property
    def diagonal(self) -> np.ndarray:
        """(users, beams)."""

    def between(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """(users, rows, others)."""


def real_times(matrices: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
    """A real matrix times a complex one, without making the first complex."""
    return (matrices @ snapshots.view(np.float64)).view(np.complex128)


class Conditioned:
    """With S the heard rows and K = C_SS + σ_p² I: mean C_·S K⁻¹ y, and covariance C − C_·S K⁻¹ C_S·."""

    def __init__(self, prior: Prior, heard: Heard) -> None:
        self.prior, self._heard = prior, heard

    @functools.cached_property
    def whitener(self) -> np.ndarray:
        """W with Wᵀ W = K⁻¹, (users, heard, heard)."""
        return whiteners(self.prior.between(self._heard.rows, self._heard.rows), self._heard.noise)

    def _explained(self, rows: np.ndarray) -> np.ndarray:
        """W C_S· on these rows, (users, heard, rows)."""
        return self.whitener @ self.prior.between(self._heard.rows, rows)

    @functools.cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        whitened, beams = real_times(self.whitener, self._heard.snapshots), np.arange(self._heard.array.size)
        means, drops = [], []
        for first in range(0, len(beams), BLOCK):
            explained = self._explained(beams[first : first + BLOCK])
            means.append(real_times(explained.mT, whitened))
            drops.append(np.einsum("knm,knm->km", explained, explained))
        return np.concatenate(means, axis=1), np.maximum(self.prior.diagonal - np.hstack(drops), 0)

    @property
    def mean(self) -> np.ndarray:
        return self._moments[0]

    @property
    def variance(self) -> np.ndarray:
        return self._moments[1]

    def covariance(self, rows: np.ndarray) -> np.ndarray:
        explained = self._explained(rows)
        return self.prior.between(rows, rows) - explained.mT @ explained
