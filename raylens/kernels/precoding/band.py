"""Fairness over a band: the objective is over the users' mean rates, so a user may lag on some subcarriers.

Each subcarrier in turn takes one step on a weighted sum-rate, whose weights are the slopes of a smooth
utility of the mean rates. For max-min that utility is an augmented Lagrangian, −Σ λ_k exp(−β R_k).
"""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import gram
from raylens.kernels.precoding.allocation import (
    MAX_MIN,
    SUM_RATE,
    Point,
    Rows,
    most_harmful,
    point_at,
    water_filling_step,
)

SHARPNESS = 4.0  # β times the users' mean rate


@kernel
def _utility(rates: np.ndarray, kind: int, multipliers: np.ndarray, beta: float, slopes: np.ndarray) -> float:
    """Also writes its slopes, scaled to a mean of 1."""
    utility, total = 0.0, 1e-300
    for k in range(len(rates)):
        rate = max(rates[k], 1e-300)
        slopes[k] = multipliers[k] * np.exp(-beta * rate) if kind == MAX_MIN else 1.0 / rate
        utility += -slopes[k] if kind == MAX_MIN else np.log(rate)
        total += slopes[k] / len(rates)
    for k in range(len(rates)):
        slopes[k] /= total
    return utility


@kernel
def _moved(rates: np.ndarray, before: Point, after: Point, subcarriers: int) -> np.ndarray:
    moved = np.empty(len(rates))
    for k in range(len(rates)):
        moved[k] = rates[k] + (np.log1p(after.sinr[k]) - np.log1p(before.sinr[k])) / subcarriers
    return moved


@kernel
def share_band(rows: Rows, kind: int, powers: np.ndarray, sweeps: int) -> np.ndarray:
    """The best uplink powers that are met on the way from the given ones, (subcarriers, users).

    Each array of `rows` has the subcarriers as a first axis.
    """
    subcarriers, users = powers.shape
    multipliers, slopes, spare, rates = np.ones(users), np.ones(users), np.empty(users), np.zeros(users)
    each = [Rows(rows.mean[n], rows.direction[n], rows.variance[n], rows.certain) for n in range(subcarriers)]
    grams = [gram(one.mean) for one in each]
    points = [point_at(each[n], grams[n], MAX_MIN, slopes, powers[n].copy()) for n in range(subcarriers)]
    for point in points:
        for k in range(users):
            rates[k] += np.log1p(point.sinr[k]) / subcarriers
    beta, best, most = SHARPNESS / (rates.mean() + 1e-300), powers.copy(), rates.min()
    for _ in range(sweeps):
        for n in range(subcarriers):
            now, utility = points[n], _utility(rates, kind, multipliers, beta, slopes)
            step, worst = water_filling_step(now, SUM_RATE, slopes), most_harmful(now, slopes)
            for attempt in range(0 if worst >= 0 else 1, 4):  # switching a user off, then ever shorter steps
                trial = now.powers.copy()
                for k in range(users):
                    trial[k] += step[k] / 3.0 ** (attempt - 1) if attempt else -trial[k] * (k == worst)
                point = point_at(each[n], grams[n], SUM_RATE, slopes, trial)
                moved = _moved(rates, now, point, subcarriers)
                if _utility(moved, kind, multipliers, beta, spare) > utility:
                    points[n], rates = point, moved
                    break
        _utility(rates, kind, multipliers, beta, spare)
        multipliers = spare.copy()
        if kind != MAX_MIN or rates.min() > most:
            most = rates.min()
            for n in range(subcarriers):
                for k in range(users):
                    best[n, k] = points[n].powers[k]
    return best
