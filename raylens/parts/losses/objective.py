"""The loss of a user's own precoder."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from raylens.networks.rates import user_rates
from raylens.parts.episode import FinishedEpisode
from raylens.parts.losses.batches import groups, latest_count
from raylens.parts.part import Loss


class TrueObjective(Loss):
    """Minus each episode's own objective on its true rows, when the precoder is given the believed ones.

    A module's own `loss` replaces that.
    """

    buffer = "chosen"
    _episodes: Sequence[FinishedEpisode] = ()

    @property
    def steps(self) -> int:
        return super().steps if self._episodes else 0

    def __call__(self, network: Any, rng: np.random.Generator, size: int) -> Tensor:
        picks, losses = [self._episodes[n] for n in rng.integers(len(self._episodes), size=size)], []
        for some in groups(_latest(picks, size), lambda one: (one.true.shape, one.objective)):
            believed, true, noise, _, weights, _ = (np.array(parts) for parts in zip(*some, strict=True))
            subcarriers = true.shape[1]
            noises, each = (torch.from_numpy(part.repeat(subcarriers, axis=0)) for part in (noise, weights))
            found = network(torch.from_numpy(believed).flatten(0, 1), noises, each)
            rows = torch.from_numpy(true).flatten(0, 1)
            rates = user_rates(rows, found, noises)
            if network.has_loss:
                losses.append(network.loss(rates, found, rows, noises).view(-1, subcarriers).mean(dim=1))
            else:
                over_band = rates.unflatten(0, (-1, subcarriers)).mean(dim=1)
                losses.append(-_value(over_band, some[0].objective, weights))
        return torch.cat(losses)

    def keep(self, episodes: Sequence[FinishedEpisode]) -> None:
        new = [one._replace(example=None) for one in episodes]
        self._episodes = _latest([*self._episodes, *new], self.settings.precoder.buffer_size)

    def get_state(self) -> dict[str, Any]:
        return {str(n): one._asdict() for n, one in enumerate(self._episodes)}

    def set_state(self, state: Mapping[str, Any]) -> None:
        self._episodes = [FinishedEpisode(**one) for one in state.values()]


def _latest(episodes: list[FinishedEpisode], size: int) -> list[FinishedEpisode]:
    return episodes[-latest_count([len(one.true) for one in episodes], size) :]


def _value(rates: Tensor, objective: str, weights: np.ndarray) -> Tensor:
    """The twin of `raylens.link.objective.Objective.value`. rates, weights: (batch, users)."""
    if objective == "max_min":
        return rates.amin(dim=1)
    if objective == "proportional_fair":
        return (rates + 1e-12).log().mean(dim=1).exp()
    return (rates * torch.from_numpy(weights)).sum(dim=1)
