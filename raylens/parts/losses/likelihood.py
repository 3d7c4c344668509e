"""The loss of a user's own estimator."""

import math
from typing import Any

import numpy as np
import torch

from raylens.parts.losses.batches import cost, groups
from raylens.parts.part import Loss
from raylens.plugins import find
from raylens.schemes.batches import as_batch
from raylens.schemes.probing.rules import PROBING_RULES
from raylens.schemes.probing.sbl import FLAT
from raylens.schemes.probing.stage import Probing

LEAST_VARIANCE = 1e-6  # as a share of an entry's mean energy; it keeps the likelihood finite


class GaussianLikelihood(Loss):
    """For each channel, the mean over its entries of |h − mean|² / variance + log(π variance).

    A module's own `loss` replaces that. It takes whole training channels, as beams are chosen by the belief
    about all of them.
    """

    metric = "estimator_loss"

    @property
    def steps(self) -> int:
        given = self.settings.estimator.updates
        return super().steps * self.settings.precoder.belief_effort if given is None else given

    def __call__(self, network: Any, rng: np.random.Generator, size: int) -> torch.Tensor:
        drawn, spent = [], 0
        while spent < size:
            drawn.append(self.channels.episode(rng, self.settings))
            spent += cost(drawn[-1].scenario.subcarriers)
        probing, losses = Probing(find("probing rule", self.settings.probing.kind, PROBING_RULES)), []
        for some in groups((one for one in drawn if not one.problem.exact), lambda one: one.seen.shape):
            seen = np.concatenate([probing(as_batch(one.seen), one.problem, FLAT).seen for one in some])
            true = torch.from_numpy(np.concatenate([as_batch(one.true) for one in some]))
            noise = torch.tensor([one.problem.pilot_noise for one in some])
            mean, variance = network(torch.from_numpy(seen), noise)
            loss = network.loss if network.has_loss else _negative_log_likelihood
            losses.append(loss(mean, variance + LEAST_VARIANCE / seen.shape[2], true))
        return torch.cat(losses) if losses else torch.zeros(0)


def _negative_log_likelihood(mean: torch.Tensor, variance: torch.Tensor, true: torch.Tensor) -> torch.Tensor:
    error = true - mean
    return ((error.real**2 + error.imag**2) / variance + (math.pi * variance).log()).mean(dim=(1, 2, 3))
