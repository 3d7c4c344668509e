"""Newtonised OMP on the heard rows, with a posterior that also allows for the paths that it has missed."""

import numpy as np

from raylens.link.directions import atoms_at, grid_of
from raylens.schemes.paths import rare_energy
from raylens.schemes.probing.gaussian import Conditioned
from raylens.schemes.probing.heard import Heard
from raylens.schemes.probing.sbl import DirectionPrior, heard_energy

MOST_PATHS = 6
PROBE, LONGEST_STEP = 0.02, 0.2  # of a Newton step, in beams


class _PathPrior:
    """Paths at known angles, (users, beams, paths) with their amplitudes in them, and a diffuse rest."""

    def __init__(self, paths: np.ndarray, rest: DirectionPrior) -> None:
        self._paths, self._rest = paths, rest

    @property
    def diagonal(self) -> np.ndarray:
        return self._rest.diagonal + np.square(self._paths).sum(axis=2)

    def between(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        return self._rest.between(rows, others) + self._paths[:, rows] @ self._paths[:, others].mT


class _Pursuit:
    """The paths of all users. A gain has a Gaussian prior, so a far and huge path explains no faint echo."""

    def __init__(self, heard: Heard) -> None:
        self._heard, self.residual = heard, heard.snapshots
        self.power = heard_energy(heard) * heard.array.size  # of a whole user
        self.positions = np.zeros((heard.users, 0, 3))
        self.found = np.zeros((heard.users, 0), bool)
        self.gains = np.zeros((heard.users, 0, self.residual.shape[2]), np.complex128)

    def explained(self, atoms: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The energy that each atom would take from the residual. atoms: ([users,] heard, directions)."""
        energy = np.square(np.abs(atoms.mT @ residual)).sum(axis=2)
        return energy / (np.square(atoms).sum(axis=-2) + self._heard.noise / self.power)

    def atoms(self, positions: np.ndarray) -> np.ndarray:
        return atoms_at(self._heard.array, self._heard.rows, positions)

    def add(self, positions: np.ndarray, found: np.ndarray) -> None:
        """One more path for some users, after which all paths are refined in turn."""
        self.positions = np.concatenate([self.positions, positions[:, None]], axis=1)
        self.found = np.concatenate([self.found, found[:, None]], axis=1)
        self._fit_gains()
        for path in (-1, *range(self.found.shape[1])):
            own = self.residual + self.atoms(self.positions[:, [path]]) * self.gains[:, [path]]
            for axis in (1, 2) if self._heard.array.rows > 1 else (2,):
                self.positions[:, path, axis] += self._newton_step(self.positions[:, path], axis, own)
            self._fit_gains()

    def _newton_step(self, positions: np.ndarray, axis: int, residual: np.ndarray) -> np.ndarray:
        around = positions[:, None] + np.outer([-PROBE, 0, PROBE], np.eye(3)[axis])
        below, middle, above = self.explained(self.atoms(around), residual).T
        curvature = np.maximum(2 * middle - below - above, 1e-300)
        return (
            np.clip(PROBE * (above - below) / 2, *np.outer([-LONGEST_STEP, LONGEST_STEP], curvature))
            / curvature
        )

    def _fit_gains(self) -> None:
        atoms, ridge = self.atoms(self.positions) * self.found[:, None], self._heard.noise / self.power
        gram = atoms.mT @ atoms + max(ridge, 1e-12) * np.eye(atoms.shape[2])
        self.gains = np.linalg.solve(gram, atoms.mT @ self._heard.snapshots)
        self.residual = self._heard.snapshots - atoms @ self.gains


class PathPursuit:
    """The estimator. `level` scales its threshold."""

    def __init__(self, level: float = 1.0) -> None:
        self._level = level

    def __call__(self, heard: Heard) -> Conditioned:
        grid = grid_of(heard.array)
        if not len(heard.rows):
            return Conditioned(DirectionPrior(grid, np.ones((heard.users, *grid.shape))), heard)
        pursuit, atoms = _Pursuit(heard), grid.atoms(heard.rows)
        nats = self._level * (np.log(len(heard.rows)) + 1.5)
        delays = np.maximum(np.rint(heard.delays.ravel()), 1).astype(int).tolist()
        threshold = heard.noise * np.array([rare_energy(count, nats) / count for count in delays])
        for _ in range(min(MOST_PATHS, -(-len(heard.rows) // 2))):
            scores = pursuit.explained(atoms, pursuit.residual)
            found = scores.max(axis=1) > threshold
            if not found.any():
                break
            pursuit.add(grid.positions[scores.argmax(axis=1)], found)
        amplitudes = np.linalg.norm(pursuit.gains, axis=2)
        paths = atoms_at(heard.array, np.arange(heard.array.size), pursuit.positions) * amplitudes[:, None]
        # A path that was missed is either faint, or comes from where the heard beams hardly look.
        left = np.maximum(np.square(np.abs(pursuit.residual)).sum(axis=2).mean(axis=1), heard.noise)
        unnoticed = left[:, None] / (np.square(atoms).sum(axis=0) + 1e-9) / 4
        rest = 1 / (1 / unnoticed + grid.size / pursuit.power)
        return Conditioned(_PathPrior(paths, DirectionPrior(grid, rest.reshape(-1, *grid.shape))), heard)
