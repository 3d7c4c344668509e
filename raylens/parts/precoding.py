"""The pieces from which a model's stage `precode` is put together."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from raylens.kernels.precoding.robust import robust_steps
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.link.rates import user_rates
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.precoders import wmmse
from raylens.schemes.precoding import DUAL, Precoding
from raylens.schemes.refinement import Refinement

FORESEEN_STEPS = 20  # a reward looks ahead at almost every env step, so there WMMSE stops early


@dataclass(frozen=True)
class RobustOnBeliefs(Precoding):
    """Robust WMMSE for the plain sum-rate under an error, and else the objective's best precoder.

    Attributes:
        robust: From the belief about one subcarrier's rows and the noise power to its precoder.
    """

    robust: Callable[[Belief, float], np.ndarray]
    heeds_errors = True

    def __call__(self, selected: Belief, problem: Problem) -> np.ndarray:
        if selected.exact or not problem.plain:
            return super().__call__(selected, problem)
        each = selected.map(lambda part: part.reshape(-1, *part.shape[2:])).samples()
        return np.array([self.robust(one, problem.noise) for one in each]).reshape(selected.shape)


def few_robust_steps(steps: int, selected: Belief, noise: float) -> np.ndarray:
    """A fixed number of steps of robust WMMSE, each of which is close to Newton's."""
    return robust_steps(*selected.over_noise(noise), steps)


class RowPrecoding(Precoding, ABC):
    """A precoder for the plain sum-rate on one subcarrier's rows, (samples, rf_chains, users).

    Attributes:
        otherwise: Takes every other problem.
        takes_padding: Whether the env may give it all episodes at once, padded with zero rows and columns.
    """

    otherwise: Precoding = DUAL
    takes_padding = True

    @property
    def heeds_errors(self) -> bool:  # type: ignore[override]
        return self.otherwise.heeds_errors

    @abstractmethod
    def precode(self, selected: np.ndarray, noise: float) -> np.ndarray:
        """Precoders of the shape of `selected`, at unit norm."""

    def sum_rates(self, selected: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """What they reach on those rows, (samples,), each at its own noise power."""
        scaled = selected / np.sqrt(noise)[:, None, None]
        return user_rates(scaled, self.precode(scaled, 1.0), 1.0).sum(axis=-1)

    def foreseen_sum_rates(self, selected: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The same for a reward that looks ahead, where fewer digits will do."""
        return self.sum_rates(selected, noise)

    def __call__(self, selected: Belief, problem: Problem) -> np.ndarray:
        if problem.plain and selected.shape[1] == 1 and (selected.exact or not self.heeds_errors):
            return self.precode(selected.mean[:, 0], problem.noise)[:, None]
        return self.otherwise(selected, problem)

    def placed_in(self, pipeline: Pipeline) -> Pipeline:
        """In front of the pipeline's own precoder."""
        self.otherwise = pipeline.precode
        return replace(pipeline, precode=self, refine=Refinement(self))


class PlainWmmse(RowPrecoding):
    """The classical twin of the learned precoders."""

    def precode(self, selected: np.ndarray, noise: float) -> np.ndarray:
        return wmmse(selected, noise)

    def foreseen_sum_rates(self, selected: np.ndarray, noise: np.ndarray) -> np.ndarray:
        scaled = selected / np.sqrt(noise)[:, None, None]
        return user_rates(scaled, wmmse(scaled, 1.0, FORESEEN_STEPS, 1e-5), 1.0).sum(axis=-1)


class ShortWmmse(PlainWmmse):
    """Pays the DQN under `precoder.training: separate`. It makes no design, so it always stops early."""

    sum_rates = PlainWmmse.foreseen_sum_rates
