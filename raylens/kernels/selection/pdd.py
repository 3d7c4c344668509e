"""The step of the penalty dual decomposition that has no closed form: sharing RF chains out among beams."""

import numpy as np

from raylens.kernels.jit import kernel

# The least share of a beam. A share of exactly 0 could never grow again.
FLOOR = 1e-10


@kernel
def _share(cost: float, target: float) -> float:
    """The f in [FLOOR, 1] that minimises cost/f + (f − target)²/2: the root of f²(f − target) = cost."""
    if 1.0 - target <= cost:
        return 1.0
    if FLOOR * FLOOR * (FLOOR - target) >= cost:
        return FLOOR
    # The cubic is convex and rising above its root, so Newton's method falls to it from any upper bound.
    share = 1.0
    if target < 0.0 and cost < -target:
        share = np.sqrt(cost / -target)
    for _ in range(100):
        step = (share * share * (share - target) - cost) / (share * (3.0 * share - 2.0 * target))
        share -= step
        if step < 1e-7 * share:
            break
    return share


@kernel
def share_out(
    costs: np.ndarray, curvatures: np.ndarray, pulls: np.ndarray, total: float, price: float
) -> tuple[np.ndarray, float]:
    """Minimise Σ_m cost_m/f_m + curvature_m f_m²/2 − pull_m f_m over f in [FLOOR, 1] with Σ f = total.

    The multiplier of the sum is found by Newton's method inside a bracket, from the guess `price`.
    costs, curvatures, pulls: (beams,). Returns f, (beams,), and the multiplier.
    """
    beams = len(costs)
    shares = np.empty(beams)
    low, high = np.inf, -np.inf  # at `low` every share is 1; at `high` none is above the mean
    for m in range(beams):
        low = min(low, pulls[m] - curvatures[m])
        high = max(high, pulls[m] + costs[m] * (beams / total) ** 2)
    for _ in range(200):
        if not low < price < high:
            price = (low + high) / 2
        excess, slope = -total, 0.0
        for m in range(beams):
            share = _share(costs[m] / curvatures[m], (pulls[m] - price) / curvatures[m])
            shares[m] = share
            excess += share
            if FLOOR < share < 1.0:
                slope += 1.0 / (curvatures[m] + 2.0 * costs[m] / (share * share * share))
        if abs(excess) < 1e-9 + FLOOR * beams:
            break
        if excess > 0.0:
            low = price
        else:
            high = price
        price += excess / slope
    return shares, price
