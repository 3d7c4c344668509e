"""What the belief about beams that were not heard is trained on, in torch."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from raylens.channels.sets import ChannelSet
from raylens.link.directions import grid_of
from raylens.networks.direction_powers import CORRECTED_SLOTS
from raylens.networks.sounding import DirectionNetwork
from raylens.schemes.batches import as_batch
from raylens.schemes.probing.stage import Probing
from raylens.training.own_losses import groups

TAILS = (
    8.0  # of Student's distribution; under a Gaussian, the few paths that were missed would be all the loss
)


def log_likelihoods(
    network: DirectionNetwork, probing: Probing, channels: Sequence[ChannelSet], of_site: bool
) -> Tensor:
    """Of each true channel under the posterior, as a mean over the slots and the entries: (channels,).

    `probing` runs the same weights without torch, and chooses the rows. Only for a site does the network
    also learn the mean power of each direction. Otherwise it keeps a flat start, and so an even first slot.
    """
    values = []
    for some in groups(channels, lambda one: (one.seen.shape, one.problem.but(weights=None))):
        each = [
            [heard for heard, _ in probing.slots(as_batch(one.seen)[0], one.problem.part(0))] for one in some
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
