"""The loss of a precoder for exact rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.parts.episode import FinishedEpisode
from raylens.parts.part import Loss
from raylens.schemes.band import summed


class ExactSumRate(Loss):
    """Minus the network's `sum_rate` on the latest selections that had no error. A band is one matrix."""

    buffer = "rows"
    _selected: np.ndarray  # padded with zeros, (episodes, rf_chains, users)
    _noise: np.ndarray

    def __init__(self, settings: Settings, channels: Channels) -> None:
        super().__init__(settings, channels)
        self._shape = settings.most_chains, settings.most_users
        self.set_state({})

    @property
    def steps(self) -> int:
        return super().steps if len(self._noise) else 0

    def __call__(self, network: Any, rng: np.random.Generator, size: int) -> torch.Tensor:
        picks = rng.integers(len(self._noise), size=size)
        return -network.sum_rate(
            torch.from_numpy(self._selected[picks]), torch.from_numpy(self._noise[picks])
        )

    def keep(self, episodes: Sequence[FinishedEpisode]) -> None:
        exact, size = [one for one in episodes if one.example is None], self.settings.precoder.buffer_size
        selected = np.zeros((len(exact), *self._shape), np.complex128)
        for padded, episode in zip(selected, exact, strict=True):
            _, rows, users = episode.believed.shape
            padded[:rows, :users] = summed(episode.believed)
        self._selected = np.concatenate([self._selected, selected])[-size:]
        self._noise = np.concatenate([self._noise, [one.noise for one in exact]])[-size:]

    def get_state(self) -> dict[str, Any]:
        return {"selected": self._selected, "noise": self._noise}

    def set_state(self, state: Mapping[str, Any]) -> None:
        self._selected = state.get("selected", np.zeros((0, *self._shape), np.complex128))
        self._noise = state.get("noise", np.zeros(0))
