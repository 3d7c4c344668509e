"""Q-networks: a body that describes each candidate and the whole state, then noisy dueling heads.

The set network has a compiled twin, `raylens.kernels.selection.policy`.
tests/model/test_twins.py ties the two.
"""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from raylens.config.settings import Settings
from raylens.kernels.tracking.features import MARGIN
from raylens.networks.noisy import NoisyLinear
from raylens.networks.own import OwnBody


class SetBody(nn.Module):
    """The same layer on every candidate, and their mean as the summary. It takes any number of candidates."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.embed = nn.Linear(inputs, width)

    def forward(self, rows: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
        each = torch.relu_(self.embed(rows.flatten(2)))
        return each, torch.bmm(shares[:, None], each)[:, 0]


class InvertedResidual(nn.Module):
    """MobileNet's block: widen by 1 × 1, filter each map by 3 × 3, narrow by 1 × 1, and add the input."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        wide = 2 * channels
        self.layers = nn.Sequential(
            *_convolution(channels, wide, 1),
            nn.PReLU(),
            *_convolution(wide, wide, 3, groups=wide),
            nn.PReLU(),
            *_convolution(wide, channels, 1),
        )

    def forward(self, x: Tensor) -> Tensor:
        return x + self.layers(x)


def _convolution(inputs: int, outputs: int, size: int, groups: int = 1) -> list[nn.Module]:
    return [
        nn.Conv2d(inputs, outputs, size, padding=size // 2, groups=groups, bias=False),
        nn.BatchNorm2d(outputs),
    ]


class MobileNetBody(nn.Module):
    """The paper's network on the candidates × users image, and a dense layer over all rows as the summary.

    After the first convolution the user axis is pooled to two columns. The image is nearly empty, so that
    loses little, and it makes the blocks several times cheaper.
    """

    def __init__(self, planes: int, candidates: int, channels: int, blocks: int, width: int) -> None:
        super().__init__()
        self.stem = nn.Conv2d(planes, channels, 3, padding=1)
        self.blocks = nn.Sequential(
            nn.BatchNorm2d(channels), nn.PReLU(), *(InvertedResidual(channels) for _ in range(blocks))
        )
        self.embed = nn.Linear(channels + planes, width)
        self.dense = nn.Linear(candidates * (channels + planes), width)

    def forward(self, rows: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
        maps = self.stem(rows.permute(0, 3, 1, 2))
        maps = nn.functional.max_pool2d(maps, (1, -(-maps.shape[3] // 2)), ceil_mode=True)
        described = torch.cat([self.blocks(maps).amax(dim=3).transpose(1, 2), rows.amax(dim=2)], dim=2)
        return torch.relu(self.embed(described)), torch.relu(self.dense(described.flatten(1)))


class PooledMobileNetBody(nn.Module):
    """The same with the user axis pooled to one column, and the mean over all rows as the summary."""

    def __init__(self, planes: int, channels: int, blocks: int, width: int) -> None:
        super().__init__()
        self.stem = nn.Conv2d(planes, channels, 3, padding=1)
        self.blocks = nn.Sequential(
            nn.BatchNorm2d(channels), nn.PReLU(), *(InvertedResidual(channels) for _ in range(blocks))
        )
        self.embed = nn.Linear(channels + planes, width)
        self.dense = nn.Linear(width, width)

    def forward(self, rows: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
        image, line = rows.permute(0, 3, 1, 2), (1, rows.shape[2])
        maps = self.blocks(nn.functional.max_pool2d(self.stem(image), line))
        described = torch.cat([maps, nn.functional.max_pool2d(image, line)], dim=1)[..., 0].transpose(1, 2)
        each = torch.relu(self.embed(described))
        return each, torch.relu(self.dense(3 * each.mean(dim=1)))


class QNetwork(nn.Module):
    """Q(s, a) = V(s) + A(s, a) − mean A over the allowed actions; without dueling, A alone.

    `state_shape` is (candidates, features) or the paper's (3, candidates, users). On tracks it adds the
    rule's own score, and its heads start at 0, so training starts from that rule.
    """

    def __init__(self, settings: Settings, state_shape: tuple[int, ...]) -> None:
        super().__init__()
        network, width = settings.network, settings.network.width
        candidates, columns, planes = (
            (state_shape[0], 1, state_shape[1]) if len(state_shape) == 2 else (*state_shape[1:], 3)
        )
        pooled = network.kind == "mobilenet" and network.head == "pooled"
        self.body: nn.Module
        if network.kind == "set":
            self.body = SetBody(columns * planes, width)
        elif ":" in network.kind:
            self.body = OwnBody(network.kind, network.arguments, columns * planes, width)
        elif pooled:
            self.body = PooledMobileNetBody(planes, network.channels, network.blocks, width)
        else:
            self.body = MobileNetBody(planes, candidates, network.channels, network.blocks, width)
        scale = settings.dqn.noise_scale if settings.dqn.noisy else None
        self.mixing = None if pooled else nn.Linear(width, width, bias=False)
        self.hidden = NoisyLinear(width, width, scale)
        self.advantage = NoisyLinear(width, 1, scale)
        self.dueling = settings.dqn.dueling
        if self.dueling:
            self.value_hidden = nn.Linear(width, width)
            self.value = NoisyLinear(width, 1, scale)
        self.rule_weight = settings.dqn.reward_scale if settings.scenario.moves else 0.0
        if self.rule_weight:
            for head in (self.advantage, self.value) if self.dueling else (self.advantage,):
                nn.init.zeros_(head.weight)
                nn.init.zeros_(head.bias)

    def forward(self, observation: Mapping[str, Tensor], generator: torch.Generator | None = None) -> Tensor:
        """Returns (batch, candidates), −inf where an action is not allowed. A generator turns noise on."""
        allowed = observation["action_mask"].float()
        shares = allowed / allowed.sum(dim=1, keepdim=True).clamp(min=1)
        each, summary = self.body(_rows(observation), shares)
        hidden = self.hidden(each, generator)
        hidden = hidden + self.mixing(summary)[:, None] if self.mixing else hidden
        q = self.advantage(torch.relu_(hidden), generator)[..., 0]
        if self.dueling:
            value = self.value(torch.relu(self.value_hidden(summary)), generator)
            q = q + (value - (q * shares).sum(dim=1, keepdim=True))
        if self.rule_weight:
            q = q + self.rule_weight * observation["state"][..., MARGIN].float()
        return q.masked_fill(allowed == 0, -torch.inf)


def _rows(observation: Mapping[str, Tensor]) -> Tensor:
    """The state as (batch, candidates, columns, planes).

    The paper's state spans orders of magnitude, so each entry keeps its phase while its magnitude becomes
    the rate that it could carry. That is also where the SNR comes in.
    """
    state = observation["state"].float()
    if state.dim() == 3:
        return state[:, :, None]
    real, imag, free = state.unbind(dim=1)
    energy = real * real + imag * imag + 1e-12
    snr = 10 ** (observation["snr_db"].float()[:, :, None] / 10) / state.shape[3]
    scale = torch.log(1 + energy * snr) * energy.rsqrt() / 4
    return torch.stack([real * scale, imag * scale, free], dim=-1)
