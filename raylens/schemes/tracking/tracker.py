"""What every tracker offers: a forecast of each user's energy by beam, and a belief about the heard rows."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.schemes.estimation import BySparseBayes, Classical
from raylens.schemes.probing.heard import Heard

NO_ROWS = np.zeros(0, np.int64)


class Tracker(ABC):
    """What is remembered of one group of users. The first frame that it hears has every row.

    Attributes:
        belief: About the rows that were last given to `hear`, (subcarriers, rows, users).
    """

    belief: Belief

    @abstractmethod
    def next_frame(self) -> None:
        """Forecast the next frame, of which nothing has been heard."""

    @abstractmethod
    def hear(self, heard: Heard) -> None:
        """Correct the frame's forecast by all that has been heard of the frame."""

    @property
    @abstractmethod
    def energy(self) -> np.ndarray:
        """What each user is now expected to have on each beam, (beams, users)."""

    @property
    def prior(self) -> np.ndarray | None:
        """The frame's forecast as an `Estimator` takes it for one channel, if it is one by direction."""
        return None

    def looks(self, frame: int, beams: np.ndarray) -> np.ndarray:
        """The rows that it asks to hear before a frame's beams are chosen, given the last frame's beams."""
        return NO_ROWS

    def fork(self) -> Self:
        """A tracker that goes on from here by itself."""
        other = copy.copy(self)
        vars(other).update({name: one.copy() for name, one in vars(self).items() if type(one) is np.ndarray})
        return other


@dataclass(frozen=True, kw_only=True)
class Tracking(Classical):
    """An estimator that is a `Tracker` on a track. On a channel by itself it is sparse Bayesian learning."""

    infers_unheard = True

    def new_tracker(self) -> Tracker:
        raise NotImplementedError

    def denoised(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None) -> Belief:
        return BySparseBayes().denoised(h, problem, prior)
