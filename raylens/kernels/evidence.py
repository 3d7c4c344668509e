"""What the learned belief is made from: for each entry of the channel, a few features and a few parts.

The features are real and free of scale. The parts are complex, and all vanish with the error. The network
turns the features into gates, and the belief is the classical estimate plus the gated parts.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import power
from raylens.kernels.nomp import MOST_PATHS, Paths, beam_angles, write_atom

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


class Evidence(NamedTuple):
    """For some rows of one channel. Training batches have one more axis in front."""

    estimate: np.ndarray  # (rows, users)
    parts: np.ndarray  # complex64 (rows, users, PARTS)
    scales: (
        np.ndarray
    )  # of the variance: one for all beams, and one from the slopes; float32 (rows, users, 2)
    features: np.ndarray  # float32 (rows, users, ENTRY_FEATURES)


@kernel
def _level(ratio: float) -> float:
    return 0.25 * np.log(np.float32(1.0 + min(ratio, 1e20)))


@kernel
def _squash(x: float) -> float:
    return x / (1.0 + 0.5 * abs(x))


@kernel
def _write_paths(
    paths: Paths, k: int, table: np.ndarray, pilot_noise: float, shift: float, parts: np.ndarray
) -> None:
    """User k's parts that follow from its paths, for the rows whose columns `table` holds."""
    rows = table.shape[1]
    atom, above, below, spare = np.empty(rows), np.empty(rows), np.empty(rows), np.empty(rows)
    for path in range(MOST_PATHS):
        gain, position = paths.gains[k, path], paths.positions[k, path]
        if power(gain) == 0.0:
            break
        write_atom(table, position, atom, spare)
        for n in range(rows):
            parts[n, k, WEAK_PATHS] += gain * atom[n] * (8 * pilot_noise / (8 * pilot_noise + power(gain)))
        if path < 2:
            # The known error in angle, and the Cramér-Rao bound under the pilots' noise.
            error = np.sqrt(min(shift**2 + 1.5 * pilot_noise / (np.pi**2 * power(gain)), 1.0))
            write_atom(table, position + error, above, spare)
            write_atom(table, position - error, below, spare)
            for n in range(rows):
                parts[n, k, SLOPE + path] = gain * (above[n] - below[n]) / 2
                if path == 0:
                    parts[n, k, CURVATURE] = gain * ((above[n] + below[n]) / 2 - atom[n])


@kernel
def gather_evidence(
    seen: np.ndarray, paths: Paths, rows: np.ndarray, pilot_noise: float, shift: float, noise: float
) -> Evidence:
    """seen: (beams, users). rows: the beams to describe. shift: the error in angle, counted in beams."""
    (beams, users), count, half = seen.shape, len(rows), WINDOW // 2
    estimate, parts = np.empty((count, users), np.complex128), np.zeros((count, users, PARTS), np.complex64)
    scales, features = (
        np.empty((count, users, 2), np.float32),
        np.zeros((count, users, ENTRY_FEATURES), np.float32),
    )
    every, table = beam_angles(beams), np.empty((3, count))
    for n in range(count):
        for line in range(3):
            table[line, n] = every[line, rows[n]]
    residual, sums = np.zeros(beams, np.complex128), np.zeros(beams + 1)
    seen_levels, fit_levels = np.empty(beams, np.float32), np.empty(beams, np.float32)
    windows, wanted = np.empty((count, WINDOW), np.int64), np.zeros(beams, np.bool_)
    for n in range(count):
        for offset in range(WINDOW):
            windows[n, offset] = (rows[n] + offset - half) % beams
            wanted[windows[n, offset]] = True
    for k in range(users):
        energy, found = 1e-20 * noise, 0  # above 0 even for a user without paths
        for path in range(MOST_PATHS):
            energy += power(paths.gains[k, path])
            found += power(paths.gains[k, path]) > 0.0
        error = pilot_noise + shift**2 * energy / beams  # its level on one entry
        inverse = 1.0 / (error + 1e-9 * energy / beams)
        for m in range(beams):
            residual[m] = seen[m, k] - paths.fit[m, k]
            sums[m + 1] = sums[m] + power(residual[m]) * inverse
            if wanted[m]:
                seen_levels[m] = _level(power(seen[m, k]) * inverse)
                fit_levels[m] = _level(power(paths.fit[m, k]) * inverse)
        _write_paths(paths, k, table, pilot_noise, shift, parts)
        user = features[0, k]
        user[FIRST_ENERGY] = _level(power(paths.gains[k, 0]) * inverse)
        user[FIRST_SHARE] = power(paths.gains[k, 0]) / energy
        user[SECOND_SHARE] = power(paths.gains[k, 1]) / (power(paths.gains[k, 0]) + 1e-300)
        user[PATH_COUNT], user[MEAN_RESIDUAL] = found / 8, _squash(4 * (sums[beams] / beams - 1.0))
        user[USER_SNR], user[ERROR_TO_NOISE] = _level(energy / (users * noise)), _level(error / noise)
        user[PILOT_SHARE], user[ANGULAR_ERROR] = pilot_noise * inverse, min(4 * shift, 4.0)
        user[LOAD] = min(2 * users / beams, 2.0)
        for n in range(count):
            m, out, part = rows[n], features[n, k], parts[n, k]
            below, above, fit = (
                residual[windows[n, half - 1]],
                residual[windows[n, half + 1]],
                paths.fit[m, k],
            )
            estimate[n, k] = fit if pilot_noise > 0.0 else seen[m, k]
            if pilot_noise > 0.0:
                part[RESIDUAL], part[RESIDUAL_BELOW], part[RESIDUAL_ABOVE] = residual[m], below, above
                part[WEAK_ENTRY] = fit * (pilot_noise / (pilot_noise + power(fit)))
            for offset in range(WINDOW):
                near = windows[n, offset]
                out[SEEN + offset], out[FIT + offset] = seen_levels[near], fit_levels[near]
            for offset in range(3):
                out[RESIDUALS + offset] = 2 * _level(power(residual[windows[n, half + offset - 1]]) * inverse)
            for feature, reach in ((NEAR_RESIDUAL, 4), (FAR_RESIDUAL, 12)):
                low, high = max(m - reach, 0), min(m + reach + 1, beams)
                out[feature] = _squash(2 * ((sums[high] - sums[low]) / (high - low) - 1.0))
            own, phase = (
                residual[m].conjugate() * inverse,
                fit.conjugate() * (np.sqrt(inverse) / (np.sqrt(power(fit)) + 1e-150)),
            )
            out[BELOW_MATCH], out[ABOVE_MATCH] = _squash((own * below).real), _squash((own * above).real)
            out[FIT_MATCH] = _squash((phase * residual[m]).real)
            out[FIT_BELOW_MATCH], out[FIT_ABOVE_MATCH] = (
                _squash((phase * below).real),
                _squash((phase * above).real),
            )
            for path in range(found):
                distance = abs(paths.positions[k, path] - m)
                closeness = 1.0 / (1.0 + 0.5 * min(distance, abs(beams - distance)))
                out[ANY_CLOSENESS] = max(out[ANY_CLOSENESS], closeness)
                if path < 2:
                    out[FIRST_CLOSENESS + path] = closeness
            first, second = power(complex(part[SLOPE])), power(complex(part[SECOND_SLOPE]))
            out[SLOPE_ENERGY], out[SECOND_SLOPE_ENERGY] = _level(first * inverse), _level(second * inverse)
            out[BEAM_POSITION] = 2 * (m + 0.5) / beams - 1.0
            for feature in range(FIRST_ENERGY, ENTRY_FEATURES):
                out[feature] = user[feature]
            scales[n, k, 0], scales[n, k, 1] = error, first + second
    for n in range(count):
        total = 1e-300
        for k in range(users):
            total += power(estimate[n, k])
        for k in range(users):
            features[n, k, BEAM_SHARE] = power(estimate[n, k]) / total
    return Evidence(estimate, parts, scales, features)
