"""The default precoder as a part. It runs compiled, and `raylens.networks.unfolded` explains it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.kernels.linalg import gram, take_rows
from raylens.kernels.precoding.duality import downlink_precoder
from raylens.kernels.precoding.unfolded import (
    USER_FEATURES,
    PrecoderWeights,
    unfolded_powers,
    unfolded_precoder,
    unfolded_sum_rates,
)
from raylens.kernels.refinement.search import refine
from raylens.parts.own import OwnEstimate
from raylens.parts.part import LearnedPart, Loss, Weights, check_same_shapes, shape_settings
from raylens.parts.precoding import RowPrecoding
from raylens.schemes.design import Choice
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.refinement import Refinement, places
from raylens.schemes.scheduling import Served
from raylens.schemes.selection import Selection

if TYPE_CHECKING:
    from torch import nn


class Unfolded(RowPrecoding, LearnedPart):
    """Unfolded WMMSE, for trials that have episodes with exact rows and the plain sum-rate."""

    stage, threaded, is_own_code = "precode", True, False

    def __init__(self, settings: Settings, weights: Weights) -> None:
        super().__init__(settings, weights)
        self.layers = PrecoderWeights(
            *(np.array(weights[name], np.float32) for name in PrecoderWeights._fields)
        )

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        has_exact_episodes = settings.env.skip_idle or not settings.in_hindsight
        chosen = settings.precoder.kind == "unfolded" and not OwnEstimate.applies(settings)
        return chosen and has_exact_episodes and settings.has_plain_episodes

    @classmethod
    def untrained(cls, settings: Settings) -> "nn.Module":
        from raylens.networks.unfolded import UnfoldedPrecoder

        return UnfoldedPrecoder(settings.precoder.layers)

    @classmethod
    def losses(cls, settings: Settings, channels: Channels) -> Sequence[Loss]:
        from raylens.parts.losses.rows import ExactSumRate

        return [ExactSumRate(settings, channels)]

    @classmethod
    def inherited(cls, source: LearnedPart, settings: Settings) -> Weights:
        if weights := super().inherited(source, settings):
            check_same_shapes(
                *(shape_settings(one, "precoder.layers") for one in (source.settings, settings))
            )
        return weights

    def check_weights(self) -> None:
        """The kernels do not check bounds."""
        layers, n = self.layers.bias.shape
        expected = [(layers, n, USER_FEATURES), (layers, n), (layers, n + USER_FEATURES)]
        if [values.shape for values in self.layers] != expected:
            raise ValueError("its precoder's layers do not fit together")

    def precode(self, selected: np.ndarray, noise: float) -> np.ndarray:
        selected, every = np.ascontiguousarray(selected, np.complex128), np.arange(selected.shape[1])
        precoder = np.empty_like(selected)
        for n in range(len(selected)):
            precoder[n] = unfolded_precoder(selected[n], every, float(noise), self.layers)
        return precoder

    def sum_rates(self, selected: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return unfolded_sum_rates(selected, noise, self.layers)

    def placed_in(self, pipeline: Pipeline) -> Pipeline:
        return replace(super().placed_in(pipeline), refine=_FromUnfoldedPowers(self))


@dataclass(frozen=True)
class _FromUnfoldedPowers(Refinement):
    """The fast path starts from the unfolded precoder's own powers, and keeps to the candidates at hand."""

    precoding: Unfolded

    def in_one_kernel(self, served: Served, selection: Selection, precoder: np.ndarray) -> Choice:
        if selection.candidates is None:
            return super().in_one_kernel(served, selection, precoder)
        beams, precoder = selection.beams.copy(), np.empty_like(precoder)
        for n, (h, candidates) in enumerate(zip(served.belief.mean[:, 0], selection.candidates, strict=True)):
            scaled = take_rows(h, candidates, served.problem.noise**-0.5)
            chosen = places(beams[n], candidates)
            start = unfolded_powers(gram(scaled[chosen]), self.precoding.layers).powers
            uplink = refine(scaled, chosen, start)
            beams[n], precoder[n] = candidates[chosen], downlink_precoder(scaled[chosen], *uplink)
        return Choice(beams, precoder)
