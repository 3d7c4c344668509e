"""The learned tracker's network. Its compiled twin is `raylens.kernels.tracking.recurrent`.

A gated recurrent convolution runs along each user's directions. It sees what the classical tracker makes of a
frame and what was heard, and corrects that tracker twice: in the powers on which the belief about the heard
rows rests, and in the forecast for the next frame. It starts with no correction, and fits any size.
"""

import torch
from torch import Tensor, nn

from raylens.kernels.tracking.recurrent import INPUTS, LARGEST_LOG_FACTOR, OUTPUTS, TAPS


class TrackerNetwork(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = width
        self.gates = nn.Linear(TAPS * (INPUTS + width), 2 * width)
        self.head = nn.Linear(TAPS * width, width)
        self.out = nn.Linear(width, OUTPUTS)
        nn.init.zeros_(self.out.weight)
        nn.init.zeros_(self.out.bias)
        with torch.no_grad():  # some units start with a long memory
            self.gates.bias[:width] = torch.linspace(-2, 3, width)

    def forward(self, inputs: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor]:
        """Some frames, one after the other.

        Args:
            inputs: (frames, lines, places, INPUTS).
            hidden: The state before them, (lines, places, width).

        Returns:
            The factors on each frame's powers and on the next's, (2, frames, lines, 2 · places), and the
            state after them.
        """
        by_tap = self.gates.weight.unflatten(1, (TAPS, -1))
        on_inputs, on_hidden = by_tap[..., :INPUTS].flatten(1), by_tap[..., INPUTS:].flatten(1)
        states = []
        for driven in nn.functional.linear(_with_neighbours(inputs), on_inputs, self.gates.bias):
            gates = torch.sigmoid(driven + nn.functional.linear(_with_neighbours(hidden), on_hidden))
            kept, new = gates.chunk(2, dim=-1)
            hidden = torch.lerp(2 * new - 1, hidden, kept)
            states.append(hidden)
        out = self.out(torch.relu(self.head(_with_neighbours(torch.stack(states)))))
        factors = out.clamp(-LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR).exp()
        return torch.stack([factors[..., :2].flatten(2), factors[..., 2:].flatten(2)]), hidden


def _with_neighbours(values: Tensor) -> Tensor:
    """The channels of the place to the left, its own, and those to the right. The places form a circle."""
    return torch.cat([values.roll(1, dims=-2), values, values.roll(-1, dims=-2)], dim=-1)
