"""Newtonised orthogonal matching pursuit (Mamandipoor, Ramasamy and Madhow 2016), in beamspace.

A path at the position x, counted in beams, shows as the real Dirichlet kernel d_m(x) of unit norm. Its slope
d′(x) is orthogonal to it, and has the energy π²(1 − 1/M²)/3.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import error_matrix, power

MOST_PATHS = 16
ROUNDS = 2  # of refining every path, after each new one
MISFIT = 2.0  # the paths have failed to explain a user whose residual has this many times the noise's power
GRID_LOSS = 0.7  # a path shows at least this much of its energy on the coarse grid
REACH = 3  # beams on each side that count in the coarse search between two beams


class Paths(NamedTuple):
    """Each user's paths, strongest first and padded with zeros."""

    gains: np.ndarray  # (users, MOST_PATHS)
    positions: np.ndarray  # in beams, (users, MOST_PATHS)
    fit: np.ndarray  # their sum, (beams, users)


@kernel
def beam_angles(beams: int) -> np.ndarray:
    """The table behind `write_atom`: sin(πm/M), cos(πm/M) and (−1)^m / M. Returns (3, beams)."""
    table = np.empty((3, beams))
    for m in range(beams):
        table[0, m], table[1, m] = np.sin(np.pi * m / beams), np.cos(np.pi * m / beams)
        table[2, m] = (1 - 2 * (m % 2)) / beams
    return table


@kernel
def write_atom(table: np.ndarray, position: float, atom: np.ndarray, slope: np.ndarray) -> None:
    """d_m = sin(π(x − m)) / (M sin(π(x − m)/M)) and its slope, for the beams whose columns `table` holds."""
    beams = abs(1.0 / table[2, 0])
    if abs(position - np.rint(position)) < 1e-5:  # on a beam, d is 0/0
        position = np.rint(position) + 1e-5
    top, top_slope = np.sin(np.pi * position), np.pi * np.cos(np.pi * position)
    sine, cosine, pitch = np.sin(np.pi * position / beams), np.cos(np.pi * position / beams), np.pi / beams
    sines, cosines, signs = table[0], table[1], table[2]
    for m in range(len(atom)):
        inverse = 1.0 / (sine * cosines[m] - cosine * sines[m])
        cotangent, weight = (cosine * cosines[m] + sine * sines[m]) * inverse, signs[m] * inverse
        atom[m], slope[m] = top * weight, (top_slope - top * pitch * cotangent) * weight


@kernel
def project(vector: np.ndarray, residual: np.ndarray) -> complex:
    """Of a residual, (2, beams) with its real and imaginary part apart, on a real vector."""
    real, imag = 0.0, 0.0
    for m in range(len(vector)):
        real += vector[m] * residual[0, m]
        imag += vector[m] * residual[1, m]
    return complex(real, imag)


@kernel
def add_path(residual: np.ndarray, gain: complex, atom: np.ndarray) -> None:
    real, imag = residual[0], residual[1]
    for m in range(len(atom)):
        real[m] += gain.real * atom[m]
    for m in range(len(atom)):
        imag[m] += gain.imag * atom[m]


@kernel
def _strongest(residual: np.ndarray) -> float:
    """The best position on a grid of half beams."""
    beams = residual.shape[1]
    best, most = 0.0, -1.0
    for m in range(beams):
        energy = residual[0, m] ** 2 + residual[1, m] ** 2
        if energy > most:
            best, most = float(m), energy
    least, wrap = 0.3 * most, 1.0 if beams % 2 else -1.0  # d has the period M, up to this sign
    for m in range(beams):
        after = m + 1 if m + 1 < beams else 0
        if (
            max(residual[0, m] ** 2 + residual[1, m] ** 2, residual[0, after] ** 2 + residual[1, after] ** 2)
            < least
        ):
            continue
        total = 0j
        for n in range(m + 1 - min(REACH, beams // 2), m + 1 + min(REACH, beams // 2)):
            weight = (1 - 2 * ((n - m) % 2)) / (np.pi * (m + 0.5 - n)) * (1.0 if 0 <= n < beams else wrap)
            total += weight * complex(residual[0, n % beams], residual[1, n % beams])
        if power(total) > most:
            best, most = m + 0.5, power(total)
    return best


@kernel
def _newton(
    table: np.ndarray, residual: np.ndarray, position: float, atom: np.ndarray, slope: np.ndarray
) -> float:
    """One Gauss-Newton step towards the peak of |dᵀ r|. `atom` and `slope` move along."""
    gain = project(atom, residual)
    step = (gain.conjugate() * project(slope, residual)).real / (power(gain) * np.pi**2 / 3 + 1e-300)
    position += min(max(step, -0.25), 0.25)
    write_atom(table, position, atom, slope)
    return position


@kernel
def least_squares(atoms: np.ndarray, gains: np.ndarray, residual: np.ndarray) -> None:
    """Fit all gains together. A slight ridge keeps two paths at one position from cancelling each other."""
    count, inverse_ridge = len(atoms), 1e6
    overlaps, left = np.dot(atoms, atoms.T).astype(np.complex128), np.empty(count, np.complex128)
    inverse = error_matrix(overlaps, np.full(count, inverse_ridge))
    for path in range(count):
        left[path] = inverse_ridge * project(atoms[path], residual) - gains[path]
    for path in range(count):
        change = 0j
        for other in range(count):
            change += inverse[path, other] * left[other]
        gains[path] += change
        add_path(residual, -change, atoms[path])


@kernel
def find_paths(h: np.ndarray, thresholds: np.ndarray) -> Paths:
    """Add the strongest path of the residual and refine all, while that path's energy is over the threshold.

    h: (beams, users). thresholds: (users,).
    """
    beams, users = h.shape
    found = Paths(np.zeros((users, MOST_PATHS), np.complex128), np.zeros((users, MOST_PATHS)), h.copy())
    table, residual = beam_angles(beams), np.empty((2, beams))
    atoms, slopes = np.empty((MOST_PATHS, beams)), np.empty((MOST_PATHS, beams))
    for k in range(users):
        gains, positions, count = found.gains[k], found.positions[k], 0
        for m in range(beams):
            residual[0, m], residual[1, m] = h[m, k].real, h[m, k].imag
        while count < min(MOST_PATHS, max(beams // 2, 1)):
            position = _strongest(residual)
            write_atom(table, position, atoms[count], slopes[count])
            if not power(project(atoms[count], residual)) > GRID_LOSS * thresholds[k]:
                break
            for _ in range(2):
                position = _newton(table, residual, position, atoms[count], slopes[count])
            gain = project(atoms[count], residual)
            if not power(gain) > thresholds[k]:
                break
            gains[count], positions[count] = gain, position
            add_path(residual, -gain, atoms[count])
            count += 1
            for turn in range(ROUNDS * count if count > 1 else 1):
                path = turn % count
                add_path(residual, gains[path], atoms[path])
                positions[path] = _newton(table, residual, positions[path], atoms[path], slopes[path])
                gains[path] = project(atoms[path], residual)
                add_path(residual, -gains[path], atoms[path])
        if count > 1:
            least_squares(atoms[:count], gains, residual)
        for m in range(beams):
            found.fit[m, k] -= complex(residual[0, m], residual[1, m])
        for last in range(1, count):
            for path in range(last, 0, -1):
                if power(gains[path]) > power(gains[path - 1]):
                    gains[path], gains[path - 1] = gains[path - 1], gains[path]
                    positions[path], positions[path - 1] = positions[path - 1], positions[path]
    return found


@kernel
def distrust(seen: np.ndarray, fit: np.ndarray, pilot_noise: float) -> np.ndarray:
    """The share of each user's residual that must be channel.

    It is 0 while the residual could be noise, and nears 1 as the pilots get better than the fit.
    seen, fit: (delays, beams, users). Returns (delays, 1, users).
    """
    delays, beams, users = seen.shape
    shares, most = np.zeros((delays, 1, users)), MISFIT * pilot_noise * beams
    for t in range(delays):
        for m in range(beams):
            for k in range(users):
                shares[t, 0, k] += power(seen[t, m, k] - fit[t, m, k])
        for k in range(users):
            shares[t, 0, k] = 1.0 - most / shares[t, 0, k] if shares[t, 0, k] > most else 0.0
    return shares


@kernel
def with_residual(seen: np.ndarray, fit: np.ndarray, shares: np.ndarray, least: float) -> np.ndarray:
    """The fit plus those shares of the residual, but at least `least` of it."""
    result = np.empty(seen.shape, np.complex128)
    for t in range(len(seen)):
        for m in range(seen.shape[1]):
            for k in range(seen.shape[2]):
                result[t, m, k] = fit[t, m, k] + max(shares[t, 0, k], least) * (seen[t, m, k] - fit[t, m, k])
    return result
