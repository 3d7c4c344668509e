import numpy as np
import pytest
from scipy.optimize import minimize

from raylens.kernels.selection.pdd import FLOOR, share_out


@pytest.mark.parametrize("seed", range(5))
def test_share_out_agrees_with_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    costs = rng.uniform(0.001, 0.3, 8) * (rng.random(8) < 0.6)
    curvatures, pulls = rng.uniform(1, 2, 8), rng.normal(size=8)

    def objective(shares):
        return (costs / shares + curvatures * shares**2 / 2 - pulls * shares).sum()

    reference = minimize(
        objective,
        np.full(8, 3 / 8),
        bounds=[(FLOOR, 1)] * 8,
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 3},
        tol=1e-12,
    )
    for guess in (-100.0, 0.0, 100.0):
        np.testing.assert_allclose(share_out(costs, curvatures, pulls, 3.0, guess)[0], reference.x, atol=1e-4)
