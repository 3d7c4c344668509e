"""A file's channels with each sample's subcarriers kept together."""

from dataclasses import replace

import numpy as np

from raylens.channels.data import Antennas, ChannelData, Picks


class FileBand:
    """`first` is the file on the first subcarrier of each time step, so its samples are whole bands."""

    def __init__(self, data: ChannelData) -> None:
        steps, places = map(np.unique, np.divmod(data.subcarriers, data.stored_subcarriers))
        self._data, self._offsets = data, places - places[0]
        self.first = replace(data, subcarriers=steps * data.stored_subcarriers + places[0])

    def __len__(self) -> int:
        return len(self._offsets)

    def take(self, picks: Picks, antennas: Antennas) -> np.ndarray:
        """For picks from `first`. Returns (samples, subcarriers, beams, users)."""
        rows, firsts, slots = (indices.repeat(len(self), axis=0) for indices in picks)
        subcarriers = firsts + np.tile(self._offsets, len(picks.rows))[:, None]
        h = self._data.take(Picks(rows, subcarriers, slots), antennas)
        return h.reshape(len(picks.rows), len(self), *h.shape[1:])


def narrowband_warning(data: ChannelData) -> str:
    """What it means that the user has taken a file's subcarriers apart. Otherwise empty."""
    if data.wideband or len(data.subcarriers) < 2 or (count := len(FileBand(data))) < 2:
        return ""
    return (
        f"As --no-wideband asks, each of the {count} subcarriers of {data.name} is a channel with beams of "
        "its own. No hardware can do that across a band."
    )
