"""The paper's precoder as a part. It runs in torch, and `raylens.networks.inverse_free` explains it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.link.rates import user_rates
from raylens.parts.own import TorchPrecoding
from raylens.parts.part import LearnedPart, Loss, Weights, check_at_most, check_same_shapes
from raylens.parts.precoding import RowPrecoding

if TYPE_CHECKING:
    from torch import nn


class InverseFree(RowPrecoding, LearnedPart):
    """It takes the rows as they are seen. Behind a named estimator, `TorchPrecoding` runs it instead."""

    stage, is_own_code = "precode", False

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        chosen = settings.precoder.kind == "inverse_free" and not TorchPrecoding.applies(settings)
        return chosen and settings.has_plain_episodes

    @classmethod
    def untrained(cls, settings: Settings) -> "nn.Module":
        from raylens.networks.inverse_free import InverseFreePrecoder

        options = settings.precoder
        return InverseFreePrecoder(settings.most_chains, settings.most_users, options.layers, options.start)

    @classmethod
    def losses(cls, settings: Settings, channels: Channels) -> Sequence[Loss]:
        from raylens.parts.losses.examples import SumRateFromSeenRows
        from raylens.parts.losses.rows import ExactSumRate

        return [ExactSumRate(settings, channels), SumRateFromSeenRows(settings, channels)]

    @classmethod
    def inherited(cls, source: LearnedPart, settings: Settings) -> Weights:
        if weights := super().inherited(source, settings):
            check_same_shapes(_shapes(source.settings), _shapes(settings))
        return weights

    def check_size(self, users: int, rf_chains: int) -> None:
        check_at_most("users", users, self.settings.most_users)
        check_at_most("RF chains", rf_chains, self.settings.most_chains)

    def precode(self, selected: np.ndarray, noise: float | np.ndarray) -> np.ndarray:
        import torch

        noises = torch.as_tensor(noise, dtype=torch.float64).expand(len(selected))
        with torch.no_grad():
            precoder = self.network(torch.from_numpy(selected), noises).numpy().astype(np.complex128)
        return precoder / np.linalg.norm(precoder, axis=(1, 2), keepdims=True)

    def sum_rates(self, selected: np.ndarray, noise: np.ndarray) -> np.ndarray:
        scaled = selected / np.sqrt(noise)[:, None, None]
        return user_rates(scaled, self.precode(selected, noise), 1.0).sum(axis=-1)


def _shapes(settings: Settings) -> dict[str, object]:
    return {
        "precoder.layers": settings.precoder.layers,
        "number of users": settings.most_users,
        "number of RF chains": settings.most_chains,
    }
