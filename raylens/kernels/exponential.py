"""An exponential that the compiler can vectorise. NumPy's is a call, so a loop takes them one by one."""

import numpy as np

from raylens.kernels.jit import kernel


@kernel
def exp32(x: np.float32) -> np.float32:
    """Good to five digits within ±20, and constant beyond."""
    t = min(max(x, np.float32(-20.0)), np.float32(20.0)) * np.float32(1 / 64)
    tail = np.float32(1 / 6) + t * (np.float32(1 / 24) + t * np.float32(1 / 120))
    one = np.float32(1.0)
    value = one + t * (one + t * (np.float32(0.5) + t * tail))
    for _ in range(6):
        value *= value
    return value
