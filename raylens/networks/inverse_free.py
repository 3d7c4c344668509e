"""The paper's unfolded WMMSE, whose layers learn a stand-in for the matrix inverse."""

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import nn

from raylens.errors import InputError
from raylens.networks.rates import sum_rates

# Adam moves every number by about the learning rate, whatever its role. These factors set how far that
# step goes for each kind of parameter, so that one learning rate suits all.
ENTRY_SCALE = 0.1
USER_SCALE = 0.3
OFFSET_SCALE = 0.2
RIDGE_SCALE = 5.0

_TINY = 1e-12


def _power(values: torch.Tensor) -> torch.Tensor:
    return values.real**2 + values.imag**2


def _dominant_order(h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair users with beams so that Π |h_kk| is largest, strongest pair first and zeros last.

    h: (batch, rf_chains, users). Returns the order of the rows and that of the users.
    """
    magnitude = np.abs(h)
    row_strength, user_strength = np.zeros(h.shape[:2]), np.zeros((len(h), h.shape[2]))
    for sample, cost in enumerate(-np.log(np.nan_to_num(magnitude) + _TINY)):
        rows, users = linear_sum_assignment(cost)
        row_strength[sample, rows] = user_strength[sample, users] = magnitude[sample, rows, users]
    return (
        np.lexsort((-magnitude.sum(axis=2), -row_strength)),
        np.lexsort((-magnitude.sum(axis=1), -user_strength)),
    )


def _normal_equations(
    h: torch.Tensor, precoder: torch.Tensor, noise: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """WMMSE's u and w, as Σ w_k |u_k|² h_k h_kᴴ, the multiplier σ² Σ w_k |u_k|², and b_k = w_k h_k u_k*.

    h, precoder: (batch, rf_chains, users). noise: (batch, 1).
    Returns (batch, rf_chains, rf_chains), (batch, 1, 1) and (batch, rf_chains, users).
    """
    gains = h.mH @ precoder
    power = _power(gains)
    signal = power.diagonal(dim1=1, dim2=2)
    disturbance = (power * (1 - torch.eye(h.shape[2], device=h.device))).sum(dim=2) + noise
    weights = signal / (signal + disturbance) / disturbance
    multiplier = (noise * weights).sum(dim=1)[:, None, None] + _TINY
    targets = h * (gains.diagonal(dim1=1, dim2=2) / disturbance)[:, None]
    return (h * weights[:, None]) @ h.mH, multiplier, targets


class InverseFreeLayer(nn.Module):
    """p_k = (A_k^∤ X_k + A_k Y_k + Z_k) b_k + O_k, then the projection onto ‖P‖ ≤ 1.

    A_k^∤ holds the reciprocals of A_k's diagonal. Each of X_k, Y_k and Z_k is a free complex matrix plus
    real multiples of I and of e_k e_kᵀ, and O_k a free vector plus a multiple of e_k. The multiples add
    nothing that the free entries cannot express, but they are learned from far fewer channels.
    """

    def __init__(self, rf_chains: int, users: int) -> None:
        super().__init__()
        self.matrices = nn.Parameter(torch.zeros(users, 3 * rf_chains, rf_chains, 2))  # X, Y, Z; re, im
        self.offsets = nn.Parameter(torch.zeros(rf_chains, users, 2))  # O
        # Rows: the multiples of I in X, Y, Z; those of e_k e_kᵀ; that of e_k in O; log λ.
        # X_k starts at e_k e_kᵀ. From I, the plain diagonal inverse, weak beams would take all the power.
        self.shared = nn.Parameter(torch.eye(8)[3, :, None].clone())
        self.per_user = nn.Parameter(torch.zeros(8, users))

    def forward(self, h: torch.Tensor, precoder: torch.Tensor, noise: torch.Tensor) -> torch.Tensor:
        """h, precoder: (batch, rf_chains, users), users paired with rows. noise: (batch, 1)."""
        _, rf_chains, users = h.shape
        matrix, multiplier, targets = _normal_equations(h, precoder, noise)
        own = torch.eye(rf_chains, users, device=h.device)
        scalars = self.shared + USER_SCALE * self.per_user
        ridge = multiplier * torch.exp((RIDGE_SCALE * scalars[7]).clamp(-20, 20))  # λ_k

        free = torch.view_as_complex(self.matrices) @ targets.permute(2, 1, 0).contiguous()
        free = free.permute(2, 1, 0).unflatten(1, (3, rf_chains))
        multiples = scalars[0:3, None] + scalars[3:6, None] * own
        x, y, z = (ENTRY_SCALE * free + multiples * targets[:, None]).unbind(dim=1)

        # A_k and b_k span decades. Dividing both by one number leaves A_k⁻¹ b_k alone and suits fixed Y, Z.
        diagonal = matrix.diagonal(dim1=1, dim2=2).real[..., None]
        scale = 1 / (diagonal.sum(dim=1, keepdim=True) / 4 + ridge)
        y = y * scale
        offsets = scalars[6] * own + ENTRY_SCALE * torch.view_as_complex(self.offsets)
        precoder = x * (1 / (diagonal + ridge)) + (matrix @ y + ridge * y + z) * scale
        live = h != 0  # padding gets no power
        precoder = (precoder + OFFSET_SCALE * offsets) * (live.any(1, True) & live.any(2, True))
        return precoder * _power(precoder).sum(dim=(1, 2), keepdim=True).clamp(min=1).rsqrt()


class InverseFreePrecoder(nn.Module):
    """A start, then `layers` − 1 learned layers with no inverse, then one exact WMMSE update.

    The start is the matched filter or RZF, with the same power for every user.
    """

    def __init__(self, rf_chains: int, users: int, layers: int = 6, start: str = "matched_filter") -> None:
        super().__init__()
        if min(rf_chains, users, layers) < 1:
            raise InputError(
                f"rf_chains, users and layers must be at least 1, not {rf_chains}, {users} and {layers}"
            )
        self.rf_chains, self.users, self.start = rf_chains, users, start
        self.layers = nn.ModuleList(InverseFreeLayer(rf_chains, users) for _ in range(layers - 1))

    def forward(self, selected: torch.Tensor, noise: torch.Tensor) -> torch.Tensor:
        """The precoder, of Frobenius norm 1. A smaller problem is padded with zeros.

        selected: complex (batch, n ≤ rf_chains, k ≤ users). noise: (batch,). Returns (batch, n, k).
        """
        _, rows, users = selected.shape
        if rows > self.rf_chains or users > self.users:
            raise InputError(
                f"this precoder serves at most {self.rf_chains} RF chains and {self.users} users, not "
                f"{rows} and {users}: train one at the larger size"
            )
        # Rates depend only on ‖h‖²/σ², so single precision can be kept in range.
        h = selected.to(torch.complex128)
        energy = _power(h).sum(dim=(1, 2))[:, None]
        energy = torch.where(energy > 0, energy, 1.0)
        noise = (noise[:, None] / energy).clamp(1e-14, 1e4)
        h = nn.functional.pad(
            h * energy.rsqrt()[..., None], (0, self.users - users, 0, self.rf_chains - rows)
        )

        # Parameters belong to positions, so give each position one meaning: row k is user k's own beam,
        # with a real and positive gain.
        row_order, user_order = map(torch.from_numpy, _dominant_order(h.numpy(force=True)))
        samples = torch.arange(len(h))[:, None, None]
        h = h[samples, row_order[:, :, None], user_order[:, None]]
        pairs = h.detach().diagonal(dim1=1, dim2=2).angle()
        phases = torch.exp(1j * nn.functional.pad(pairs, (0, self.users - pairs.shape[1])))[:, None]

        precoder = self._unfold(h * phases.conj(), noise) * phases
        precoder = precoder[
            samples, row_order.argsort()[:, :rows, None], user_order.argsort()[:, None, :users]
        ]
        # With nobody to reach, the power is spread evenly.
        precoder = torch.where(_power(precoder).sum(dim=(1, 2), keepdim=True) > 1e-100, precoder, 1.0)
        return (precoder * _power(precoder).sum(dim=(1, 2), keepdim=True).rsqrt()).to(selected.dtype)

    def sum_rate(self, selected: torch.Tensor, noise: torch.Tensor) -> torch.Tensor:
        """The objective of training, in bit/s/Hz. Returns (batch,)."""
        return sum_rates(selected, self(selected, noise), noise)

    def _unfold(self, h: torch.Tensor, noise: torch.Tensor) -> torch.Tensor:
        """The layers. h: (batch, rf_chains, users), complex128. noise: (batch, 1)."""
        single, single_noise = h.to(torch.complex64), noise.float()
        served = (_power(single).sum(dim=1, keepdim=True) > 0).sum(dim=2, keepdim=True)
        precoder = single
        if self.start == "rzf":
            ridge = served.clamp(min=1) * noise[..., None] * torch.eye(self.users, device=h.device)
            precoder = torch.linalg.solve(h.mH @ h + ridge, h, left=False)
            precoder = (precoder / precoder.abs().amax(dim=1, keepdim=True).clamp(min=1e-300)).to(
                single.dtype
            )
        precoder = precoder * (served * _power(precoder).sum(dim=1, keepdim=True) + _TINY).rsqrt()
        for layer in self.layers:
            precoder = layer(single, precoder, single_noise)
        # Double precision, because the condition number of this matrix is about the SNR.
        matrix, multiplier, targets = _normal_equations(h, precoder.to(h.dtype), noise)
        identity = torch.eye(self.rf_chains, device=h.device)
        return torch.linalg.solve(matrix + multiplier * identity, targets)
