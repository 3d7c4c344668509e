"""The RLlib callbacks that end each iteration: train the precoder, then validate the whole model."""

from typing import Any, Protocol

import numpy as np
import ray
from ray.rllib.callbacks.callbacks import RLlibCallback

from raylens.errors import DivergedError, PartError
from raylens.parts.episode import FinishedEpisode
from raylens.parts.part import Weights


class JointTraining(Protocol):
    """What the callbacks need of the algorithm."""

    iteration: int
    precoder_actor: Any
    finished: list[FinishedEpisode]  # the episodes that ended in the last iteration

    @property
    def lr_share(self) -> float: ...

    def share_parts(self, weights: dict[str, Weights]) -> None: ...

    def validate(self) -> dict[str, float]: ...


class TrainPrecoder(RLlibCallback):
    """Sends the actor the episodes that the DQN has finished, and hands its new weights to the runners.

    The runners compute rewards from their copies, so no env step makes a remote call. The exchange happens
    once an iteration and is waited for, so a seed repeats.
    """

    def on_train_result(self, *, algorithm: JointTraining, result: dict[str, Any], **kwargs: Any) -> None:
        if algorithm.precoder_actor is None:
            return
        job = algorithm.precoder_actor.train.remote(algorithm.finished, algorithm.lr_share)
        weights, losses = _answer(job)
        for stage, part in weights.items():
            if not all(np.isfinite(values).all() for values in part.values()):
                raise DivergedError(f"the part for `{stage}` diverged in iteration {algorithm.iteration}")
        algorithm.share_parts(weights)
        result.update({f"losses/{metric}": loss for metric, loss in losses.items()})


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
