"""What the learned belief is made from: for each entry of the channel, a few features and a few parts.

The features are real and free of scale. The parts are complex, and all vanish with the error. The network
turns the features into gates, and the belief is the classical estimate plus the gated parts. On a band, each
delay is described as a channel of its own, and `raylens.migrate.path_belief.structure` adds what links them.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.estimation.nomp import MOST_PATHS, beam_angles, write_atom
from raylens.kernels.jit import kernel
from raylens.kernels.linalg import power
from raylens.kernels.logarithm import log32

# The parts. The residual is the seen channel less the estimate. A slope is half the difference, and the
# curvature the mean less the middle, when a path is moved both ways by its error in angle.
PARTS = 8
RESIDUAL, RESIDUAL_BELOW, RESIDUAL_ABOVE, WEAK_PATHS, WEAK_ENTRY, SLOPE, SECOND_SLOPE, CURVATURE = range(
    PARTS
)

# The features. Energies are log(1 + energy / error level) / 4. The first three are windows of nearby beams.
WINDOW = 7
SEEN, FIT, RESIDUALS = 0, WINDOW, 2 * WINDOW
NEAR_RESIDUAL, FAR_RESIDUAL, BELOW_MATCH, ABOVE_MATCH, FIT_MATCH, FIT_BELOW_MATCH, FIT_ABOVE_MATCH = range(
    17, 24
)
FIRST_CLOSENESS, SECOND_CLOSENESS, ANY_CLOSENESS, SLOPE_ENERGY, SECOND_SLOPE_ENERGY = range(24, 29)
BEAM_SHARE, BEAM_POSITION = range(29, 31)
# These are the same for all beams of a user.
FIRST_ENERGY, FIRST_SHARE, SECOND_SHARE, PATH_COUNT, MEAN_RESIDUAL, USER_SNR = range(31, 37)
ERROR_TO_NOISE, PILOT_SHARE, ANGULAR_ERROR, LOAD, ENTRY_FEATURES = range(37, 42)


class Entries(NamedTuple):
    """Some rows of one channel, entry by entry. A band has its delays in front, and a batch its samples."""

    estimate: np.ndarray  # (rows, users)
    parts: np.ndarray  # complex64 (rows, users, PARTS or more)
    scales: np.ndarray  # of the variance: one for all beams, one from the slopes; float32 (rows, users, 2)
    features: np.ndarray  # float32 (rows, users, ENTRY_FEATURES or more)


class Fit(NamedTuple):
    """A channel as it is seen, and the paths that NOMP has found on each of its delays."""

    seen: np.ndarray  # (delays, beams, users)
    fit: np.ndarray  # the sum of the paths, of that shape
    kept: np.ndarray  # the share of the residual that is surely channel, (delays, 1, users)
    gains: np.ndarray  # (delays, users, MOST_PATHS, polarisations)
    positions: np.ndarray  # the row and the column, (delays, users, MOST_PATHS, 2)


@kernel
def level(ratio: float) -> np.float32:
    return np.float32(0.25) * log32(1.0 + min(ratio, 1e20))


@kernel
def squash(x: float) -> float:
    return x / (1.0 + 0.5 * abs(x))


class _Places(NamedTuple):
    """Where the described beams lie on the array."""

    polarisation: np.ndarray
    row: np.ndarray
    column: np.ndarray
    up: np.ndarray  # `beam_angles` of each one's row, (3, described)
    across: np.ndarray  # and of its column
    windows: np.ndarray  # its neighbours along the row, (described, WINDOW)


@kernel
def _places(rows: np.ndarray, height: int, width: int) -> _Places:
    count, vertical, horizontal = len(rows), beam_angles(height), beam_angles(width)
    indices, tables, windows = (
        np.empty((3, count), np.int64),
        np.empty((2, 3, count)),
        np.empty((count, WINDOW), np.int64),
    )
    for n in range(count):
        row, column = rows[n] // width % height, rows[n] % width
        indices[0, n], indices[1, n], indices[2, n] = rows[n] // (width * height), row, column
        for line in range(3):
            tables[0, line, n], tables[1, line, n] = vertical[line, row], horizontal[line, column]
        for offset in range(WINDOW):
            windows[n, offset] = rows[n] - column + (column + offset - WINDOW // 2) % width
    return _Places(indices[0], indices[1], indices[2], tables[0], tables[1], windows)


@kernel
def _write_paths(
    gains: np.ndarray,
    positions: np.ndarray,
    energies: np.ndarray,
    places: _Places,
    pilot_noise: float,
    shift: float,
    parts: np.ndarray,
) -> None:
    """The parts that follow from one user's paths. parts: (described, PARTS or more)."""
    count = len(parts)
    work = np.empty((5, count))
    atom, above, below, height, spare = work[0], work[1], work[2], work[3], work[4]
    for n in range(count):
        height[n] = 1.0
    for path in range(MOST_PATHS):
        energy, position = energies[path], positions[path, 1]
        if energy == 0.0:
            break
        if abs(places.up[2, 0]) < 1.0:
            write_atom(places.up, positions[path, 0], height, spare)
        write_atom(places.across, position, atom, spare)
        weakness = 8 * pilot_noise / (8 * pilot_noise + energy)
        for n in range(count):
            parts[n, WEAK_PATHS] += gains[path, places.polarisation[n]] * (height[n] * atom[n] * weakness)
        if path < 2:
            # The known error in angle, and the Cramér-Rao bound under the pilots' noise.
            error = np.sqrt(min(shift**2 + 1.5 * pilot_noise / (np.pi**2 * energy), 1.0))
            write_atom(places.across, position + error, above, spare)
            write_atom(places.across, position - error, below, spare)
            for n in range(count):
                gain = gains[path, places.polarisation[n]] * height[n]
                parts[n, SLOPE + path] = gain * (above[n] - below[n]) / 2
                if path == 0:
                    parts[n, CURVATURE] = gain * ((above[n] + below[n]) / 2 - atom[n])


@kernel
def _around(distance: float, period: int) -> float:
    return min(abs(distance), abs(period - abs(distance)))


@kernel
def describe_entries(
    found: Fit, height: int, rows: np.ndarray, pilot_noise: float, shift: float, noise: float, out: Entries
) -> None:
    """Fill `out`, which holds zeros, for the beams `rows` of an array of `height` rows.

    shift: the error in angle, counted in beams.
    """
    (delays, beams, users), count, half = found.seen.shape, len(rows), WINDOW // 2
    width = beams // (height * found.gains.shape[3])
    places, (estimate, parts, scales, features) = _places(rows, height, width), out
    windows, user, energies = places.windows, np.empty(ENTRY_FEATURES, np.float32), np.empty(MOST_PATHS)
    residual, sums, levels = (
        np.empty(beams, np.complex128),
        np.zeros(beams + 1),
        np.empty((3, beams), np.float32),
    )
    for t in range(delays):
        for k in range(users):
            energy, paths = 1e-20 * noise, 0  # above 0 even for a user without paths
            for path in range(MOST_PATHS):
                energies[path] = 0.0
                for side in range(found.gains.shape[3]):
                    energies[path] += power(found.gains[t, k, path, side])
                energy, paths = energy + energies[path], paths + (energies[path] > 0.0)
            error = pilot_noise + shift**2 * energy / beams  # its level on one entry
            inverse, kept = 1.0 / (error + 1e-9 * energy / beams), found.kept[t, 0, k]
            for m in range(beams):
                seen, fit = found.seen[t, m, k], found.fit[t, m, k]
                residual[m] = seen - fit
                sums[m + 1] = sums[m] + power(seen - fit) * inverse
                levels[0, m], levels[1, m] = min(power(seen) * inverse, 1e20), min(power(fit) * inverse, 1e20)
                levels[2, m] = min(power(seen - fit) * inverse, 1e20)
            for line in range(3):
                for m in range(beams):
                    levels[line, m] = np.float32(0.25) * log32(np.float32(1.0) + levels[line, m])
            positions = found.positions[t, k]
            _write_paths(found.gains[t, k], positions, energies, places, pilot_noise, shift, parts[t, :, k])
            user[FIRST_ENERGY], user[FIRST_SHARE] = level(energies[0] * inverse), energies[0] / energy
            user[SECOND_SHARE], user[PATH_COUNT] = energies[1] / (energies[0] + 1e-300), paths / 8
            user[MEAN_RESIDUAL] = squash(4 * (sums[beams] / beams - 1.0))
            user[USER_SNR], user[ERROR_TO_NOISE] = level(energy / (users * noise)), level(error / noise)
            user[PILOT_SHARE], user[ANGULAR_ERROR] = pilot_noise * inverse, min(4 * shift, 4.0)
            user[LOAD] = min(2 * users / beams, 2.0)
            for n in range(count):
                m, below, above = rows[n], residual[windows[n, half - 1]], residual[windows[n, half + 1]]
                fit = found.fit[t, m, k]
                estimate[t, n, k] = fit + kept * residual[m] if pilot_noise > 0.0 else found.seen[t, m, k]
                if pilot_noise > 0.0:
                    parts[t, n, k, RESIDUAL] = (1.0 - kept) * residual[m]
                    parts[t, n, k, RESIDUAL_BELOW] = (1.0 - kept) * below
                    parts[t, n, k, RESIDUAL_ABOVE] = (1.0 - kept) * above
                    parts[t, n, k, WEAK_PATHS] *= np.float32(1.0 - kept)
                    parts[t, n, k, WEAK_ENTRY] = fit * (
                        (1.0 - kept) * pilot_noise / (pilot_noise + power(fit))
                    )
                for offset in range(WINDOW):
                    features[t, n, k, SEEN + offset] = levels[0, windows[n, offset]]
                    features[t, n, k, FIT + offset] = levels[1, windows[n, offset]]
                for offset in range(3):
                    features[t, n, k, RESIDUALS + offset] = 2 * levels[2, windows[n, half + offset - 1]]
                for feature, reach in ((NEAR_RESIDUAL, 4), (FAR_RESIDUAL, 12)):
                    low, high = max(m - reach, 0), min(m + reach + 1, beams)
                    features[t, n, k, feature] = squash(2 * ((sums[high] - sums[low]) / (high - low) - 1.0))
                own = residual[m].conjugate() * inverse
                phase = fit.conjugate() * np.sqrt(inverse / (power(fit) + 1e-200))
                features[t, n, k, BELOW_MATCH] = squash((own * below).real)
                features[t, n, k, ABOVE_MATCH] = squash((own * above).real)
                features[t, n, k, FIT_MATCH] = squash((phase * residual[m]).real)
                features[t, n, k, FIT_BELOW_MATCH] = squash((phase * below).real)
                features[t, n, k, FIT_ABOVE_MATCH] = squash((phase * above).real)
                nearest = np.inf
                for path in range(paths):
                    distance = _around(positions[path, 1] - places.column[n], width)
                    distance += _around(positions[path, 0] - places.row[n], height) if height > 1 else 0.0
                    nearest = min(nearest, distance)
                    if path < 2:
                        features[t, n, k, FIRST_CLOSENESS + path] = 1.0 / (1.0 + 0.5 * distance)
                features[t, n, k, ANY_CLOSENESS] = 1.0 / (1.0 + 0.5 * nearest)
                first, second = (
                    power(complex(parts[t, n, k, SLOPE])),
                    power(complex(parts[t, n, k, SECOND_SLOPE])),
                )
                features[t, n, k, SLOPE_ENERGY] = level(first * inverse)
                features[t, n, k, SECOND_SLOPE_ENERGY] = level(second * inverse)
                features[t, n, k, BEAM_POSITION] = 2 * (places.column[n] + 0.5) / width - 1.0
                for feature in range(FIRST_ENERGY, ENTRY_FEATURES):
                    features[t, n, k, feature] = user[feature]
                scales[t, n, k, 0], scales[t, n, k, 1] = error, first + second
        for n in range(count):
            total = 1e-300
            for k in range(users):
                total += power(estimate[t, n, k])
            for k in range(users):
                features[t, n, k, BEAM_SHARE] = power(estimate[t, n, k]) / total
