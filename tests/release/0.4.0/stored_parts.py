import numpy as np
import torch
from torch import nn


class Attention(nn.Module):
    def __init__(self, features, width):
        super().__init__()
        self.embed = nn.Linear(features, width)
        self.attention = nn.MultiheadAttention(width, num_heads=1, batch_first=True)

    def forward(self, x, mask):
        x = self.embed(x).relu()
        return x + self.attention(x, x, x, key_padding_mask=~mask, need_weights=False)[0]


class Powers(nn.Module):
    def __init__(self):
        super().__init__()
        self.mlp = nn.Sequential(nn.Linear(1, 4), nn.Tanh(), nn.Linear(4, 1))

    def forward(self, selected, noise):
        users = selected.shape[2]
        loaded = selected.mH @ selected + users * noise[:, None, None] * torch.eye(users)
        directions = nn.functional.normalize(selected @ loaded.inverse(), dim=1)
        snrs = (selected.conj() * directions).sum(dim=1).abs() ** 2 / noise[:, None]
        return directions * self.mlp(snrs.log1p()[..., None]).mT.exp()


class Gate(nn.Module):
    def __init__(self):
        super().__init__()
        self.mlp = nn.Sequential(nn.Linear(1, 4), nn.Tanh(), nn.Linear(4, 2))

    def forward(self, seen, pilot_noise):
        noise = pilot_noise[:, None, None, None]
        gate, spread = self.mlp((seen.abs() ** 2 / noise).log1p()[..., None]).unbind(dim=-1)
        return gate.sigmoid() * seen, spread.exp() * noise


def loudest(heard, posterior):
    energy = (abs(posterior.mean) ** 2).sum(axis=(0, 2)) + posterior.variance.sum(axis=0)
    return heard.unheard[np.argsort(-energy[heard.unheard], kind="stable")[: heard.problem.rf_chains]]
