"""A design from 5 pilot slots at 256/20/20/40, beside sparse Bayesian learning in plain NumPy, on one core.

python benchmarks/probing_speed.py
"""

from dataclasses import replace
from typing import Any

import numpy as np
from tables.shipped import channels_of, sized
from tables.speed import seconds
from threadpoolctl import threadpool_limits

import raylens
from raylens.link.directions import grid_of
from raylens.schemes.estimation import Estimator
from raylens.schemes.probing.heard import Heard
from raylens.schemes.probing.sbl import STEPS, heard_energy

CASE, SAMPLES = sized("256/20/20/40", pilot_snr_db=30, pilot_slots=5), 8


class DensePosterior:
    """every: the dictionary, (beams, directions). powers: (users, directions)."""

    def __init__(self, every: np.ndarray, powers: np.ndarray, heard: Heard) -> None:
        self.powers, self._every = powers, every
        self._cross = every @ (powers[:, :, None] * every[heard.rows].conj().T)
        self._gain = self._cross @ np.linalg.inv(
            self._cross[:, heard.rows] + heard.noise * np.eye(len(heard.rows))
        )
        self.mean = np.ascontiguousarray(self._gain @ heard.snapshots)
        explained = np.sum(self._gain * self._cross.conj(), axis=2).real
        self.variance = np.maximum(powers @ np.abs(every.T) ** 2 - explained, 0)

    def covariance(self, rows: np.ndarray) -> np.ndarray:
        prior = self._every[rows] * self.powers[:, None] @ self._every[rows].conj().T
        return prior - self._gain[:, rows] @ self._cross[:, rows].conj().mT


class DenseBayes(Estimator):
    """The steps of the estimator `sbl`, with a dense dictionary of this type."""

    infers_unheard = True

    def __init__(self, dtype: type) -> None:
        self._dtype = dtype

    def posterior(self, heard: Heard, prior: np.ndarray | None, before: Any) -> DensePosterior:
        every: np.ndarray = grid_of(heard.array).atoms(np.arange(heard.array.size)).astype(self._dtype)
        atoms, y, rows = every[heard.rows], heard.snapshots, heard.rows
        if not len(rows):
            return DensePosterior(every, np.ones((heard.users, every.shape[1])), heard)
        powers = before.powers
        if heard.slots == 1:
            powers = powers * heard_energy(heard) / np.mean(np.sum(np.abs(atoms) ** 2, axis=1))
        noise = heard.noise * np.eye(len(rows))
        for _ in range(STEPS):
            solved = np.linalg.inv(atoms * powers[:, None] @ atoms.conj().T + noise) @ atoms
            match = np.abs(solved.conj().mT @ y)[..., 0] ** 2
            precision = np.sum(atoms.conj() * solved, axis=1).real
            floor = 1e-7 * precision.mean(axis=1, keepdims=True)
            powers = powers * np.maximum((match + floor) / (precision + floor), 0.01)
        return DensePosterior(every, powers, heard)


def with_dense_matrices(dtype: type) -> raylens.Solver:
    solver = raylens.Solver()
    solver.pipeline = replace(raylens.scheme("staged-sbl-greedy-robust").pipeline, estimate=DenseBayes(dtype))
    return solver


def main() -> None:
    solvers = {
        "the shipped model": raylens.load(),
        "staged-sbl-greedy-robust": raylens.scheme("staged-sbl-greedy-robust"),
        "the same in plain NumPy": with_dense_matrices(complex),
        "the same with a real dictionary": with_dense_matrices(float),
    }
    test, channels = channels_of(CASE, SAMPLES)
    with threadpool_limits(1):
        times = seconds(list(solvers.values()), CASE, SAMPLES)
        for (name, solver), own in zip(solvers.items(), times, strict=True):
            rate = test.score(channels, solver).values.mean()
            print(
                f"{name:<32}{rate:8.2f} bit/s/Hz{1000 * own:8.1f} ms, {own / times[0]:.2f} times the model's"
            )


if __name__ == "__main__":
    main()
