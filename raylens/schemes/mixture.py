"""The estimator that is fitted to a site: a Gaussian mixture, of which LMMSE is the case of one component."""

import functools
import math

import numpy as np
import scipy

from raylens.link.belief import Belief
from raylens.link.delays import from_taps, to_taps, variance_from_taps
from raylens.link.problem import Problem

COMPONENTS = {"lmmse": 1, "gmm": 16}
TRAINING_USERS = 4000  # how many a study or a command draws to fit one
ROUNDS = 6  # of assigning each training user to its likeliest component
SHRINKAGE = 0.05  # of a covariance towards its diagonal, as a site may have few users
LEADING = 128  # the most eigenvectors that are found, which keeps a fit below cubic time in the beams
SCALES = 3.0 ** np.arange(-2, 2)  # each component also stands at these powers, as users are near and far
TAP_SCALES = 4.0 ** np.arange(-4, 3)  # in their place on a band, where most delays are nearly empty


def training_samples(users: int, subcarriers: int) -> int:
    """How many channels to fit on. Each user of a band brings about √subcarriers strong delays."""
    return -(-TRAINING_USERS // (users * math.isqrt(subcarriers)))


class Mixture:
    """h_k ~ Σ_c π_c CN(0, C_c). The estimate is the posterior mean, Σ_c p(c | y) C_c (C_c + σ_p² I)⁻¹ y.

    On a band, each delay of each user is one such vector.
    """

    def __init__(self, channels: np.ndarray, components: int) -> None:
        """channels: true training channels, (samples, beams, users) or with subcarriers."""
        users = _vectors(to_taps(channels) if channels.ndim == 4 else channels)
        users = np.unique(users[users.any(axis=1)], axis=0)  # a small pool's users recur
        self._energy = float(np.mean(np.abs(users) ** 2))
        if channels.ndim == 4 and channels.shape[1] > 1:  # the strong delays decide the shapes
            energies = np.linalg.norm(users, axis=1)
            users = users[np.argsort(-energies)[: max(int(len(users) / channels.shape[1] ** 0.5), 1)]]
        shapes = (users / np.sqrt(np.mean(np.abs(users) ** 2, axis=1, keepdims=True))).astype(np.complex64)
        by_direction = np.argsort(np.abs(shapes).argmax(axis=1), kind="stable")
        groups = [shapes[part] for part in np.array_split(by_direction, components) if len(part)]
        for _ in range(ROUNDS if components > 1 else 0):
            nearest = np.argmin([_costs(shapes, *_leading(group)) for group in groups], axis=0)
            groups = [shapes[nearest == component] for component in np.unique(nearest)]
        self.log_shares = np.log([len(group) for group in groups])
        self._components = [_whole(group) for group in groups]  # each as its variances along a basis

    @property
    def beams(self) -> int:
        return len(self._components[0][0])

    @functools.cached_property
    def covariances(self) -> np.ndarray:
        """In the channels' own units, (components, beams, beams)."""
        shapes = [(basis * values) @ basis.conj().T for values, basis in self._components]
        return self._energy * np.array(shapes, np.complex128)

    def __call__(self, h: np.ndarray, problem: Problem, level: float = 1.0) -> Belief:
        """The posterior's mean and variance. h: (samples, beams, users), or with subcarriers."""
        if not problem.pilot_noise:
            return Belief.certain(h)
        if h.ndim == 3 or h.shape[1] == 1:
            return self._posterior(h, problem, SCALES)
        mean, direction, variance = self._posterior(to_taps(h), problem, TAP_SCALES)
        return Belief(from_taps(mean), direction, variance_from_taps(variance))

    def _posterior(self, h: np.ndarray, problem: Problem, scales: np.ndarray) -> Belief:
        noise = problem.pilot_noise / self._energy
        seen = (_vectors(h) / np.sqrt(self._energy)).astype(np.complex64)
        projections = [seen @ basis.conj() for _, basis in self._components]
        totals = [np.outer(scales, values) + noise for values, _ in self._components]  # (scales, beams)
        scores = np.stack(
            [
                share - np.abs(projected) ** 2 @ (1 / total).T - np.log(total).sum(axis=1)
                for share, projected, total in zip(self.log_shares, projections, totals, strict=True)
            ]
        )
        weights = np.exp(scores - scores.max(axis=(0, 2), keepdims=True))
        weights /= weights.sum(axis=(0, 2), keepdims=True)  # (components, users, scales)
        mean, moment = np.zeros(seen.shape, np.complex128), np.zeros(seen.shape)
        for weight, projected, total, (_, basis) in zip(
            weights, projections, totals, self._components, strict=True
        ):
            likely = weight.sum(axis=1) > 1e-4
            gains = (weight[likely] @ (1 - noise / total)).astype(np.float32)
            part = (gains * projected[likely]) @ basis.T
            mean[likely] += part
            moment[likely] += np.abs(part) ** 2 / weight[likely].sum(axis=1, keepdims=True)
            moment[likely] += noise * gains @ np.abs(basis.T) ** 2
        variance = self._energy * np.maximum(moment - np.abs(mean) ** 2, 0)
        mean, variance = (
            np.ascontiguousarray(part.reshape(*h.shape[:-2], -1, self.beams).swapaxes(-1, -2))
            for part in (np.sqrt(self._energy) * mean, variance)
        )
        return Belief(mean, np.zeros_like(mean), variance)


def _leading(group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues of a group's covariance, and their eigenvectors. group: (users, beams)."""
    if group.shape[1] <= LEADING:
        sample = group.T @ group.conj() / len(group)
        values, basis = np.linalg.eigh((1 - SHRINKAGE) * sample + SHRINKAGE * np.diag(sample.diagonal()))
        return np.maximum(values, 1e-6), basis
    diagonal = np.mean(np.abs(group) ** 2, axis=0)

    def times(vectors: np.ndarray) -> np.ndarray:
        sample = group.T @ (group.conj() @ vectors) / len(group)
        return (1 - SHRINKAGE) * sample + SHRINKAGE * diagonal[:, None] * vectors

    strongest = np.eye(len(diagonal), dtype=group.dtype)[:, np.argsort(-diagonal)[:LEADING]]
    span = scipy.linalg.qr(times(strongest), mode="economic")[0]  # one step of subspace iteration
    values, turn = np.linalg.eigh(span.conj().T @ times(span))
    return np.maximum(values, 1e-6), span @ turn


def _costs(shapes: np.ndarray, values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Each user's negative log-likelihood. A shape's energy is its number of beams, and so is the trace."""
    along, (beams, found) = np.abs(shapes @ basis.conj()) ** 2, basis.shape
    costs = along @ (1 / (values + 0.1)) + np.log(values + 0.1).sum()
    if found == beams:
        return costs
    rest = max(beams - values.sum(), 0) / (beams - found) + 0.1
    return costs + (beams - along.sum(axis=1)) / rest + (beams - found) * np.log(rest)


def _whole(group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`_leading`, with further vectors that complete the basis. Those stay near the weaker beams."""
    values, basis = _leading(group)
    if len(values) == len(basis):
        return values, basis
    diagonal = np.mean(np.abs(group) ** 2, axis=0)
    order = np.argsort(-diagonal)
    basis = np.hstack([basis, scipy.linalg.qr(basis[order])[0][np.argsort(order), LEADING:]])
    sample = np.mean(np.abs(group @ basis.conj()) ** 2, axis=0)
    return np.maximum((1 - SHRINKAGE) * sample + SHRINKAGE * diagonal @ np.abs(basis) ** 2, 1e-6), basis


def _vectors(h: np.ndarray) -> np.ndarray:
    """The columns of (..., beams, users) as rows."""
    return h.swapaxes(-1, -2).reshape(-1, h.shape[-2])
