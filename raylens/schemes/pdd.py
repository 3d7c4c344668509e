"""Joint beam selection and precoding by penalty dual decomposition. docs/baselines.md derives it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raylens.kernels.linalg import gram
from raylens.kernels.precoding.duality import OFF, downlink_precoder, equal_powers, tune_powers
from raylens.kernels.selection.pdd import share_out
from raylens.link.rates import user_rates
from raylens.schemes.precoders import wmmse
from raylens.schemes.selectors import greedy, mm

TOLERANCE = 1e-4  # the constraint violation at which the outer loop stops
OUTER_STEPS = 200
INNER_STEPS = 5
INNER_TOLERANCE = 1e-2  # the inner loop stops once no share moves by this part of the violation
FIRST_PENALTY = 10.0  # ρ at the start, in units of 1 / (the worth of an RF chain)
WARM_PENALTY = 3.0  # the same in a run that starts from a selection
START_SHARE = 0.7  # the part of the shares that such a run gives to its selection
POWER_STEPS = 50
SHRINK = 0.6  # the factor on ρ in a penalty update
PROGRESS = 0.8  # the multipliers are updated when the violation has fallen by this factor


@dataclass(frozen=True)
class Trace:
    """One channel's run.

    shares: (beams,), the relaxed selection f at the end, before rounding.
    violation: (outer steps,), max(|f − f̂|, f (1 − f̂)) after each inner loop.
    penalty: (outer steps,), the ρ that each inner loop used.
    powers: (users,), t² at the end.
    """

    shares: np.ndarray
    violation: np.ndarray
    penalty: np.ndarray
    powers: np.ndarray | None = None


class Lagrangian:
    """The augmented Lagrangian of one channel: its variables, and the steps on them."""

    def __init__(self, h: np.ndarray, rf_chains: int, noise: float, start: np.ndarray | None = None) -> None:
        """h: (beams, users). start: beams that begin with the larger shares; None shares evenly."""
        beams, users = h.shape
        self.h = np.asarray(h, np.complex128) / np.sqrt(noise)
        self.rf_chains = float(rf_chains)
        self._adjoint = self.h.conj().T.copy()
        self._identity = np.eye(users)
        # A slight tilt to the strong beams, because beams that are exactly alike would stay tied for ever.
        order = np.argsort(-np.linalg.norm(self.h, axis=1), kind="stable")
        self.shares = np.empty(beams)  # f
        self.shares[order] = rf_chains / beams + np.linspace(0.01, -0.01, beams) * (
            min(rf_chains, beams - rf_chains) / beams
        )
        self.amplitudes = np.full(users, users**-0.5)  # t
        if start is not None:
            self.shares *= 1 - START_SHARE
            self.shares[start] += START_SHARE
            g = gram(self.h[start])
            self.amplitudes = np.sqrt(tune_powers(g, equal_powers(g), POWER_STEPS)[0])
        self.copy = self.shares.copy()  # f̂
        self.equality_dual = np.zeros(beams)  # α
        self.binary_dual = np.zeros(beams)  # β
        self._share_price = self._copy_price = 0.0
        worth = (self._update_link() / self.shares).sum() / rf_chains
        first = FIRST_PENALTY if start is None else WARM_PENALTY
        self.penalty = first / worth if worth > 0 else first  # ρ

    def _update_link(self) -> np.ndarray:
        """Minimise over the receivers and weights, then the amplitudes. Returns c_m = Σ_k w_k |r_mk|²."""
        amplitudes = self.amplitudes
        gram = (self._adjoint * self.shares) @ self.h * np.outer(amplitudes, amplitudes)
        errors = np.linalg.inv(self._identity + gram)
        weights = 1.0 / errors.diagonal().real
        gains = gram @ errors  # I − E, without the cancellation at low SNR
        rows = (self.h @ (amplitudes[:, None] * errors * np.sqrt(weights))).view(np.float64)
        costs = self.shares**2 * np.einsum("mk,mk->m", rows, rows)
        spent = (costs / self.shares).sum()
        if spent < 1e-100:  # nobody can be reached
            return np.zeros_like(costs)
        curvature = weights @ np.abs(gains) ** 2 + spent * amplitudes**2
        amplitudes = amplitudes * weights * gains.diagonal().real / np.maximum(curvature, 1e-300)
        # A user who is being switched off would sink into denormal numbers, which are very slow.
        amplitudes[amplitudes < 1e-30] = 0.0
        power = amplitudes @ amplitudes
        self.amplitudes = amplitudes / np.sqrt(power)
        return costs * power  # the receivers grow by as much as the amplitudes shrink

    def sweep(self) -> float:
        """Minimise over each block in turn. Returns the largest change of a share."""
        costs = self.penalty * self._update_link()
        equality, binary = self.penalty * self.equality_dual, 1.0 + self.penalty * self.binary_dual
        before, gap = self.shares, 1.0 - self.copy
        shares, self._share_price = share_out(
            costs, 1.0 + gap**2, self.copy - equality - gap * binary, self.rf_chains, self._share_price
        )
        pulls = shares + equality + shares * (shares + binary)
        self.copy, self._copy_price = share_out(
            np.zeros_like(costs), 1.0 + shares**2, pulls, self.rf_chains, self._copy_price
        )
        self.shares = shares
        return float(np.abs(shares - before).max())

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """f − f̂ and f ∘ (1 − f̂). Both vanish only at a true selection."""
        return self.shares - self.copy, self.shares * (1.0 - self.copy)

    def update_duals(self) -> None:
        equality, binary = self.residuals()
        self.equality_dual += equality / self.penalty
        self.binary_dual += binary / self.penalty


def pdd_trace(h: np.ndarray, rf_chains: int, noise: float, start: np.ndarray | None = None) -> Trace:
    """Run the inner and outer loops on one channel. h: (beams, users)."""
    lagrangian = Lagrangian(h, rf_chains, noise, start)
    violations, penalties = [], []
    violation, threshold = 1.0, np.inf
    for _ in range(OUTER_STEPS):
        for _ in range(INNER_STEPS):
            if lagrangian.sweep() < INNER_TOLERANCE * violation:
                break
        violation = float(np.abs(lagrangian.residuals()).max())
        violations.append(violation)
        penalties.append(lagrangian.penalty)
        if violation < TOLERANCE:
            break
        if violation <= threshold:
            lagrangian.update_duals()
        else:
            lagrangian.penalty *= SHRINK
        threshold = PROGRESS * violation
    return Trace(lagrangian.shares, np.array(violations), np.array(penalties), lagrangian.amplitudes**2)


class _Design(NamedTuple):
    sum_rate: float
    beams: np.ndarray
    precoder: np.ndarray


def _polished(h: np.ndarray, beams: np.ndarray, noise: float, powers: np.ndarray | None = None) -> _Design:
    """The better of WMMSE from its usual start and, if there are any, a climb from a run's own powers."""
    rows = h[beams := np.sort(beams)]
    precoders = [wmmse(rows[None], noise)[0]]
    if powers is not None:
        scaled = rows / np.sqrt(noise)
        powers, errors, _ = tune_powers(gram(scaled), np.maximum(powers, OFF), POWER_STEPS)
        precoders.append(downlink_precoder(scaled, powers, errors))
    rates = user_rates(rows, np.stack(precoders), noise).sum(axis=1)
    return _Design(rates.max(), beams, precoders[rates.argmax()])


def _best_design(h: np.ndarray, rf_chains: int, noise: float) -> _Design:
    starts = [_polished(h, select(h[None], rf_chains, noise, wmmse)[0], noise) for select in (mm, greedy)]
    designs = [max(starts, key=lambda design: design.sum_rate)]
    for start in (None, designs[0].beams):
        trace = pdd_trace(h, rf_chains, noise, start)
        designs.append(
            _polished(h, np.argsort(-trace.shares, kind="stable")[:rf_chains], noise, trace.powers)
        )
    return max(designs, key=lambda design: design.sum_rate)


def pdd(h: np.ndarray, rf_chains: int, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The best of two runs and of the second one's start, which is `mm`'s or `greedy`'s selection.

    h: (samples, beams, users). Returns beams (samples, rf_chains) and precoder (samples, rf_chains, users).
    """
    designs = [_best_design(one, rf_chains, noise) for one in np.ascontiguousarray(h, np.complex128)]
    return np.stack([d.beams for d in designs]).astype(np.int64), np.stack([d.precoder for d in designs])
