"""What the learned belief sees of an entry beyond its own row of beams: other delays, rows and polarisations.

These features and parts follow those of `raylens.migrate.path_belief.features`, and a linear array on one
subcarrier has none. Energies are over the pilots' noise. "Denoised" is the output of the Wiener filter.
"""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import largest, power
from raylens.migrate.path_belief.features import ENTRY_FEATURES, PARTS, Entries, Fit, level, squash

# The parts. EARLIER and LATER are the denoised entries at the next delays, and their ECHOES the same times
# the factor that best explains the residual on the beams nearby. A PATTERN is the residual's projection on
# the denoised beams of one of the user's two strongest other delays.
ALL_PARTS = PARTS + 9
WIENER, ROW_BELOW, ROW_ABOVE, EARLIER, LATER, EARLIER_ECHO, LATER_ECHO, PATTERN, SECOND_PATTERN = range(
    PARTS, ALL_PARTS
)

# The features, in blocks. Each name is the index of its block's first, and model files depend on the order.
SIZES = ENTRY_FEATURES  # the logarithms of the numbers of delays, rows and polarisations
DELAY = SIZES + 3  # which one it is, and its share of the user's energy
HEIGHT = DELAY + 2
PROFILE = HEIGHT + 1  # the power that the Wiener filter expects of the entry
BEAM_ENERGY = PROFILE + 1  # over the other delays: of the beam, of its two neighbours, and of those nearby
DELAY_ENERGY = BEAM_ENERGY + 4  # over all beams: at this delay and at the next ones
NEXT_DELAYS = DELAY_ENERGY + 3  # on either side: the entry, the one beyond, the beams nearby, and its match
ECHOES = NEXT_DELAYS + 8  # on either side: the energy of the part, and how much its factor explains
PATTERNS = ECHOES + 4  # for each: the energy of the part, and of the whole projection
NEXT_ROWS = PATTERNS + 4  # on either side: the entry, its fit, the beams nearby, and the residuals' match
OTHER_POLARISATION = NEXT_ROWS + 8  # the entry, and the beams nearby
ALL_FEATURES = OTHER_POLARISATION + 2
REACH = 3  # "nearby" is so many beams to each side, along the row


@kernel
def _nearby(energy: np.ndarray, width: int) -> np.ndarray:
    """The mean of the beams nearby, with the beam itself: (delays, beams)."""
    sums, reach = np.zeros(energy.shape), min(REACH, (width - 1) // 2)
    for t in range(len(energy)):
        for first in range(0, energy.shape[1], width):
            total = 0.0
            for offset in range(-reach, reach + 1):
                total += energy[t, first + offset % width]
            for c in range(width):
                sums[t, first + c] = max(total, 0.0) / (2 * reach + 1)
                entering, leaving = c + reach + 1, c - reach
                total += energy[t, first + (entering - width if entering >= width else entering)]
                total -= energy[t, first + (leaving + width if leaving < 0 else leaving)]
    return sums


@kernel
def _excess(mean: float, count: float) -> float:
    """A mean of so many energies, in deviations above what noise alone gives."""
    z = (mean - 1.0) * np.sqrt(count)
    return 2 * float(level(z)) if z > 0.0 else 0.25 * z


@kernel
def _describe_bands(
    denoised: np.ndarray,
    residual: np.ndarray,
    energy: np.ndarray,
    nearby: np.ndarray,
    rows: np.ndarray,
    width: int,
    parts: np.ndarray,
    features: np.ndarray,
) -> None:
    """One user's links between delays. The first four are (delays, beams), the last two (delays, rows, n)."""
    delays, beams = energy.shape
    by_beam, by_nearby, by_delay, strength = (
        np.zeros(beams),
        np.zeros(beams),
        np.zeros(delays),
        np.zeros(delays),
    )
    for t in range(delays):
        for m in range(beams):
            by_beam[m], by_nearby[m] = by_beam[m] + energy[t, m], by_nearby[m] + nearby[t, m]
            by_delay[t], strength[t] = by_delay[t] + energy[t, m] / beams, strength[t] + power(denoised[t, m])
    strongest, others, reach = largest(strength, min(3, delays)), delays - 1, min(REACH, (width - 1) // 2)
    for t in range(delays):
        place = 0
        for source in strongest:
            if source == t or place == 2:
                continue
            factor = 0j
            for m in range(beams):
                factor += denoised[source, m].conjugate() * residual[t, m]
            norm = float(strength[source]) + 1e-300
            whole, factor = power(factor) / norm, factor / norm
            for n in range(len(rows)):
                part = factor * denoised[source, rows[n]]
                parts[t, n, PATTERN + place] = part
                features[t, n, PATTERNS + 2 * place] = 2 * level(power(part))
                features[t, n, PATTERNS + 2 * place + 1] = 2 * level(whole)
            place += 1
        for n in range(len(rows)):
            m = rows[n]
            first, column = m - m % width, m % width
            for offset in range(3):
                near, beside = first + (column + offset - 1) % width, (t + offset - 1) % delays
                features[t, n, BEAM_ENERGY + offset] = _excess(
                    (by_beam[near] - energy[t, near]) / others, others
                )
                features[t, n, DELAY_ENERGY + offset] = _excess(by_delay[beside], beams)
            features[t, n, BEAM_ENERGY + 3] = _excess(
                (by_nearby[m] - nearby[t, m]) / others, others * (2 * reach + 1)
            )
            for side in range(2):
                beside, beyond = (t + 2 * side - 1) % delays, (t + 4 * side - 2) % delays
                factor, weight, own = 0j, 2.0, denoised[beside, m]
                for offset in range(-reach, reach + 1):
                    near = column + offset
                    near = first + (near + width if near < 0 else near - width if near >= width else near)
                    factor += denoised[beside, near].conjugate() * residual[t, near]
                    weight += power(denoised[beside, near])
                bounded = own / np.sqrt(1.0 + power(own) / 4)
                parts[t, n, EARLIER + side], parts[t, n, EARLIER_ECHO + side] = bounded, own * factor / weight
                at = NEXT_DELAYS + 4 * side
                features[t, n, at], features[t, n, at + 1] = (
                    level(energy[beside, m]),
                    level(energy[beyond, m]),
                )
                features[t, n, at + 2] = _excess(nearby[beside, m], 2 * reach + 1)
                features[t, n, at + 3] = squash(factor.real / np.sqrt(weight))
                features[t, n, ECHOES + 2 * side] = 2 * level(power(own * factor) / weight**2)
                features[t, n, ECHOES + 2 * side + 1] = 2 * level(power(factor) / weight)


@kernel
def _describe_panels(
    seen: np.ndarray,
    residual: np.ndarray,
    energy: np.ndarray,
    nearby: np.ndarray,
    rows: np.ndarray,
    height: int,
    width: int,
    parts: np.ndarray,
    features: np.ndarray,
) -> None:
    """One user's links between rows and between polarisations, with the shapes of `_describe_bands`."""
    (delays, beams), panel, count = energy.shape, height * width, min(2 * REACH + 1, width)
    for n in range(len(rows)):
        m = rows[n]
        first, other = m - m % panel, (m + panel) % beams
        for t in range(delays):
            for side in range(2 if height > 1 else 0):
                near, at = first + (m + (2 * side - 1) * width) % panel, NEXT_ROWS + 4 * side
                parts[t, n, ROW_BELOW + side] = residual[t, near]
                features[t, n, at] = level(energy[t, near])
                features[t, n, at + 1] = level(power(seen[t, near] - residual[t, near]))
                features[t, n, at + 2] = _excess(nearby[t, near], count)
                features[t, n, at + 3] = squash((residual[t, m].conjugate() * residual[t, near]).real)
            if other != m:
                features[t, n, OTHER_POLARISATION] = level(energy[t, other])
                features[t, n, OTHER_POLARISATION + 1] = _excess(nearby[t, other], count)


@kernel
def describe_structure(
    found: Fit, profiles: np.ndarray, height: int, rows: np.ndarray, pilot_noise: float, out: Entries
) -> None:
    """Fill the further features and parts of `out`. profiles: the Wiener filter's, (delays, beams, users)."""
    (delays, beams, users), polarisations = found.seen.shape, found.gains.shape[3]
    width, (_, parts, _, features) = beams // (height * polarisations), out
    shape, deviation = (delays, beams), np.sqrt(pilot_noise)
    seen, residual, denoised = (
        np.empty(shape, np.complex128),
        np.empty(shape, np.complex128),
        np.empty(shape, np.complex128),
    )
    energy, shares = np.empty(shape), np.empty(delays)
    sizes = np.log(delays) / 3, np.log(height) / 2, polarisations - 1.0
    for k in range(users):
        for t in range(delays):
            shares[t] = 1e-300
            for m in range(beams):
                shares[t] += power(found.fit[t, m, k])
        total = shares.sum()
        for t in range(delays):
            delay = squash((t if 2 * t < delays else t - delays) / 2)
            for n in range(len(rows)):
                for size in range(3):
                    features[t, n, k, SIZES + size] = sizes[size]
                features[t, n, k, DELAY], features[t, n, k, DELAY + 1] = delay, shares[t] / total - 1 / delays
                features[t, n, k, HEIGHT] = 2 * (rows[n] // width % height + 0.5) / height - 1.0
        if pilot_noise == 0.0:  # then the channel is taken as it is seen, but for its angles
            continue
        for t in range(delays):
            for m in range(beams):
                seen[t, m] = found.seen[t, m, k] * (1.0 / deviation)
                residual[t, m] = seen[t, m] - found.fit[t, m, k] * (1.0 / deviation)
                denoised[t, m] = seen[t, m] * (profiles[t, m, k] / (1.0 + profiles[t, m, k]))
                energy[t, m] = power(seen[t, m])
        nearby, own_parts, own_features = _nearby(energy, width), parts[:, :, k], features[:, :, k]
        if delays > 1:
            _describe_bands(denoised, residual, energy, nearby, rows, width, own_parts, own_features)
        _describe_panels(seen, residual, energy, nearby, rows, height, width, own_parts, own_features)
        for t in range(delays):
            scale = np.float32(deviation * (1.0 - found.kept[t, 0, k]))
            for n in range(len(rows)):
                m = rows[n]
                features[t, n, k, PROFILE] = 2 * level(profiles[t, m, k])
                parts[t, n, k, WIENER] = denoised[t, m] - seen[t, m] + residual[t, m]
                for part in range(PARTS, ALL_PARTS):
                    parts[t, n, k, part] *= scale
