"""The loss of the belief about beams that were not heard."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from raylens.channels.sets import ChannelSet
from raylens.link.directions import grid_of
from raylens.migrate.path_belief.direction_powers import CORRECTED_SLOTS, LearnedBayes
from raylens.migrate.path_belief.sounding import DirectionNetwork
from raylens.networks.weights import weights_of
from raylens.parts.losses.batches import groups
from raylens.parts.part import Loss
from raylens.plugins import find
from raylens.schemes.batches import as_batch
from raylens.schemes.probing.rules import PROBING_RULES
from raylens.schemes.probing.stage import Probing

TAILS = 8.0  # of Student's distribution; under a Gaussian, the few missed paths would be all the loss
SOUNDED_ENTRIES = 64  # beams × users that count as one channel of a batch
DRAWS = 8  # for each channel of a batch, in search of those with few pilot slots


class SoundingLikelihood(Loss):
    """It takes whole training channels, as the belief steers the probing before any beam is chosen."""

    metric = "directions_loss"

    @property
    def steps(self) -> int:
        return self.settings.probing.updates

    @property
    def lr(self) -> float:
        return self.settings.probing.lr

    def __call__(self, network: Any, rng: np.random.Generator, size: int) -> Tensor:
        settings, probed, entries = self.settings, [], 0
        for _ in range(DRAWS * size):
            drawn = self.channels.episode(rng, settings)
            if not drawn.problem.hears_all(drawn.seen.shape[-2]):
                probed.append(drawn)
                entries += math.prod(drawn.seen.shape[-2:])
            if entries >= SOUNDED_ENTRIES * size:
                break
        if not probed:
            return torch.zeros(0)
        probing = Probing(find("probing rule", settings.probing.kind, PROBING_RULES))
        infer, of_site = LearnedBayes(weights_of(network)), self.channels.uses_file(settings.scenario)
        return -log_likelihoods(network.directions, probing, infer, probed, of_site)


def log_likelihoods(
    network: DirectionNetwork,
    probing: Probing,
    infer: LearnedBayes,
    channels: Sequence[ChannelSet],
    of_site: bool,
) -> Tensor:
    """Of each true channel under the posterior, as a mean over the slots and the entries: (channels,).

    `infer` runs the same weights without torch, and steers the probing. Only for a site does the network
    also learn the mean power of each direction. Otherwise it keeps a flat start, and so an even first slot.
    """
    values = []
    for some in groups(channels, lambda one: (one.seen.shape, one.problem.but(weights=None))):
        each = [
            [heard for heard, _ in probing.slots(as_batch(one.seen)[0], one.problem.part(0), infer)]
            for one in some
        ]
        slots, terms = list(zip(*each, strict=True)), []
        for heard, (mean, variance) in zip(slots[-CORRECTED_SLOTS:], network(slots), strict=True):
            true = [own.as_snapshots(as_batch(one.true)[0]) for own, one in zip(heard, some, strict=True)]
            error = torch.view_as_real(torch.from_numpy(np.array(true)) - mean).square().sum((3, 4))
            floor = torch.tensor([own.noise for own in heard])[:, None, None] / 4
            spread = variance + floor
            terms.append(
                (spread / floor).log() + (TAILS + 1) * torch.log1p((error + floor) / (TAILS * spread))
            )
        values.append(-torch.stack(terms).mean((0, 2, 3)))
        if of_site:
            together = np.concatenate([as_batch(one.true) for one in some])
            values[-1] = values[-1] + network.profile_fit(grid_of(slots[0][0].array), together)
    return torch.cat(values)
