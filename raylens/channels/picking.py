"""Which of a file's users make up each sample of a scenario, and which samples have a source in common."""

from dataclasses import replace

import numpy as np

from raylens.channels.data import ChannelData, Picks
from raylens.channels.file_band import FileBand
from raylens.channels.file_tracks import FileTracks
from raylens.channels.tracks_table import BLOCKED
from raylens.config.scenario import Scenario
from raylens.errors import InputError

ATTEMPTS = 100  # at finding frames in which no user is blocked


def to_pick_from(data: ChannelData, scenario: Scenario) -> ChannelData:
    """A band is picked by its first subcarrier."""
    return FileBand(data).first if scenario.subcarriers > 1 else data


def tracks_of(data: ChannelData, scenario: Scenario) -> FileTracks:
    """The tracks to pick from. Whether their subcarriers form a band is for the scenario to say."""
    return FileTracks(replace(to_pick_from(data, scenario), wideband=False))


def pick_samples(rng: np.random.Generator, data: ChannelData, scenario: Scenario, samples: int) -> Picks:
    """Each index is (samples, users). With several frames, a sample is one frame of a group of tracks."""
    if scenario.frames == 1:
        return to_pick_from(data, scenario).draw_picks(rng, samples, scenario.users)
    tracks, found, missing = tracks_of(data, scenario), [], samples
    for _ in range(ATTEMPTS):
        picks = tracks.draw_picks(rng, missing, scenario.frames, scenario.users)
        reached = (picks.rows != BLOCKED).all(axis=2)  # a single design needs a path to every user
        usable = np.flatnonzero(reached.any(axis=1))
        frames = (rng.random(reached.shape) + reached).argmax(axis=1)[usable]
        found.append([indices[usable, frames] for indices in picks])
        missing -= len(usable)
        if not missing:
            return Picks(*np.concatenate(found, axis=1))
    raise InputError(
        f"{data.name} has hardly a time step on which none of {scenario.users} users is blocked: "
        "lower scenario.users"
    )


def sources_of_tracks(
    rng: np.random.Generator, data: ChannelData, scenario: Scenario, samples: int
) -> np.ndarray:
    """`sources_of` the groups of tracks that this stream picks."""
    picks = tracks_of(data, scenario).draw_picks(rng, samples, scenario.frames, scenario.users)
    rows = picks.rows.max(axis=1)  # a step at which the user is not blocked
    return sources_of(data, scenario, picks._replace(rows=np.where(rows == BLOCKED, data.rows[0], rows)))


def sources_of(data: ChannelData, scenario: Scenario, picks: Picks) -> np.ndarray:
    """The users or tracks behind picked samples, (samples, users), or the ready sample, (samples, 1)."""
    if data.users is not None:
        return np.array(picks.rows[:, :1])
    if scenario.frames == 1:
        return np.array(picks.rows)
    tracks = np.array(picks.rows)
    if data.tracks is not None:
        order = np.argsort(data.tracks.rows)
        tracks = data.tracks.track[order[np.searchsorted(data.tracks.rows, picks.rows, sorter=order)]]
    if len(np.unique(tracks)) <= scenario.users:  # all samples are made of the same tracks
        return np.tile(np.arange(scenario.users), (len(tracks), 1))
    return tracks
