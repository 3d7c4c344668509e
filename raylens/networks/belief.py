"""The learned belief: a few gradient steps on a grid of directions, each gated by a small CNN.

`raylens.networks.compiled_belief` is its twin for inference, and tests/model/test_twins.py ties the two.
Signals are (users, 2, delays, polarisations, vertical, horizontal), with the real and the imaginary part.
Products, gates and the hidden state have their channels first, and then the same axes without the 2.
"""

import torch
from torch import Tensor, nn

from raylens.kernels.estimation.gated import (
    ALONG,
    GATES,
    HEAD_INPUTS,
    LARGEST_LOG_VARIANCE,
    MOST_REMOVED,
    PRODUCTS,
)
from raylens.link.grid_transform import axis_atoms
from raylens.networks.evidence import KNOTS, MAPS, REACHES, WIDTH, Axis, Evidence, Layout, layout_of


class BeliefNetwork(nn.Module):
    """It fits the heard rows by paths from twice as many directions as beams, on each delay.

    It is the same for every user, direction and delay, and so fits any size. Only its first state, a code
    for the direction, can learn where a site's users are.
    """

    def __init__(self) -> None:
        super().__init__()
        self.site = nn.Parameter(torch.zeros(WIDTH, 2 * KNOTS))
        self.guided = _weights(WIDTH, MAPS)
        self.layers = nn.ModuleList(GatedStep(reach) for reach in REACHES)
        self.head, self.out = nn.Linear(2 * WIDTH + HEAD_INPUTS, WIDTH), nn.Linear(WIDTH, 2)

    def forward(self, evidence: Evidence) -> tuple[Tensor, Tensor]:
        """The mean, in the shape of `evidence.seen`, and the variance, which lacks the axis of the 2."""
        seen, guide = evidence
        matched = _to_grid(seen)
        users, _, delays, polarisations, vertical, horizontal = matched.shape
        layout, paths = layout_of(delays, vertical, horizontal), torch.zeros_like(matched)
        hidden = _times(self.site, torch.from_numpy(layout.site))[:, None, None, None]
        heard, doubt = torch.ones(()), torch.zeros(())
        if guide is not None:
            maps = guide.maps.transpose(0, 1).reshape(MAPS, users, 1, polarisations, vertical, horizontal)
            paths, hidden = guide.gradient(paths), hidden + _times(self.guided, maps)
            heard, doubt = (part.reshape(users, 1, *seen.shape[3:]) for part in (guide.heard, guide.doubt))
        for layer in self.layers:
            gradient = _to_grid(seen - _to_beams(paths)) if guide is None else guide.gradient(paths)
            paths, hidden = layer(paths, gradient, hidden, layout)
        return self._concluded(_to_beams(paths), seen, hidden, heard, doubt)

    def _concluded(
        self, fit: Tensor, seen: Tensor, hidden: Tensor, heard: Tensor, doubt: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Of what the paths leave of a heard row, a share is kept: nearly all, if it is far above noise."""
        left = (seen - fit) * (heard[:, None] if heard.dim() else heard)
        energy = left.square().sum(1)
        own = torch.stack(torch.broadcast_tensors(energy, fit.square().sum(1), doubt, 1 - heard))
        on_rows = hidden[..., ::2, :]
        inputs = torch.cat(
            [on_rows[..., ::2], on_rows[..., min(1, hidden.shape[-1] - 1) :: 2], _compressed(own)]
        )
        inner = _times(self.head.weight, inputs, self.head.bias).relu()
        spread, keep = _times(self.out.weight, inner, self.out.bias)
        removed = (2 - keep).sigmoid() / (1 + energy / MOST_REMOVED)
        variance = (spread - 1.5).clamp(max=LARGEST_LOG_VARIANCE).exp() * (1 + doubt)
        return fit + (1 - removed[:, None]) * left, variance


class GatedStep(nn.Module):
    """x ← σ(g₀) · (x + r / 5 + Σ_j g_j · a neighbour's x + r or r), with r the gradient and g the gates.

    The CNN sees only real products of these signals, so turning a user's phase changes no gate.
    """

    def __init__(self, reach: int) -> None:
        super().__init__()
        self.reach = reach
        self.local = _weights(WIDTH, PRODUCTS + 5, PRODUCTS)
        self.mix, self.bias = _weights(WIDTH, 7 * WIDTH, 3 * WIDTH), nn.Parameter(torch.zeros(WIDTH))
        self.of_plane, self.of_direction = _weights(WIDTH, WIDTH), _weights(WIDTH, WIDTH)
        self.gates = nn.Parameter(torch.zeros(GATES + 4, WIDTH))
        self.gate_bias = nn.Parameter(torch.zeros(GATES + 4))

    def forward(self, x: Tensor, r: Tensor, hidden: Tensor, layout: Layout) -> tuple[Tensor, Tensor]:
        fit, (along, *further) = x + r, layout.axes
        near = [_shifted(fit, along, step) for step in ALONG]
        near += [_shifted(fit, axis, step) for axis in further for step in (1, -1)]
        own = torch.stack([r * r, x * x, x * r, near[0] * near[1]])
        products = torch.cat([own, torch.stack([fit, *near]) * fit]).sum(2)
        local = self.local[:, layout.products]
        z = (hidden + _times(local[:, :-1], _compressed(products), local[:, -1])).relu()

        states = [z, z.roll(self.reach, -1), z.roll(-self.reach, -1)]
        states += [z.roll(step, axis.place) for axis in further for step in (1, -1)]
        pooled = _times(self.of_plane, z.mean((-2, -1), keepdim=True), self.bias)
        if z.shape[2] * z.shape[3] > 1:
            pooled = pooled + _times(self.of_direction, z.mean((2, 3), keepdim=True))
        hidden = (z + pooled + _times(self.mix[:, layout.neighbours], torch.cat(states))).relu()

        gates = _times(self.gates[layout.gates], hidden, self.gate_bias[layout.gates])[:, :, None]
        keep, factors = gates.split([1, len(gates) - 1])
        added = [0.5 * x, r, *(_shifted(r, along, step) for step in ALONG)]
        added += [0.4 * one for one in (*near[:2], *near[4:])]
        return (x + 0.2 * r + (factors * torch.stack(added)).sum(0)) * (2 * keep[0] + 2).sigmoid(), hidden


def _weights(outputs: int, inputs: int, usual_inputs: int | None = None) -> nn.Parameter:
    bound = (usual_inputs or inputs) ** -0.5
    return nn.Parameter(torch.empty(outputs, inputs).uniform_(-bound, bound))


def _times(weights: Tensor, values: Tensor, bias: Tensor | None = None) -> Tensor:
    """A dense layer over the first axis."""
    flat = values.flatten(1)
    product = weights @ flat if bias is None else torch.addmm(bias[:, None], weights, flat)
    return product.unflatten(1, values.shape[1:])


def _compressed(values: Tensor) -> Tensor:
    return values.sign() / 2 * (values.abs() + 1).log()


def _shifted(signal: Tensor, axis: Axis, step: int) -> Tensor:
    length = signal.shape[axis.place]
    signs = [axis.sign ** abs((n - step) // length) for n in range(length)]
    return signal.roll(step, axis.place) * torch.tensor(signs).view(-1, *[1] * (-1 - axis.place))


def _to_grid(beams: Tensor) -> Tensor:
    """The twin of `raylens.link.grid_transform.to_grid`."""
    up, across = (torch.from_numpy(axis_atoms(count)) for count in beams.shape[-2:])
    return beams @ across if len(up) == 1 else up.T @ (beams @ across)


def _to_beams(grid: Tensor) -> Tensor:
    up, across = (torch.from_numpy(axis_atoms(-(-count // 2))) for count in grid.shape[-2:])
    beams = grid @ across.T if len(up) == 1 else up @ (grid @ across.T)
    return beams * (beams[0].numel() / grid[0].numel())
