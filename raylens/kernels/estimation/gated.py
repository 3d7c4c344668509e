"""The learned belief's layers, compiled. `raylens.networks.belief` explains and trains them.

A user's places are flat, in the order of `shape`: (delays, polarisations, vertical, horizontal). All is
float32, and a hidden state is (users, width, places), padded to a multiple of LANES.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.dense import LANES, dense, linear
from raylens.kernels.exponential import exp32
from raylens.kernels.jit import kernel
from raylens.kernels.logarithm import log32

ALONG = (1, -1, 2, -2)  # the neighbours along a row
PRODUCTS = 9  # of a direction and those neighbours. Each further axis adds two
GATES = 9  # the first scales the result, and the others are factors on what is added. Likewise
HEAD_INPUTS = 4  # beside the hidden state of a beam's two directions
MOST_REMOVED = 64.0  # a residual of more than this energy over the noise is channel
LARGEST_LOG_VARIANCE = 6.0

_ONE, _HALF = np.float32(1.0), np.float32(0.5)


class Layer(NamedTuple):
    """The weights that the axes at hand need."""

    local: np.ndarray  # (width, products + 1), with the bias last
    mix: np.ndarray  # (width, neighbours · width)
    bias: np.ndarray
    of_plane: np.ndarray  # on the mean over the directions, (width, width)
    of_direction: np.ndarray  # on the mean over the delays and polarisations
    gates: np.ndarray  # (gates, width)
    gate_bias: np.ndarray


class Head(NamedTuple):
    hidden: np.ndarray
    hidden_bias: np.ndarray
    out: np.ndarray
    out_bias: np.ndarray


@kernel
def _compress(values: np.ndarray) -> None:
    """Each value becomes half the logarithm of 1 + its size, with its sign."""
    for n in range(len(values)):
        size = _HALF * log32(_ONE + abs(values[n]))
        values[n] = size if values[n] >= 0 else -size


@kernel
def _shift(source: np.ndarray, out: np.ndarray, length: int, stride: int, step: int, sign: float) -> None:
    """Move the values by `step` along an axis. What comes round its end is multiplied by `sign`."""
    size, turns, moved = length * stride, step // length, step % length * stride
    factor = np.float32(sign if turns % 2 else 1.0)
    around = factor * np.float32(sign)
    for first in range(0, len(source), size):
        kept, place = source[first : first + size - moved], out[first + moved : first + size]
        for n in range(size - moved):
            place[n] = factor * kept[n]
        kept, place = source[first + size - moved : first + size], out[first : first + moved]
        for n in range(moved):
            place[n] = around * kept[n]


@kernel
def _shift_signal(source: np.ndarray, out: np.ndarray, axis: np.ndarray, step: int) -> None:
    for part in range(2):
        _shift(source[part], out[part], axis[0], axis[1], step, axis[2])


@kernel
def _product(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """Re(a b*), for signals of (2, places)."""
    for n in range(a.shape[1]):
        out[n] = a[0, n] * b[0, n] + a[1, n] * b[1, n]


@kernel
def _add_gated(gate: np.ndarray, scale: float, signal: np.ndarray, out: np.ndarray) -> None:
    factor = np.float32(scale)
    for n in range(out.shape[1]):
        out[0, n] += factor * gate[n] * signal[0, n]
        out[1, n] += factor * gate[n] * signal[1, n]


@kernel
def _write_pooled(z: np.ndarray, planes: int, directions: int, layer: Layer, out: np.ndarray) -> None:
    """out = z + the bias + what the means over each plane and over each direction add."""
    width, mean = len(z), np.empty(len(z), np.float32)
    for plane in range(planes):
        first = plane * directions
        for c in range(width):
            own, total = z[c, first : first + directions], np.float32(0.0)
            for n in range(directions):
                total += own[n]
            mean[c] = total / directions
        for c in range(width):
            added = layer.bias[c]
            for other in range(width):
                added += layer.of_plane[c, other] * mean[other]
            own, place = z[c, first : first + directions], out[c, first : first + directions]
            for n in range(directions):
                place[n] = own[n] + added
    if planes == 1:
        return
    means = np.zeros((width, -(-directions // LANES) * LANES), np.float32)
    shared, share = np.empty_like(means), np.float32(1 / planes)
    for c in range(width):
        for plane in range(planes):
            own = z[c, plane * directions : (plane + 1) * directions]
            for n in range(directions):
                means[c, n] += share * own[n]
    linear(layer.of_direction, np.zeros(width, np.float32), means, shared)
    for c in range(width):
        for plane in range(planes):
            place = out[c, plane * directions : (plane + 1) * directions]
            for n in range(directions):
                place[n] += shared[c, n]


@kernel
def gated_step(
    paths: np.ndarray,
    gradient: np.ndarray,
    hidden: np.ndarray,
    axes: np.ndarray,
    planes: int,
    reach: int,
    layer: Layer,
) -> None:
    """Update `paths`, (users, 2, places), and `hidden` in place.

    axes: the length, the stride and the sign at the wrap of the horizontal axis and of each further one.
    """
    (users, _, places), (_, width, padded), further = paths.shape, hidden.shape, len(axes) - 1
    near = np.empty((4 + 2 * further, 2, places), np.float32)  # the neighbours of the fit
    fit, moved = np.empty((2, places), np.float32), np.empty((2, places), np.float32)
    products = np.zeros((PRODUCTS + 2 * further + 1, padded), np.float32)
    states = np.zeros(((3 + 2 * further) * width, padded), np.float32)
    pooled, gates = np.zeros((width, padded), np.float32), np.empty((len(layer.gates), padded), np.float32)
    for k in range(users):
        x, r, z = paths[k], gradient[k], states[:width]
        for part in range(2):
            for n in range(places):
                fit[part, n] = x[part, n] + r[part, n]
        for j in range(len(near)):
            _shift_signal(fit, near[j], axes[0 if j < 4 else j // 2 - 1], ALONG[j if j < 4 else j % 2])
            _product(fit, near[j], products[5 + j])
        _product(r, r, products[0])
        _product(x, x, products[1])
        _product(x, r, products[2])
        _product(near[0], near[1], products[3])
        _product(fit, fit, products[4])
        _compress(products[:-1].reshape(-1))
        for n in range(padded):
            products[-1, n] = _ONE
        dense(layer.local, hidden[k], products, z)

        for j in range(2 + 2 * further):
            axis, step = axes[j // 2], ALONG[j % 2] * (reach if j < 2 else 1)
            for c in range(width):
                _shift(z[c, :places], states[(j + 1) * width + c], axis[0], axis[1], step, 1.0)
        _write_pooled(z, planes, places // planes, layer, pooled)
        dense(layer.mix, pooled, states, hidden[k])

        linear(layer.gates, layer.gate_bias, hidden[k], gates)
        for part in range(2):
            for n in range(places):
                step = (np.float32(0.2) + gates[2, n]) * r[part, n]
                x[part, n] += _HALF * gates[1, n] * x[part, n] + step
        for j in range(4):
            _shift_signal(r, moved, axes[0], ALONG[j])
            _add_gated(gates[3 + j], 1.0, moved, x)
        for j in range(2 + 2 * further):
            _add_gated(gates[7 + j], 0.4, near[j if j < 2 else j + 2], x)
        for n in range(places):
            kept = _ONE / (_ONE + exp32(np.float32(-2.0) * (gates[0, n] + _ONE)))
            x[0, n] *= kept
            x[1, n] *= kept


@kernel
def conclude(
    fit: np.ndarray,
    seen: np.ndarray,
    hidden: np.ndarray,
    heard: np.ndarray,
    doubt: np.ndarray,
    columns: int,
    up: int,
    head: Head,
) -> np.ndarray:
    """Turn `fit`, (users, 2, beams of all delays), into the mean in place, and return the variances.

    heard and doubt: (users, the same beams). up: the vertical directions for each row of `columns` beams.
    """
    (users, _, beams), width = fit.shape, hidden.shape[1]
    padded, pair = (-(-beams // LANES) | 1) * LANES, 1 if columns > 1 else 0
    inputs = np.zeros((2 * width + HEAD_INPUTS, padded), np.float32)
    inner, out = np.empty((len(head.hidden), padded), np.float32), np.empty((2, padded), np.float32)
    left, variance = np.empty((2, beams), np.float32), np.empty((users, beams), np.float32)
    for k in range(users):
        for c in range(width):
            for row in range(beams // columns):
                own = hidden[k, c, row * up * columns * (1 + pair) :]
                even, odd = inputs[c, row * columns :], inputs[width + c, row * columns :]
                for n in range(columns):
                    even[n], odd[n] = own[2 * n], own[2 * n + pair]
        for n in range(beams):
            left[0, n] = heard[k, n] * (seen[k, 0, n] - fit[k, 0, n])
            left[1, n] = heard[k, n] * (seen[k, 1, n] - fit[k, 1, n])
            inputs[-2, n], inputs[-1, n] = doubt[k, n], _ONE - heard[k, n]
        _product(left, left, inputs[-4])
        _product(fit[k], fit[k], inputs[-3])
        _compress(inputs[2 * width :].reshape(-1))
        dense(head.hidden, head.hidden_bias, inputs, inner)
        linear(head.out, head.out_bias, inner, out)
        for n in range(beams):
            energy = left[0, n] * left[0, n] + left[1, n] * left[1, n]
            removed = _ONE / (
                (_ONE + exp32(out[1, n] - np.float32(2.0))) * (_ONE + energy / np.float32(MOST_REMOVED))
            )
            fit[k, 0, n] += (_ONE - removed) * left[0, n]
            fit[k, 1, n] += (_ONE - removed) * left[1, n]
            exponent = min(out[0, n] - np.float32(1.5), np.float32(LARGEST_LOG_VARIANCE))
            variance[k, n] = exp32(exponent) * (_ONE + doubt[k, n])
    return variance
