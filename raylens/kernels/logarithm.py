"""Natural logarithms that the compiler can vectorise. NumPy's are calls, so a loop takes them one by one.

Both split x into 2^e · m with m near 1, and sum the series of log m = 2 artanh((m − 1) / (m + 1)).
They are exact to rounding for a positive, finite x that is not subnormal.
"""

import numpy as np

from raylens.kernels.jit import kernel

_LOG_2 = 0.6931471805599453


@kernel
def log64(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # the constant is √½
    m = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (m - 1.0) / (m + 1.0)
    t = s * s
    tail = 1 / 9 + t * (1 / 11 + t * (1 / 13 + t * (1 / 15 + t * (1 / 17 + t / 19))))
    return np.int32(exponent) * _LOG_2 + 2.0 * s * (1.0 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * tail))))


@kernel
def log32(x: float) -> np.float32:
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    m, one = np.int32(bits - (exponent << 23)).view(np.float32), np.float32(1.0)
    s = (m - one) / (m + one)
    t = s * s
    tail = np.float32(2 / 5) + t * (np.float32(2 / 7) + t * np.float32(2 / 9))
    return np.float32(exponent) * np.float32(_LOG_2) + s * (one + one + t * (np.float32(2 / 3) + t * tail))
