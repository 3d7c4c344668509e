"""The networks in forms that ONNX can hold. It has neither complex numbers nor a matrix inverse.

Complex values have a last axis of 2, for the real and the imaginary part.
"""

from typing import Any

import torch
from onnxscript import DOUBLE, script
from onnxscript import opset18 as op
from torch import Tensor, nn

from raylens.link.lens import AntennaArray
from raylens.networks.belief import BeliefNetwork
from raylens.networks.evidence import Evidence
from raylens.networks.own import OwnEstimator, OwnPrecoder
from raylens.networks.q_networks import QNetwork
from raylens.networks.tracker import TrackerNetwork
from raylens.networks.unfolded import UnfoldedPrecoder

OPSET = 18


@torch.library.custom_op("raylens::inverse", mutates_args=())
def _inverse(matrices: Tensor) -> Tensor:
    """Of real matrices that need no pivoting, (batch, n, n)."""
    return torch.linalg.inv(matrices).contiguous()


_inverse.register_fake(lambda matrices: matrices.new_empty(matrices.shape))


@script(default_opset=op)
def _gauss_jordan(matrices: DOUBLE) -> DOUBLE:
    """`_inverse` as an ONNX loop over the pivots."""
    identity = op.EyeLike(op.Gather(matrices, 0, axis=0))
    swept = op.Identity(matrices)
    size = op.Gather(op.Shape(matrices), 1)
    for k in range(size):
        place = op.Reshape(k, op.Constant(value_ints=[1]))
        across, down = op.Gather(identity, place, axis=0), op.Gather(identity, place, axis=1)
        row, column = op.Gather(swept, place, axis=1), op.Gather(swept, place, axis=2)
        rest = swept - row * down
        update = (column - column * down - down) * (row - row * across + across)
        swept = rest - rest * across - update / op.Gather(row, place, axis=2)
    return swept


TRANSLATIONS: dict[Any, Any] = {torch.ops.raylens.inverse.default: _gauss_jordan}


class PortableQ(nn.Module):
    def __init__(self, network: QNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, state: Tensor, snr_db: Tensor, action_mask: Tensor) -> Tensor:
        return self.network({"state": state, "snr_db": snr_db, "action_mask": action_mask})


class PortableTracker(nn.Module):
    """One frame, with the lines as the batch."""

    def __init__(self, network: TrackerNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, inputs: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor]:
        factors, hidden = self.network(inputs[None], hidden)
        return factors[:, 0].transpose(0, 1), hidden


class PortableBelief(nn.Module):
    """On one subcarrier, with all rows heard."""

    def __init__(self, network: BeliefNetwork, array: AntennaArray) -> None:
        super().__init__()
        self.network = network
        self._axes = (
            array.polarisations,
            *((1, array.rows) if array.columns == 1 else (array.rows, array.columns)),
        )

    def forward(self, seen: Tensor, pilot_noise: Tensor) -> tuple[Tensor, Tensor]:
        _, _, beams, users, _ = seen.shape
        scale = pilot_noise.sqrt()[:, None, None, None, None]
        each = (seen / scale).permute(0, 3, 4, 1, 2).reshape(-1, 2, 1, *self._axes)
        mean, variance = self.network(Evidence(each))
        mean = mean.reshape(-1, users, 2, 1, beams).permute(0, 3, 4, 1, 2)
        variance = variance.reshape(-1, users, 1, beams).permute(0, 2, 3, 1)
        return mean * scale, variance * pilot_noise[:, None, None, None]


class PortableUnfolded(nn.Module):
    """In double precision. A complex matrix A + jB stands as the real [[A, −B], [B, A]]."""

    def __init__(self, network: UnfoldedPrecoder) -> None:
        super().__init__()
        self.network = network

    def forward(self, selected: Tensor, noise: Tensor) -> Tensor:
        _, rf_chains, users, _ = selected.shape
        real, imag = (selected.double() / noise.double().sqrt()[:, None, None, None]).unbind(dim=3)
        h = torch.cat([torch.cat([real, -imag], dim=2), torch.cat([imag, real], dim=2)], dim=1)
        gram, identity = h.mT @ h, torch.eye(users, dtype=torch.float64)

        def errors(powers: Tensor) -> Tensor:
            """The real part above the imaginary one, (batch, 2 · users, users)."""
            roots = powers.sqrt().repeat(1, 2)
            loaded = gram * roots[:, :, None] * roots[:, None] + torch.eye(2 * users, dtype=torch.float64)
            return _inverse(loaded)[:, :, :users]

        def moments(powers: Tensor) -> tuple[Tensor, Tensor]:
            real, imag = errors(powers).split(users, dim=1)
            return (real * identity).sum(dim=2), real * real + imag * imag

        powers = self.network.powers(((real * real + imag * imag).sum(dim=1) > 0).double(), moments)
        # As `raylens.kernels.precoding.duality.downlink_precoder`.
        own, energies = moments(powers)
        served = (1 - own > 1e-10).double()[:, :, None]
        system = served * (own[:, :, None] * identity - energies) + (1 - served) * identity
        shares = (_inverse(system) @ (served * powers[:, :, None])).clamp(min=0).sqrt()
        precoder = h @ (powers.sqrt().repeat(1, 2)[:, :, None] * errors(powers) * shares.mT)
        return _unit_norm(torch.stack(precoder.split(rf_chains, dim=1), dim=3)).float()


class PortableOwnEstimator(nn.Module):
    def __init__(self, network: OwnEstimator) -> None:
        super().__init__()
        self.net = network.net

    def forward(self, seen: Tensor, pilot_noise: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = self.net(torch.view_as_complex(seen), pilot_noise)
        return torch.view_as_real(mean), variance.expand(seen.shape[:-1])


class PortableOwnPrecoder(nn.Module):
    """For users of equal weights."""

    def __init__(self, network: OwnPrecoder) -> None:
        super().__init__()
        self.net, self._takes_weights = network.net, network.takes_weights

    def forward(self, selected: Tensor, noise: Tensor) -> Tensor:
        more = {"weights": torch.ones_like(selected[:, 0, :, 0])} if self._takes_weights else {}
        return _unit_norm(torch.view_as_real(self.net(torch.view_as_complex(selected), noise, **more)))


def _unit_norm(precoder: Tensor) -> Tensor:
    return precoder / ((precoder * precoder).sum(dim=(1, 2, 3), keepdim=True).sqrt() + 1e-30)
