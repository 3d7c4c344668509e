"""Generated users who move. Paths drift, lines of sight get blocked, and scatterers come and go."""

from collections.abc import Callable, Iterator

import numpy as np

from raylens.channels.clusters import BLOCKED_DB, RAYS, log_normal
from raylens.channels.rendering import Paths
from raylens.config.scenario import Scenario

COURSE_SECONDS = 2.0  # for which a path keeps about the same angular velocity

DrawPaths = Callable[[Scenario, int], Paths]  # so many samples of users who stand still


def moving_paths(
    rng: np.random.Generator, scenario: Scenario, samples: int, draw: DrawPaths
) -> Iterator[Paths]:
    """The same users' paths in each of the scenario's frames.

    A user at the distance d who crosses the array's broadside at the speed v turns by v / d radians a second.
    So with frames of the length T, each direction φ drifts by a Gauss–Markov step whose RMS is v T / (2 d).
    A cluster drifts and is replaced as a whole. Every ray has a new phase in every frame.
    """
    unshadowed = scenario.model_copy(update={"blockage": 0.0, "shadowing_db": 0.0})
    one_user = unshadowed.model_copy(update={"users": 1})
    paths = draw(unshadowed, samples)
    *users, rays = paths.gains.shape
    # The scatterer of each ray. The line of sight is number 0.
    scatterer = -(-np.arange(rays) // (RAYS if scenario.cluster_spread else 1))
    scatterers = (*users, scatterer[-1] + 1)
    shadowing = log_normal(rng, scenario.shadowing_db, (*users, 1))

    step = scenario.speed * scenario.frame_length / (2 * scenario.distance)
    memory = 1 - _chance(scenario, COURSE_SECONDS)
    steps = (1 + (scenario.rows > 1), *scatterers)  # along a row, and up a column if there is one
    drift = rng.normal(0, step, steps)
    blocking, clearing = (
        _chance(scenario, scenario.blockage_interval),
        _chance(scenario, scenario.blockage_duration),
    )
    blocked = rng.random(users) < blocking / (blocking + clearing)

    for _ in range(scenario.frames):
        gains = shadowing * np.abs(paths.gains) * np.exp(2j * np.pi * rng.random(paths.gains.shape))
        gains[blocked, 0] *= 10 ** (BLOCKED_DB / 20)
        yield paths._replace(gains=gains)

        drift = memory * drift + np.sqrt(1 - memory**2) * rng.normal(0, step, steps)
        paths = paths._replace(directions=paths.directions + drift[0][..., scatterer])
        if scenario.rows > 1:
            paths = paths._replace(vertical=paths.vertical + drift[1][..., scatterer])
        blocked ^= rng.random(users) < np.where(blocked, clearing, blocking)
        born = rng.random(scatterers) < _chance(scenario, scenario.scatterer_lifetime)
        born[..., 0] = False
        if count := int(born.any(axis=2).sum()):
            paths = _with_new_scatterers(
                paths, born[..., scatterer], draw(one_user, count), scenario.echo_spread
            )


def _chance(scenario: Scenario, mean_seconds: float | None) -> float:
    """That something which lasts so long on average ends within a frame. None lasts for ever."""
    return 0.0 if mean_seconds is None else min(scenario.frame_length / mean_seconds, 1.0)


def _with_new_scatterers(paths: Paths, born: np.ndarray, fresh: Paths, echo_spread: float) -> Paths:
    """`born` marks rays, (samples, users, rays). `fresh` has one sample for each user who has any."""
    changed = born.any(axis=2)
    fields = {}
    for name, old, new in zip(Paths._fields, paths, fresh, strict=True):
        if old is None or new is None:
            continue
        new = new[:, 0]
        if name in ("directions", "vertical") and echo_spread < 1.0:  # around where the user is now
            new = new - new[:, :1] + old[changed][:, :1]
        fields[name] = old.copy()
        fields[name][born] = new[born[changed]]
    return paths._replace(**fields)
