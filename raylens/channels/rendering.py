"""From paths, or from picks of a file, to channels on a scenario's array and band."""

from typing import Any, NamedTuple

import numpy as np

from raylens.channels.band import across_band, subcarrier_frequencies
from raylens.channels.data import ChannelData, PathData, Picks
from raylens.channels.file_band import FileBand
from raylens.channels.planar import array_of, beamspace_on_array
from raylens.config.scenario import Scenario


class Paths(NamedTuple):
    """The arguments of `across_band`, each (samples, users, paths, …). One subcarrier needs no delays."""

    delays: Any
    gains: np.ndarray
    directions: np.ndarray
    vertical: np.ndarray
    polarisation: np.ndarray | None = None


class Rendered(NamedTuple):
    """Channels (samples, [subcarriers,] beams, users), before any pilot noise."""

    seen: np.ndarray
    true: np.ndarray


def from_paths(rng: np.random.Generator, scenario: Scenario, paths: Paths) -> Rendered:
    """The paths on the scenario's array and band, and as they are seen with its angular error."""
    array, frequencies = array_of(scenario), subcarrier_frequencies(scenario.subcarriers, scenario.bandwidth)

    def render(paths: Paths) -> np.ndarray:
        if scenario.subcarriers > 1:
            return across_band(array, frequencies, scenario.carrier, *paths)
        return beamspace_on_array(array, paths.gains, paths.directions, paths.vertical, paths.polarisation)

    true = render(paths)
    if not scenario.angular_error:
        return Rendered(true, true)
    wrong = paths.directions.copy()
    wrong[..., 0] += rng.choice([-1, 1], wrong.shape[:2]) * scenario.angular_error * np.pi / array.columns
    return Rendered(render(paths._replace(directions=wrong)), true)


def from_picks(rng: np.random.Generator, scenario: Scenario, data: ChannelData, picks: Picks) -> Rendered:
    """A file's own channels, or else its paths, where the scenario needs other directions or frequencies.

    For a band, the picks are those of its first subcarrier.
    """
    array, band = array_of(scenario), scenario.subcarriers > 1
    if isinstance(data, PathData) and (scenario.angular_error or (band and data.takes_any_band)):
        return from_paths(rng, scenario, Paths(data.delays_at(picks), *data.paths_at(picks, array)))
    h = (FileBand(data) if band else data).take(picks, array)
    return Rendered(h, h)
