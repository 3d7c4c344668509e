"""Exact conditioning of a Gaussian prior on the heard rows."""

import functools
from typing import Protocol

import numpy as np

from raylens.kernels.probing.covariance import whiteners
from raylens.schemes.probing.heard import Heard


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

    @functools.cached_property
    def _explained(self) -> np.ndarray:
        return self.whitener @ self.prior.between(self._heard.rows, np.arange(self._heard.array.size))

    @functools.cached_property
    def mean(self) -> np.ndarray:
        return real_times(self._explained.mT, real_times(self.whitener, self._heard.snapshots))

    @functools.cached_property
    def variance(self) -> np.ndarray:
        explained = np.einsum("knm,knm->km", self._explained, self._explained)
        return np.maximum(self.prior.diagonal - explained, 0)

    def covariance(self, rows: np.ndarray) -> np.ndarray:
        explained = self._explained.take(rows, axis=2)
        return self.prior.between(rows, rows) - explained.mT @ explained
