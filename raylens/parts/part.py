"""What every learned part and every loss offers. Nothing here imports torch before a network is needed."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from raylens.channels.sets import Channels
from raylens.config.resolve import flatten
from raylens.config.settings import Settings
from raylens.errors import InputError
from raylens.parts.episode import FinishedEpisode
from raylens.schemes.pipeline import Pipeline

if TYPE_CHECKING:
    from torch import Tensor, nn

Weights = Mapping[str, np.ndarray]


class Loss(ABC):
    """What a part's network is trained on. It draws its own training channels, or keeps finished episodes.

    Attributes:
        metric: Its mean is logged as `losses/<metric>`.
        buffer: The name under which checkpoints hold the episodes that it keeps. None if it keeps none.
    """

    metric = "precoder_loss"
    buffer: str | None = None

    def __init__(self, settings: Settings, channels: Channels) -> None:
        self.settings, self.channels = settings, channels

    @property
    def steps(self) -> int:
        """The gradient steps to take after an iteration."""
        return self.settings.precoder.updates

    @property
    def lr(self) -> float:
        """Adam's learning rate at the start of training."""
        return self.settings.precoder.lr or self.settings.lr

    @abstractmethod
    def __call__(self, network: Any, rng: np.random.Generator, size: int) -> "Tensor":
        """The losses of a batch of about `size` channels, whose mean is minimised. It may be empty."""

    def keep(self, episodes: Sequence[FinishedEpisode]) -> None:  # noqa: B027
        """Called with the episodes that the DQN has finished in an iteration."""

    def get_state(self) -> dict[str, Any]:
        """What it has kept, as nested dicts of arrays and plain values."""
        return {}

    def set_state(self, state: Mapping[str, Any]) -> None:  # noqa: B027
        """Take back what `get_state` gave. An empty state forgets everything."""


class LearnedPart(ABC):
    """A stage of the pipeline that has a network. The class says how to train it, and an instance runs it.

    Attributes:
        stage: The attribute of `Pipeline` that it fills. It is called as that stage is.
        threaded: Whether it runs without torch and the GIL, so that threads may share it.
        is_own_code: Whether it runs a user's code, which may draw on torch's global random numbers.
        weights: Those of its network, by name.
    """

    stage: ClassVar[str]
    threaded = False
    is_own_code: ClassVar[bool] = True

    def __init__(self, settings: Settings, weights: Weights) -> None:
        self.settings, self.weights = settings, dict(weights)
        if self.is_own_code:  # now, as the user may edit and import the module again
            _ = self.network

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        """Whether a trial with these settings has this part."""
        return True

    @classmethod
    @abstractmethod
    def untrained(cls, settings: Settings) -> "nn.Module":
        """A new network."""

    @classmethod
    @abstractmethod
    def losses(cls, settings: Settings, channels: Channels) -> Sequence[Loss]:
        """What that network is trained on."""

    @classmethod
    def inherited(cls, source: "LearnedPart", settings: Settings) -> Weights:
        """Under `start_from`, the weights to take from the model's part in the same stage."""
        return source.weights if type(source) is cls else {}

    @functools.cached_property
    def network(self) -> Any:
        """The torch network with these weights, in evaluation mode."""
        from raylens.networks.weights import built_from

        return built_from(lambda: self.untrained(self.settings), self.weights)

    def placed_in(self, pipeline: Pipeline) -> Pipeline:
        """The pipeline with this part in its stage."""
        stages: dict[str, Any] = {self.stage: self}
        return replace(pipeline, **stages)

    def check_weights(self) -> None:
        """Raise ValueError or RuntimeError unless the weights fit the settings."""
        _ = self.network

    def check_size(self, users: int, rf_chains: int) -> None:  # noqa: B027
        """Raise InputError for a problem that its network is too small for."""


def check_at_most(name: str, asked: int, most: int) -> None:
    """For a network that is built for one size."""
    if asked > most:
        raise InputError(
            f"this model's networks are built for at most {most} {name}, not {asked}: "
            "train one at the larger size, or use the default preset, which fits any"
        )


def shape_settings(settings: Settings, *keys: str) -> dict[str, object]:
    """The values of some dotted keys."""
    flat = flatten(settings.model_dump())
    return {key: flat[key] for key in keys}


def check_same_shapes(theirs: Mapping[str, object], ours: Mapping[str, object]) -> None:
    """Raise InputError unless a model to start from and a trial agree on their weights' shapes."""
    for key, value in ours.items():
        if theirs.get(key) != value:
            raise InputError(
                f"start_from names a model whose {key} is {theirs.get(key)}, and a trial has {value}"
            )
