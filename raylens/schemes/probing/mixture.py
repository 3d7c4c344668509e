"""A site's Gaussian mixture, conditioned on the heard rows."""

import numpy as np

from raylens.schemes.mixture import SCALES, TAP_SCALES, Mixture
from raylens.schemes.probing.heard import Heard


class MixturePosterior:
    """Each component is conditioned exactly, and counts by how likely it makes what was heard.

    With C_SS = U Λ Uᴴ, a component at the scale s has the mean s C_·S U (s Λ + σ_p²)⁻¹ Uᴴ y.
    """

    def __init__(self, mixture: Mixture, heard: Heard) -> None:
        self._covariances, rows = mixture.covariances, heard.rows
        scales = (SCALES if len(heard.values) == 1 else TAP_SCALES)[:, None]
        values, bases = np.linalg.eigh(self._covariances[:, rows[:, None], rows])
        totals = scales * np.maximum(values, 0)[:, None] + heard.noise  # (components, scales, heard)
        projected = bases.conj().mT[:, None] @ heard.snapshots  # (components, users, heard, delays)
        costs = (
            np.square(np.abs(projected)).sum(axis=3) @ (1 / totals).mT + np.log(totals).sum(axis=2)[:, None]
        )
        scores = mixture.log_shares[:, None, None] - heard.delays[:, :, 0] * costs
        weights = np.exp(scores - scores.max(axis=(0, 2), keepdims=True))
        weights /= weights.sum(axis=(0, 2), keepdims=True)  # (components, users, scales)

        self._cross = self._covariances[:, :, rows] @ bases  # (components, beams, heard)
        self._scales, self._gains = weights @ scales, weights @ (scales**2 / totals)
        parts = self._cross[:, None] @ ((weights @ (scales / totals))[..., None] * projected)
        self.mean: np.ndarray = parts.sum(axis=0)
        roots = np.sqrt(weights.sum(axis=2) + 1e-300)[:, :, None, None]
        apart = (parts / roots - roots * self.mean).transpose(1, 2, 0, 3)
        self._apart = apart.reshape(*apart.shape[:2], -1)  # how the components' means differ

    @property
    def variance(self) -> np.ndarray:
        prior = self._scales * self._covariances.diagonal(axis1=1, axis2=2).real[:, None]
        within = (prior - self._gains @ np.square(np.abs(self._cross)).mT).sum(axis=0)
        return np.maximum(within, 0) + np.square(np.abs(self._apart)).sum(axis=2)

    def covariance(self, rows: np.ndarray) -> np.ndarray:
        cross, apart = self._cross[:, None, rows], self._apart[:, rows]
        prior = self._scales[..., None] * self._covariances[:, None, rows[:, None], rows]
        within = (prior - (cross * self._gains[:, :, None]) @ cross.conj().mT).sum(axis=0)
        return within + apart @ apart.conj().mT
