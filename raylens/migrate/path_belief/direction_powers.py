"""The belief's network for a channel of which only some rows are heard. It corrects the steps of SBL.

One MLP, shared by all users and directions, sees the statistics of a direction and of those around it, and
changes the logarithm of its power. A learned profile over the angles gives the powers that it starts from.
These functions take NumPy arrays or torch tensors, with `xp` as the module that goes with them, so training
and inference run the same code.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from raylens.link.directions import DirectionGrid, grid_of
from raylens.schemes.probing.heard import Heard
from raylens.schemes.probing.sbl import SparseBayes, Statistics, statistics

STEPS = 2  # after each slot
CORRECTED_SLOTS = 3  # the last ones
WIDTH = 32
REACH = 4  # directions on each side along a row
MAPS = 3  # of each direction: its power, its surprise, and how well it is determined
KNOTS = ((1, 12), (1, 128), (0, 16))  # the profile is a sum of three curves: their axes and their points
PROFILE_CHANNELS = 9  # the logarithm of the starting power, and a code for the angle that the MLP is shown
PROFILE_RATE = 4.0  # a profile spans decades, so it moves faster than the other weights
LARGEST_CHANGE = 4.0
LOCAL_FEATURES = MAPS * (2 * REACH + 1) + 3 * 2
SHARED_FEATURES, USER_FEATURES = MAPS + PROFILE_CHANNELS + 1, 2 * MAPS + 7 + PROFILE_CHANNELS

SHAPES = {
    "profile": (sum(points for _, points in KNOTS), PROFILE_CHANNELS),
    "local": (LOCAL_FEATURES, WIDTH),
    "shared": (SHARED_FEATURES, WIDTH),
    "user": (USER_FEATURES, WIDTH),
    "hidden": (WIDTH, WIDTH),
    "hidden_bias": (WIDTH,),
    "change": (WIDTH,),
}
PREFIX = "directions."  # of these names among the belief's weights


@functools.lru_cache(maxsize=64)
def _interpolation(grid: DirectionGrid) -> np.ndarray:
    """From the profile's points to the grid, (vertical, horizontal, points). Angles wrap around."""
    blocks = []
    for axis, points in KNOTS:
        distance = (
            grid.angles[axis][:, None] * points - np.arange(points) + points / 2
        ) % points - points / 2
        shares = np.maximum(1 - np.abs(distance) / max(points / len(distance), 1), 0)
        shares = np.expand_dims(shares / shares.sum(axis=1, keepdims=True), 1 - axis)
        blocks.append(np.broadcast_to(shares, (*grid.shape[1:], points)))
    return np.concatenate(blocks, axis=2, dtype=np.float32)


def first_codes() -> np.ndarray:
    """The untrained code of each of the profile's points: slow waves over the horizontal angle."""
    codes, points = np.zeros((SHAPES["profile"][0], PROFILE_CHANNELS - 1), np.float32), KNOTS[0][1]
    phases = 2 * np.pi * np.outer(np.arange(points) / points, np.arange(1, PROFILE_CHANNELS // 2 + 1))
    codes[:points] = np.hstack([np.cos(phases), np.sin(phases)]) / PROFILE_RATE / 2
    return codes


def profile_on(xp: Any, weights: Mapping[str, Any], grid: DirectionGrid) -> Any:
    """(*grid.shape, PROFILE_CHANNELS)."""
    profile = PROFILE_RATE * xp.asarray(_interpolation(grid)) @ weights["profile"]
    return xp.broadcast_to(profile, (*grid.shape, PROFILE_CHANNELS))


def is_corrected(heard: Heard) -> bool:
    """Whether the network acts after this slot. The early slots of a long sounding are left to plain SBL."""
    return heard.slots > (heard.problem.pilot_slots or 0) - CORRECTED_SLOTS


def circumstances(heard: Heard, step: int) -> np.ndarray:
    """What is known of each user beside its powers, (users, 6). The first is its energy over the noise."""
    energy = (np.abs(heard.snapshots) ** 2).sum(axis=(1, 2)) / (len(heard.rows) * heard.noise)
    same = len(heard.rows) / heard.array.size, 1 / heard.slots, step, heard.array.rows > 1
    each = np.log1p(energy) / 4, np.log(heard.delays[:, 0, 0]) / 2
    return np.stack(np.broadcast_arrays(*each, *same), axis=1, dtype=np.float32)


def corrected(xp: Any, weights: Mapping[str, Any], found: Statistics, noise: Any, known: Any) -> Any:
    """The next powers. Axes are (channels, users, *grid.shape), with `circumstances` as `known`."""
    surprise, powers = found.surprise, found.powers
    stepped = powers * surprise
    total = stepped.sum((2, 3, 4))
    ratios = stepped / total[:, :, None, None, None] * stepped[0, 0].reshape(-1).shape[0]
    scaled = (0.3, ratios + 1e-5), (0.5, surprise), (0.3, powers * found.precision + 1e-4)
    planes = [scale * xp.log(_single(xp, values)) for scale, values in scaled]
    maps = xp.stack(planes, -1)

    neighbours = _neighbours(tuple(maps.shape[2:5]))
    flat = maps.reshape(*total.shape, -1)
    around = flat.take(neighbours, axis=2) if xp is np else flat[:, :, neighbours]
    hidden = (around.reshape(-1, LOCAL_FEATURES) @ weights["local"]).reshape(*maps.shape[:5], WIDTH)

    grid_axes, profile = (2, 3, 4), weights["on_grid"]
    crowd = xp.log(_single(xp, ratios).mean(1) + 1e-2)[..., None] / 2
    shared = [maps.mean(1), crowd, xp.broadcast_to(profile, (len(maps), *profile.shape))]
    level = xp.log1p(_single(xp, total / noise))[..., None] / 8
    shares = _single(xp, ratios).reshape(*total.shape, -1)
    whence = shares @ profile.reshape(-1, PROFILE_CHANNELS) / shares.shape[2]  # tells a site's echoes
    means = xp.stack([plane.mean(grid_axes) for plane in planes], -1)
    peaks = xp.stack([xp.amax(plane, grid_axes) for plane in planes], -1)
    user = [means, peaks, level, known, whence]
    hidden += (xp.concatenate(shared, -1) @ weights["shared"])[:, None]
    hidden += (xp.concatenate(user, -1) @ weights["user"])[:, :, None, None, None]
    hidden = _rectified(xp, hidden).reshape(-1, WIDTH) @ weights["hidden"]
    hidden += weights["hidden_bias"]
    change = (_rectified(xp, hidden) @ weights["change"]).reshape(stepped.shape)
    return stepped * xp.exp(LARGEST_CHANGE * xp.tanh(change / LARGEST_CHANGE))


@functools.lru_cache(maxsize=64)
def _neighbours(shape: tuple[int, ...]) -> np.ndarray:
    """The places of each direction's local features in the flattened maps. Angles wrap around."""
    places = np.arange(np.prod(shape) * MAPS).reshape(*shape, MAPS)
    along = [np.roll(places, step, 2) for step in range(REACH, -REACH - 1, -1)]
    beside = [np.roll(places[..., :2], step, axis) for step, axis in ((1, 1), (-1, 1), (1, 0))]
    return np.concatenate([*along, *beside], -1).ravel()


def _rectified(xp: Any, values: Any) -> Any:
    return np.maximum(values, 0, out=values) if xp is np else values.relu()


def _single(xp: Any, values: Any) -> Any:
    return values.astype(np.float32) if xp is np else values.float()


class LearnedBayes(SparseBayes):
    """The estimator with trained weights. `raylens.migrate.path_belief.sounding` is its twin for training."""

    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        super().__init__(STEPS)
        self._weights = {name: np.asarray(weights[PREFIX + name], np.float32) for name in SHAPES}
        if {name: values.shape for name, values in self._weights.items()} != SHAPES:
            raise ValueError("its network for directions does not have the expected layers")

    def start(self, grid: DirectionGrid) -> np.ndarray:
        return np.exp(profile_on(np, self._weights, grid)[..., 0], dtype=float)

    def fitted(self, heard: Heard, atoms: np.ndarray, powers: np.ndarray) -> np.ndarray:
        if not is_corrected(heard):
            return super().fitted(heard, atoms, powers)
        weights = self._weights | {"on_grid": profile_on(np, self._weights, grid_of(heard.array))}
        for step in range(self.steps):
            found = Statistics(*(part[None] for part in statistics(heard, atoms, powers)))
            [powers] = corrected(np, weights, found, heard.noise, circumstances(heard, step)[None])
        return powers
