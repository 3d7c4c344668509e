"""Precoding as power control on the dual uplink.

Every linear precoder worth having is the set of MMSE filters of an uplink with user powers q, Σq = 1,
and reaches that uplink's rates, −log E_kk. So K numbers describe it. Channels here are divided by σ.
"""

from typing import NamedTuple

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import error_matrix, gram, normalise, power, product

OFF = 1e-9  # the power of a user who is switched off: enough to tell what switching back on would bring
USELESS = 1e-3  # a user is switched off if that gains more nats than this
POWER_STEPS = 8


class Margins(NamedTuple):
    """How the sum-rate depends on each user's power. The arrays are (users,)."""

    slopes: np.ndarray  # ∂R/∂log q_k = 1 − Σ_j |E_jk|²/E_jj
    gains: np.ndarray  # from switching the user off: exact for interference, first-order for the freed power
    rivals: np.ndarray  # the user with whom its error is most correlated
    price: float  # the Lagrange multiplier of the total power: μ = Σ slopes


class Uplink(NamedTuple):
    powers: np.ndarray  # q, (users,)
    errors: np.ndarray  # E, (users, users)


@kernel
def equal_powers(g: np.ndarray) -> np.ndarray:
    """The same power for every user who can be heard at all."""
    powers, heard = np.empty(len(g)), 0
    for k in range(len(g)):
        heard += g[k, k].real > 0.0
    for k in range(len(g)):
        powers[k] = 1.0 / heard if g[k, k].real > 0.0 else OFF
    return powers


@kernel
def sum_rate(errors: np.ndarray) -> float:
    """−Σ log E_kk, in nats."""
    rate = 0.0
    for k in range(len(errors)):
        rate -= np.log(errors[k, k].real)
    return rate


@kernel
def margins(errors: np.ndarray, powers: np.ndarray) -> Margins:
    """The margins at these powers. In torch: the start of `raylens.networks.unfolded._wmmse_step`."""
    users = len(powers)
    slopes, gains, rivals = np.empty(users), np.empty(users), np.empty(users, np.int64)
    inverse = np.empty(users)
    for k in range(users):
        inverse[k] = 1.0 / errors[k, k].real
    price = 0.0
    for k in range(users):
        leak, kept, closest, rival = 0.0, 1.0, 0.0, k
        for j in range(users):
            share = power(errors[k, j]) * inverse[j]
            leak += share
            if j != k:
                kept *= max(1.0 - share * inverse[k], 1e-12)
                if share > closest:
                    closest, rival = share, j
        slopes[k], rivals[k] = max(1.0 - leak, 0.0), rival
        gains[k] = -np.log(max(kept * inverse[k], 1e-300))
        price += slopes[k]
    for k in range(users):
        gains[k] += max(price - slopes[k], 0.0) * powers[k]
    return Margins(slopes, gains, rivals, price)


@kernel
def rescale(powers: np.ndarray) -> None:
    """Make the powers sum to 1, none below OFF. In torch: `raylens.networks.unfolded._rescale`."""
    total = 1e-300
    for k in range(len(powers)):
        total += powers[k]
    for k in range(len(powers)):
        powers[k] = max(powers[k] / total, OFF)


@kernel
def downlink_precoder(selected: np.ndarray, powers: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The precoder H Q^½ E diag(p)^½ with the uplink's rates, where (diag(E) − |E|²) p = q.

    selected: (rf_chains, users). Returns (rf_chains, users), of Frobenius norm 1.
    """
    users = len(powers)
    system, shares = np.zeros((users, users)), np.zeros(users)
    for k in range(users):
        system[k, k] = 1.0
        if errors[k, k].real < 1.0 - 1e-10:  # a rate below that is rounding error
            for j in range(users):
                system[k, j] = -power(errors[k, j])
            system[k, k] += errors[k, k].real
            shares[k] = powers[k]
    for j in range(users):  # the system is diagonally dominant, so it needs no pivoting
        system[j, j] = max(system[j, j], 1e-300)
        for i in range(users):
            factor = system[i, j] / system[j, j] if i != j else 0.0
            for k in range(j + 1, users):
                system[i, k] -= factor * system[j, k]
            shares[i] -= factor * shares[j]
    mix = np.empty((users, users), np.complex128)
    for k in range(users):
        shares[k] = np.sqrt(max(shares[k] / system[k, k], 0.0))
    for i in range(users):
        root = np.sqrt(powers[i])
        for k in range(users):
            mix[i, k] = errors[i, k] * (root * shares[k])
    precoder = product(selected, mix)
    normalise(precoder)
    return precoder


@kernel
def _water_fill(errors: np.ndarray, powers: np.ndarray, slopes: np.ndarray, price: float) -> np.ndarray:
    """q_k = 1/(μ + t_k) − 1/a_k, with a_k the SINR and t_k the harm to others, per unit of power."""
    users = len(powers)
    floors, harms, filled = np.empty(users), np.empty(users), np.empty(users)
    for k in range(users):
        error = errors[k, k].real
        floors[k] = powers[k] * error / max(1.0 - error, 1e-300)
        harms[k] = max(1.0 - error - slopes[k], 0.0) / powers[k]
    for _ in range(4):  # Newton's method on μ
        total, slope = 0.0, 1e-300
        for k in range(users):
            level = 1.0 / (price + harms[k] + 1e-300)
            filled[k] = max(level - floors[k], 0.0)
            total += filled[k]
            slope += level * level if filled[k] > 0.0 else 0.0
        price = max(price + (total - 1.0) / slope, 0.5 * price)
    rescale(filled)
    return filled


@kernel
def tune_powers(g: np.ndarray, powers: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Climb by switching users off and by water-filling. Returns the powers, their E and the sum-rate."""
    errors = error_matrix(g, powers)
    rate = sum_rate(errors)
    for _ in range(steps):
        slopes, gains, _, price = margins(errors, powers)
        trial = _water_fill(errors, powers, slopes, price)
        worst, most = -1, USELESS
        for k in range(len(powers)):
            if gains[k] > most:
                worst, most = k, gains[k]
        if worst >= 0:
            for k in range(len(powers)):  # its rivals may deserve their power once it has gone
                trial[k] = powers[k] if gains[k] > 0.0 and power(errors[k, worst]) > 1e-4 else trial[k]
            trial[worst] = 0.0
            rescale(trial)
        trial_errors = error_matrix(g, trial)
        trial_rate = sum_rate(trial_errors)
        if not trial_rate > rate:  # overshot: go a third of the way
            for k in range(len(powers)):
                trial[k] = powers[k] if worst >= 0 else (2.0 * powers[k] + trial[k]) / 3.0
            if worst >= 0:
                trial[worst] = 0.0
                rescale(trial)
            trial_errors = error_matrix(g, trial)
            trial_rate = sum_rate(trial_errors)
            if not trial_rate > rate:
                break
        gained = trial_rate - rate
        powers, errors, rate = trial, trial_errors, trial_rate
        if gained < 2e-4 * rate and worst < 0:
            break
    return powers, errors, rate


@kernel
def water_filled_rate(g: np.ndarray) -> float:
    """The sum-rate in nats after `POWER_STEPS` of `tune_powers`, by which searches judge a selection."""
    return tune_powers(g, equal_powers(g), POWER_STEPS)[2]


@kernel
def mean_water_filled_rate(selected: np.ndarray) -> float:
    """Its mean over the subcarriers of the chosen rows, (subcarriers, rf_chains, users)."""
    rate = 0.0
    for n in range(len(selected)):
        rate += water_filled_rate(gram(selected[n])) / len(selected)
    return rate
