"""The RLlib callbacks that end each iteration: train the precoder, then validate the whole model."""

from typing import Any, Protocol

import numpy as np
import ray
from ray.rllib.callbacks.callbacks import RLlibCallback

from raylens.config.settings import Settings
from raylens.env.chosen_rows import ChosenRows
from raylens.env.examples import Example
from raylens.errors import DivergedError, PartError
from raylens.networks.precoders import Weights


class JointTraining(Protocol):
    """What the callbacks need of the algorithm."""

    settings: Settings
    iteration: int
    precoder_actor: Any
    selections: tuple[np.ndarray, ...]  # of the episodes that ended in the last iteration
    hindsight: list[Example | None]  # of the same episodes
    chosen: list[ChosenRows]  # likewise

    @property
    def lr_share(self) -> float: ...

    def share_precoder(self, weights: Weights) -> None: ...

    def validate(self) -> dict[str, float]: ...


class TrainPrecoder(RLlibCallback):
    """Sends the actor the channels that the DQN selected, and hands its new weights to the runners.

    The runners compute rewards from their copies, so no env step makes a remote call. The exchange happens
    once an iteration and is waited for, so a seed repeats.
    """

    def on_train_result(self, *, algorithm: JointTraining, result: dict[str, Any], **kwargs: Any) -> None:
        if algorithm.precoder_actor is None:
            return
        actor, lr_share = algorithm.precoder_actor, algorithm.lr_share
        if algorithm.settings.has_own_estimator:
            result["losses/estimator_loss"] = _answer(actor.train_estimator.remote(lr_share))
        if algorithm.settings.learns_directions:
            result["losses/directions_loss"] = _answer(actor.train_directions.remote(lr_share))
        weights, loss = _answer(
            actor.train.remote(*algorithm.selections, lr_share, algorithm.hindsight, algorithm.chosen)
        )
        if not all(np.isfinite(values).all() for values in weights.values()):
            raise DivergedError(f"the precoder diverged in iteration {algorithm.iteration}")
        algorithm.share_precoder(weights)
        if loss is not None:
            result["losses/precoder_loss"] = loss


def _answer(job: Any) -> Any:
    """The failure of a user's network is raised as it was in the actor, without Ray's traceback."""
    try:
        return ray.get(job)
    except PartError as error:
        raise getattr(error, "cause", error) from None


class Validate(RLlibCallback):
    """Scores the model as the next checkpoint will hold it."""

    def on_train_result(self, *, algorithm: JointTraining, result: dict[str, Any], **kwargs: Any) -> None:
        result.update(algorithm.validate())
