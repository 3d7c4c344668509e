"""The differentiable twin of `direction_powers.LearnedBayes`, with dense matrices."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from raylens.link.directions import DirectionGrid, grid_of
from raylens.migrate.path_belief.direction_powers import (
    SHAPES,
    STEPS,
    circumstances,
    corrected,
    first_codes,
    is_corrected,
    profile_on,
)
from raylens.schemes.probing.heard import Heard
from raylens.schemes.probing.sbl import SiteProfile, Statistics, heard_energy


class Moments(NamedTuple):
    """The posterior of the snapshots."""

    mean: Tensor  # complex (channels, users, beams, delays)
    variance: Tensor  # (channels, users, beams)


class DirectionNetwork(nn.Module):
    """Untrained, it is SBL with two steps after each slot."""

    def __init__(self) -> None:
        super().__init__()
        for name, shape in SHAPES.items():
            silent = name in ("profile", "change", "hidden_bias")
            inputs = SHAPES["hidden" if name == "hidden" else "local"][0]
            values = torch.zeros(shape) if silent else torch.randn(shape) * inputs**-0.5
            if name == "profile":
                values[:, 1:] = torch.from_numpy(first_codes())
            self.register_parameter(name, nn.Parameter(values))

    def profile_fit(self, grid: DirectionGrid, true: np.ndarray) -> Tensor:
        """Minus the cross-entropy from the directions' shares of these channels' energy to the profile."""
        shares = torch.from_numpy(SiteProfile(true).on(grid) / grid.size).flatten()
        logits = profile_on(torch, dict(self.named_parameters()), grid)[..., 0].flatten()
        return (shares * logits.log_softmax(0)).sum()

    def forward(self, slots: Sequence[Sequence[Heard]]) -> Iterator[Moments]:
        """The posterior after each slot that it corrects.

        slots: what is heard by the end of each, of some channels of one size.
        """
        first = slots[0][0]
        grid = grid_of(first.array)
        weights: dict[str, Tensor] = dict(self.named_parameters())
        profile = profile_on(torch, weights, grid)  # its powers are trained by `profile_fit` alone
        weights["on_grid"] = torch.cat([profile[..., :1].detach(), profile[..., 1:]], -1)
        every, powers = torch.from_numpy(grid.atoms(np.arange(first.array.size))), None
        for heard in slots:
            atoms = every[torch.from_numpy(np.array([one.rows for one in heard]))][:, None]
            snapshots = torch.from_numpy(np.array([one.snapshots for one in heard]).view(np.float64))
            noise = torch.tensor([one.noise for one in heard], dtype=torch.float64)[:, None]
            if powers is None:
                start = weights["on_grid"][..., 0].exp().double()
                energy = torch.tensor([heard_energy(one) for one in heard], dtype=torch.float64)
                scale = energy / (atoms[:, 0] ** 2 @ start.flatten()).mean(1)
                powers = (scale[:, None, None, None] * start)[:, None].expand(-1, first.users, *grid.shape)
            for step in range(STEPS):
                whitened, projected = _whitened(atoms, powers, snapshots, noise)
                sums = whitened.square().sum(2), projected.square().sum(3)
                found = Statistics(powers, *(part.reshape(powers.shape) for part in sums))
                if not is_corrected(heard[0]):
                    powers = (powers * found.surprise).detach()
                    continue
                known = torch.from_numpy(np.array([circumstances(one, step) for one in heard]))
                powers = corrected(torch, weights, found, noise, known)
            if not is_corrected(heard[0]):
                continue
            whitened, projected = _whitened(atoms, powers, snapshots, noise)
            flat = powers.flatten(2)
            mean = (flat[..., None] * projected).mT @ every.T
            variance = flat @ every.T.square() - ((whitened * flat[:, :, None]) @ every.T).square().sum(2)
            yield Moments(
                torch.view_as_complex(mean.mT.unflatten(3, (-1, 2)).contiguous()), variance.clamp(min=0)
            )


def _whitened(atoms: Tensor, powers: Tensor, snapshots: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """L⁻¹ A, (channels, users, heard, directions), and Aᵀ K⁻¹ Y, for K = L Lᵀ."""
    identity = torch.eye(atoms.shape[2], dtype=torch.float64)
    covariance = (atoms * powers.flatten(2)[:, :, None]) @ atoms.mT + noise[:, :, None, None] * identity
    whitener = torch.linalg.solve_triangular(torch.linalg.cholesky(covariance), identity, upper=False)
    whitened = whitener @ atoms
    return whitened, whitened.mT @ (whitener @ snapshots)
