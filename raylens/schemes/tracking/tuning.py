"""The tuned trackers: each one's settings, chosen on validation tracks."""

import contextlib
import dataclasses
import functools
import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from raylens.archive import from_json, to_json, write_whole
from raylens.cache import cache_folder
from raylens.channels.sets import TrackSet
from raylens.code_digest import code_digest
from raylens.errors import RaylensError
from raylens.schemes.classical import Scheme
from raylens.schemes.precoding import ROBUST
from raylens.schemes.selection import ByRule
from raylens.schemes.tracking.aged import Aged
from raylens.schemes.tracking.scores import frame_rates, track_values
from raylens.schemes.tracking.velocity import Velocity

TUNED_TRACKER, TUNED_GLANCE = "tuned-tracker", "tuned-glance"
TUNED_SWEEP, TUNED_NEIGHBOURS = "tuned-sweep", "tuned-neighbours"
MOST_GROUPS, BLOCK = 32, 8  # of tracks. A setting is given up after the first block that leaves it behind
ROUNDS = 3

Point = Mapping[str, float]


class _Space(NamedTuple):
    estimator: str
    usual: Point
    ladders: Mapping[str, Sequence[float]]  # the values that each setting may take, the usual one included


_BONUSES, _PERIODS = (0.0, 0.03, 0.06, 0.12, 0.24), (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64)
_OF_VELOCITY = {
    "spread": (0.001, 0.004, 0.012, 0.03, 0.075, 0.18, 0.4),
    "speed": (0.0, 0.025, 0.05, 0.1, 0.16, 0.25, 0.4, 0.65, 1.0),
    "drift": (-1.0, 0.0, 1.0),
    "slow": (0.006, 0.03, 0.18),
    "floor": (0.0015, 0.01, 0.05),
    "relax": (0.001, 0.003, 0.01, 0.03),
    "level": (1.0, 2.0),
}
_USUAL = {key: getattr(Velocity(), key) for key in _OF_VELOCITY} | {"bonus": Aged().bonus}
_SPACES = {
    TUNED_TRACKER: _Space("velocity", _USUAL, _OF_VELOCITY | {"bonus": _BONUSES}),
    TUNED_GLANCE: _Space(
        "glance", _USUAL | {"level": 2, "bonus": 0.03}, {"level": _PERIODS, "bonus": _BONUSES}
    ),
    TUNED_SWEEP: _Space("swept", {"level": 12, "bonus": 0.06}, {"level": _PERIODS, "bonus": _BONUSES}),
    TUNED_NEIGHBOURS: _Space(
        "neighbours", {"level": 4, "bonus": 0.06}, {"level": _PERIODS, "bonus": _BONUSES}
    ),
}
TUNED_TRACKERS = tuple(_SPACES)


def tracker_scheme(name: str, point: Point) -> Scheme:
    """A tuned tracker with these settings. Its `name` lists those that a scheme's name cannot hold."""
    space = _SPACES[name]
    point = {**space.usual, **point}
    scheme = Scheme("aged", "robust", space.estimator, point["level"])
    settings = {key: value for key, value in point.items() if key != "bonus"}
    scheme.pipeline = dataclasses.replace(
        scheme.pipeline,
        estimate=dataclasses.replace(scheme.pipeline.estimate, **settings),  # type: ignore[type-var]
        select=ByRule(Aged(point["bonus"]), ROBUST),
    )
    named = _USUAL if name == TUNED_GLANCE else space.usual
    changed = [f"{key}={value:g}" for key, value in point.items() if key != "level" and value != named[key]]
    if changed:
        scheme.name += f" with {', '.join(changed)}"
    return scheme


def tuned_settings(name: str, validation: TrackSet) -> Point:
    """They are kept in the cache, as a study's baselines and each of its trials ask for the same ones."""
    tracks = validation.some(slice(MOST_GROUPS))
    digest = hashlib.sha256(f"{name} {tracks.scenario.model_dump_json(exclude={'source'})}".encode())
    for values in (tracks.seen, tracks.true, tracks.weights):
        digest.update(b"" if values is None else values.tobytes())
    path = cache_folder("trackers", code_digest()) / f"{digest.hexdigest()[:20]}.json"
    with contextlib.suppress(OSError, RaylensError):
        if kept := from_json(path.read_bytes(), str(path)):
            return kept["settings"]
    point = _climb(name, tracks)
    with contextlib.suppress(RaylensError):  # a cache that cannot be written only costs time
        write_whole(path, to_json({"settings": point}))
    return point


def _climb(name: str, tracks: TrackSet) -> Point:
    """Move one setting at a time up or down its ladder, for as long as that gains more than chance would."""
    space, starts = _SPACES[name], range(0, len(tracks.true), BLOCK)

    @functools.cache
    def block_values(settings: tuple[tuple[str, float], ...], start: int) -> np.ndarray:
        block = tracks.some(slice(start, start + BLOCK))
        design = tracker_scheme(name, dict(settings)).track_problem(block.seen, block.problem)
        return track_values(frame_rates(design, block), block)

    def beats(new: Point, old: Point) -> bool:
        gains = np.zeros(0)
        for start in starts:
            ours, theirs = (block_values(tuple(point.items()), start) for point in (new, old))
            gains = np.append(gains, ours - theirs)
            if gains.mean() <= 0:
                return False
        return bool(gains.mean() > 1.5 * gains.std() / np.sqrt(len(gains)))

    point = space.usual
    if name == TUNED_GLANCE:  # the motion is the same
        point = {**tuned_settings(TUNED_TRACKER, tracks), **{key: point[key] for key in space.ladders}}
    for _ in range(ROUNDS):
        before = point
        for key, ladder in space.ladders.items():
            point = _along(point, key, ladder, beats)
        if point == before:
            break
    return point


def _along(point: Point, key: str, ladder: Sequence[float], beats: Callable[[Point, Point], bool]) -> Point:
    at, best = ladder.index(point[key]), point
    for rungs in (ladder[at + 1 :], ladder[:at][::-1]):
        for value in rungs:
            if not beats({**point, key: value}, best):
                break
            best = {**point, key: value}
        if best is not point:
            break
    return best
