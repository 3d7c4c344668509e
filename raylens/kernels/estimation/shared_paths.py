"""NOMP on a panel of rows × columns, for several snapshots that share their directions.

The snapshots are the polarisations, the subcarriers, or both. A path shows as the product of two of the
Dirichlet kernels of `raylens.kernels.estimation.nomp`, which is the fast path for one row and one snapshot.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.estimation.nomp import MOST_PATHS, ROUNDS, add_path, beam_angles, project, write_atom
from raylens.kernels.jit import kernel
from raylens.kernels.linalg import error_matrix, has_any, largest, power

PEAKS = 3  # the places of most energy from which a new path is sought


class SharedPaths(NamedTuple):
    """Each user's paths, strongest first and padded with zeros."""

    gains: np.ndarray  # (users, MOST_PATHS, snapshots)
    positions: np.ndarray  # the row and the column, in beams, (users, MOST_PATHS, 2)
    fit: np.ndarray  # their sum, (snapshots, beams of a panel, users)


@kernel
def write_panel_atom(up: np.ndarray, across: np.ndarray, position: np.ndarray, atom: np.ndarray) -> None:
    """Fill atom, (3, rows · columns), with a path's pattern and its two slopes. up, across: `beam_angles`."""
    rows, columns = up.shape[1], across.shape[1]
    vertical, horizontal = np.empty((2, rows)), np.empty((2, columns))
    write_atom(up, position[0], vertical[0], vertical[1])
    write_atom(across, position[1], horizontal[0], horizontal[1])
    for r in range(rows):
        for line in range(3):
            factor, side = vertical[1 if line == 1 else 0, r], 1 if line == 2 else 0
            for c in range(columns):
                atom[line, r * columns + c] = factor * horizontal[side, c]


@kernel
def _measure(atom: np.ndarray, residual: np.ndarray, gains: np.ndarray) -> float:
    """Write the gain in each snapshot, and return their energy."""
    energy = 0.0
    for s in range(len(gains)):
        gains[s] = project(atom[0], residual[s])
        energy += power(gains[s])
    return energy


@kernel
def _newton(
    up: np.ndarray,
    across: np.ndarray,
    residual: np.ndarray,
    position: np.ndarray,
    atom: np.ndarray,
    gains: np.ndarray,
) -> float:
    """One Gauss-Newton step of the position. The atom and the gains move along. Returns their energy."""
    curvature = _measure(atom, residual, gains) * np.pi**2 / 3 + 1e-300
    for axis in range(0 if up.shape[1] > 1 else 1, 2):
        slope = 0.0
        for s in range(len(gains)):
            slope += (gains[s].conjugate() * project(atom[1 + axis], residual[s])).real
        position[axis] += min(max(slope / curvature, -0.25), 0.25)
    write_panel_atom(up, across, position, atom)
    return _measure(atom, residual, gains)


@kernel
def _peaks(residual: np.ndarray, rows: int) -> np.ndarray:
    """The centres of the blocks of 2 × 2 beams that hold most energy, (PEAKS, 2)."""
    beams = residual.shape[2]
    columns, energy, blocks = beams // rows, np.zeros(beams), np.empty(beams)
    for s in range(len(residual)):
        for m in range(beams):
            energy[m] += residual[s, 0, m] ** 2 + residual[s, 1, m] ** 2
    for r in range(rows):
        here, above = r * columns, (r + 1) % rows * columns
        for c in range(columns):
            after = c + 1 if c + 1 < columns else 0
            blocks[here + c] = (
                energy[here + c] + energy[here + after] + energy[above + c] + energy[above + after]
            )
    order, peaks = largest(blocks, min(PEAKS, beams)), np.zeros((min(PEAKS, beams), 2))
    for n in range(len(order)):
        r, c = order[n] // columns, order[n] % columns
        here, above, after = r * columns, (r + 1) % rows * columns, (c + 1) % columns
        # Between two beams, a path's amplitudes are inversely as its distances from them.
        low, high = energy[here + c] + energy[here + after], energy[above + c] + energy[above + after]
        left, right = energy[here + c] + energy[above + c], energy[here + after] + energy[above + after]
        peaks[n, 0] = r + np.sqrt(high) / (np.sqrt(low) + np.sqrt(high) + 1e-300) if rows > 1 else 0.0
        peaks[n, 1] = c + np.sqrt(right) / (np.sqrt(left) + np.sqrt(right) + 1e-300)
    return peaks


@kernel
def _add(residual: np.ndarray, gains: np.ndarray, atom: np.ndarray, sign: float) -> None:
    for s in range(len(gains)):
        add_path(residual[s], sign * gains[s], atom[0])


@kernel
def _fit_gains(atoms: np.ndarray, gains: np.ndarray, residual: np.ndarray) -> None:
    """`raylens.kernels.estimation.nomp.least_squares` in every snapshot."""
    count, inverse_ridge = len(atoms), 1e6
    overlaps, left = np.zeros((count, count), np.complex128), np.empty(count, np.complex128)
    for i in range(count):
        for j in range(count):
            total = 0.0
            for m in range(atoms.shape[2]):
                total += atoms[i, 0, m] * atoms[j, 0, m]
            overlaps[i, j] = total
    inverse = error_matrix(overlaps, np.full(count, inverse_ridge))
    for s in range(len(residual)):
        for path in range(count):
            left[path] = inverse_ridge * project(atoms[path, 0], residual[s]) - gains[path, s]
        for path in range(count):
            change = 0j
            for other in range(count):
                change += inverse[path, other] * left[other]
            gains[path, s] += change
            add_path(residual[s], -change, atoms[path, 0])


@kernel
def find_shared_paths(h: np.ndarray, rows: int, thresholds: np.ndarray) -> SharedPaths:
    """Add paths while their energy over all snapshots is above the threshold.

    h: (snapshots, beams of a panel, users). thresholds: (users,).
    """
    snapshots, beams, users = h.shape
    all_gains, all_positions = (
        np.zeros((users, MOST_PATHS, snapshots), np.complex128),
        np.zeros((users, MOST_PATHS, 2)),
    )
    up, across, fit = beam_angles(rows), beam_angles(beams // rows), np.empty(h.shape, np.complex128)
    residual, atoms = np.empty((snapshots, 2, beams)), np.empty((MOST_PATHS, 3, beams))
    gains, positions = np.empty((MOST_PATHS, snapshots), np.complex128), np.empty((MOST_PATHS, 2))
    for k in range(users):
        for s in range(snapshots):
            for m in range(beams):
                residual[s, 0, m], residual[s, 1, m] = h[s, m, k].real, h[s, m, k].imag
        count = 0
        while count < min(MOST_PATHS, max(beams // 2, 1)):
            peaks, most = _peaks(residual, rows), -1.0
            for n in range(len(peaks)):
                write_panel_atom(up, across, peaks[n], atoms[count])
                energy = _measure(atoms[count], residual, gains[count])
                if energy > most:
                    most, positions[count, 0], positions[count, 1] = energy, peaks[n, 0], peaks[n, 1]
            if not most > 0.7 * thresholds[k]:
                break
            write_panel_atom(up, across, positions[count], atoms[count])
            for _ in range(2):
                most = _newton(up, across, residual, positions[count], atoms[count], gains[count])
            if not most > thresholds[k]:
                break
            _add(residual, gains[count], atoms[count], -1.0)
            count += 1
            for turn in range(ROUNDS * count if count > 1 else 1):
                path = turn % count
                _add(residual, gains[path], atoms[path], 1.0)
                _newton(up, across, residual, positions[path], atoms[path], gains[path])
                _add(residual, gains[path], atoms[path], -1.0)
        if count > 1:
            _fit_gains(atoms[:count], gains, residual)
        energies = np.zeros(count)
        for s in range(snapshots):
            for m in range(beams):
                fit[s, m, k] = h[s, m, k] - complex(residual[s, 0, m], residual[s, 1, m])
            for path in range(count):
                energies[path] += power(gains[path, s])
        for place, path in enumerate(largest(energies, count)):
            all_positions[k, place, 0], all_positions[k, place, 1] = positions[path, 0], positions[path, 1]
            for s in range(snapshots):
                all_gains[k, place, s] = gains[path, s]
    return SharedPaths(all_gains, all_positions, fit)


@kernel
def render_paths(
    gains: np.ndarray, positions: np.ndarray, first: int, last: int, rows: int, columns: int, shift: float
) -> np.ndarray:
    """The paths from `first` to before `last`, moved along their rows: (snapshots, beams, users)."""
    users, _, snapshots = gains.shape
    up, across, atom = beam_angles(rows), beam_angles(columns), np.empty((3, rows * columns))
    h, position = np.zeros((snapshots, rows * columns, users), np.complex128), np.empty(2)
    for k in range(users):
        for path in range(first, last):
            if not has_any(gains[k, path]):
                break
            position[0], position[1] = positions[k, path, 0], positions[k, path, 1] + shift
            write_panel_atom(up, across, position, atom)
            for s in range(snapshots):
                for m in range(rows * columns):
                    h[s, m, k] += gains[k, path, s] * atom[0, m]
    return h


@kernel
def move_paths(
    gains: np.ndarray, positions: np.ndarray, rows: int, columns: int, shift: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What moving a user's two strongest paths along their rows does, by `shift` beams either way.

    Returns the first path's mean change, half the difference between its two ends, and the energy of that
    half difference for the second path, weighted by its share. Each is (snapshots, beams, users).
    """
    users, _, snapshots = gains.shape
    up, across, atoms = beam_angles(rows), beam_angles(columns), np.empty((5, 3, rows * columns))
    shape, position = (snapshots, rows * columns, users), np.empty(2)
    curvature, direction = np.empty(shape, np.complex128), np.empty(shape, np.complex128)
    doubt = np.empty(shape)
    for k in range(users):
        for n, (path, sign) in enumerate(((0, 1), (0, 0), (0, -1), (1, 1), (1, -1))):
            position[0], position[1] = positions[k, path, 0], positions[k, path, 1] + sign * shift
            write_panel_atom(up, across, position, atoms[n])
        first, second = 0.0, 0.0
        for s in range(snapshots):
            first, second = first + power(gains[k, 0, s]), second + power(gains[k, 1, s])
        for s in range(snapshots):
            gain, weight = gains[k, 0, s], second / (first + second + 1e-300) * power(gains[k, 1, s])
            for m in range(rows * columns):
                above, middle, below = atoms[0, 0, m], atoms[1, 0, m], atoms[2, 0, m]
                curvature[s, m, k] = gain * ((above + below) / 2 - middle)
                direction[s, m, k] = gain * ((above - below) / 2)
                doubt[s, m, k] = weight * ((atoms[3, 0, m] - atoms[4, 0, m]) / 2) ** 2
    return curvature, direction, doubt
