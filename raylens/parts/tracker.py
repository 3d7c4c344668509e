"""The learned tracker as a part. It runs compiled, and `raylens.networks.tracker` explains it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.networks.compiled_tracker import CorrectedTracker, tracker_weights
from raylens.parts.part import LearnedPart, Loss, Weights, check_same_shapes, shape_settings
from raylens.schemes.tracking.velocity import Velocity

if TYPE_CHECKING:
    from torch import nn

BONUS = (
    0.12  # `aged`'s behind this tracker, whose forecast does not spread over beams that are merely unheard
)


class LearnedTracker(LearnedPart):
    stage, threaded, is_own_code = "track", True, False

    def __init__(self, settings: Settings, weights: Weights) -> None:
        super().__init__(settings, weights)
        self._compiled = tracker_weights(weights)

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        if settings.tracker.learned is not None:
            return settings.tracker.learned
        return settings.scenario.moves and settings.estimator.kind == "belief"

    @classmethod
    def untrained(cls, settings: Settings) -> "nn.Module":
        from raylens.networks.tracker import TrackerNetwork

        return TrackerNetwork(settings.tracker.width)

    @classmethod
    def losses(cls, settings: Settings, channels: Channels) -> Sequence[Loss]:
        from raylens.parts.losses.tracker import TrackingError

        return [TrackingError(settings, channels)]

    @classmethod
    def inherited(cls, source: LearnedPart, settings: Settings) -> Weights:
        check_same_shapes(*(shape_settings(one, "tracker.width") for one in (source.settings, settings)))
        return source.weights

    def check_weights(self) -> None:
        """Its compiled form has checked them."""

    def __call__(self, classical: Velocity | None = None) -> CorrectedTracker:
        """A tracker for one group of users, which corrects the classical one."""
        return CorrectedTracker(classical or Velocity(), self._compiled)
