"""The learned tracker's network, compiled. `raylens.networks.tracker` explains and trains it.

A line is one user's polarisation and vertical direction. A place on it is a column of the array, and holds
that beam's two horizontal directions. All that the network sees and keeps is float32.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.dense import LANES, dense, linear
from raylens.kernels.exponential import exp32
from raylens.kernels.jit import kernel
from raylens.kernels.logarithm import log32

INPUTS = 16
OUTPUTS = 4  # for each of a place's two directions, the log factor on this frame's power and on the next's
LARGEST_LOG_FACTOR = 6.0
TAPS = 3  # places that a convolution sees

_ONE, _QUARTER, _FAINT = np.float32(1.0), np.float32(0.25), 0.01


class TrackerWeights(NamedTuple):
    """A convolution's columns are ordered by tap, and then by channel."""

    gates: np.ndarray  # (2 · width, TAPS · (INPUTS + width))
    gate_bias: np.ndarray
    head: np.ndarray  # (width, TAPS · width)
    head_bias: np.ndarray
    out: np.ndarray  # (OUTPUTS, width)
    out_bias: np.ndarray


@kernel
def _level(power: float) -> np.float32:
    """Of a power in units of the pilots' noise."""
    return _QUARTER * log32(min(power, 1e30) + _FAINT)


@kernel
def write_directions(
    after: np.ndarray,
    before: np.ndarray,
    profile: np.ndarray,
    shares: np.ndarray,
    noise: float,
    inputs: np.ndarray,
) -> None:
    """The first ten inputs, which the classical tracker supplies.

    Args:
        after: The powers once the frame is heard, (users, lines of a user, directions).
        before: The classical forecast of them.
        profile: Their long-term mean.
        shares: How each divides among the velocities, (all lines, velocities, directions).
        noise: That of the pilots.
        inputs: (all lines, INPUTS, places).
    """
    users, lines, directions = after.shape
    places, velocities, scale = inputs.shape[2], shares.shape[1], 1 / noise
    levels = np.empty((4, directions), np.float32)
    for k in range(users):
        peak, usual_peak = _level(after[k].max() * scale), _level(profile[k].max() * scale)
        for line in range(lines):
            number = k * lines + line
            for d in range(directions):
                levels[0, d] = _level(after[k, line, d] * scale)
                levels[1, d] = np.float32(2.0) * (levels[0, d] - _level(before[k, line, d] * scale))
                levels[2, d] = np.float32(2.0) * (levels[0, d] - _level(profile[k, line, d] * scale))
                levels[3, d] = 0.0
            for v in range(velocities):
                for d in range(directions):
                    levels[3, d] += np.float32(shares[number, v, d] * (v - velocities // 2))
            for n in range(places):
                for kind in range(4):
                    inputs[number, 2 * kind, n] = levels[kind, 2 * n]
                    inputs[number, 2 * kind + 1, n] = levels[kind, min(2 * n + 1, directions - 1)]
                inputs[number, 8, n], inputs[number, 9, n] = peak, usual_peak - peak


@kernel
def write_beams(
    measured: np.ndarray,
    expected: np.ndarray,
    ages: np.ndarray,
    first_beams: np.ndarray,
    noise: float,
    threshold: float,
    inputs: np.ndarray,
) -> None:
    """The last six inputs, which say what has been heard.

    Args:
        measured: The frame's heard energies, (users, beams). Only those of the heard beams are read.
        expected: The network's own forecast of them, (beams, users).
        ages: For how many frames each beam has gone unheard.
        first_beams: For each of a user's lines, the beam at its first place.
        noise: That of the pilots.
        threshold: The energy from which a beam is of use to a user.
        inputs: (all lines, INPUTS, places).
    """
    lines, places, scale = len(first_beams), inputs.shape[2], 1 / noise
    for k in range(len(measured)):
        for line in range(lines):
            own = inputs[k * lines + line]
            for n in range(places):
                beam = first_beams[line] + n
                own[10, n], own[11, n], own[12, n] = 0.0, 0.0, 0.0
                if ages[beam] == 0:
                    level = _level(measured[k, beam] * scale + 0.5)
                    surprise = level - _level(expected[beam, k] * scale + 1.0)
                    own[10, n], own[11, n], own[12, n] = 1.0, level, 2 * surprise
                own[13, n] = log32(1 + ages[beam]) / np.float32(3.0)
                own[14, n] = ages[beam] == 1
                own[15, n] = _level(threshold * scale)


@kernel
def _write_taps(source: np.ndarray, places: int, first: int, out: np.ndarray) -> None:
    """Each channel with its left and right neighbours on the circle, from the row `first` of each tap."""
    tap = len(out) // TAPS
    for c in range(len(source)):
        left, middle, right = out[first + c], out[tap + first + c], out[2 * tap + first + c]
        for n in range(places):
            middle[n] = source[c, n]
        for n in range(places - 1):
            left[n + 1] = source[c, n]
        for n in range(places - 1):
            right[n] = source[c, n + 1]
        left[0], right[places - 1] = source[c, places - 1], source[c, 0]


@kernel
def recur(
    inputs: np.ndarray, before: np.ndarray, directions: int, weights: TrackerWeights
) -> tuple[np.ndarray, np.ndarray]:
    """One frame.

    Args:
        inputs: (lines, INPUTS, places).
        before: The hidden state after the last frame, (lines, width, places).
        directions: Of a line.

    Returns:
        The new hidden state, and the factors on this frame's powers and the next's, (2, lines, directions).
    """
    lines, width, places = before.shape
    padded, most = -(-places // LANES) * LANES, np.float32(LARGEST_LOG_FACTOR)
    hidden, factors = np.empty_like(before), np.empty((2, lines, directions))
    seen = np.zeros((TAPS * (INPUTS + width), padded), np.float32)
    near = np.zeros((TAPS * width, padded), np.float32)
    gates, inner = np.empty((2 * width, padded), np.float32), np.empty((width, padded), np.float32)
    out = np.empty((OUTPUTS, padded), np.float32)
    for line in range(lines):
        _write_taps(inputs[line], places, 0, seen)
        _write_taps(before[line], places, INPUTS, seen)
        linear(weights.gates, weights.gate_bias, seen, gates)
        flat = gates.reshape(-1)
        for n in range(len(flat)):
            flat[n] = _ONE / (_ONE + exp32(-flat[n]))
        for c in range(width):
            for n in range(places):
                new = np.float32(2.0) * gates[width + c, n] - _ONE
                hidden[line, c, n] = new + gates[c, n] * (before[line, c, n] - new)
        _write_taps(hidden[line], places, 0, near)
        dense(weights.head, weights.head_bias, near, inner)
        linear(weights.out, weights.out_bias, inner, out)
        flat = out.reshape(-1)
        for n in range(len(flat)):
            flat[n] = exp32(min(max(flat[n], -most), most))
        for kind in range(2):
            for d in range(directions):
                factors[kind, line, d] = out[2 * kind + d % 2, d // 2]
    return hidden, factors
