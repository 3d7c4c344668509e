"""Levinson's recursion, for many Hermitian Toeplitz matrices."""

import numpy as np

from raylens.kernels.jit import kernel


@kernel
def predictors(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vector a with a_0 = 1 and the number e for which K a = (e, 0, …, 0), in O(M²).

    columns: the first of each K, (matrices, M), where K − I is positive semidefinite. Returns a in that shape
    and e, (matrices,).
    """
    count, size = columns.shape
    found, errors = np.empty((count, size), np.complex128), np.empty(count)
    lags = np.empty((2, size))
    for j in range(count):
        for i in range(size):
            lags[0, size - 1 - i], lags[1, size - 1 - i] = columns[j, i].real, columns[j, i].imag
        # `ahead` is a so far. `behind` is its conjugate in reverse, which grows to the left.
        ahead, behind = np.zeros((2, size)), np.zeros((2, size))
        ahead[0, 0] = behind[0, size - 1] = 1.0
        error = columns[j, 0].real
        for n in range(1, size):
            first = size - 1 - n
            k = -_dot(ahead[0], ahead[1], lags[0, first:], lags[1, first:]) / error
            _reflect(ahead[0], ahead[1], behind[0, first:], behind[1, first:], k)
            error = max(error * (1.0 - k.real * k.real - k.imag * k.imag), 1.0)
        errors[j] = error
        for i in range(size):
            found[j, i] = complex(ahead[0, i], ahead[1, i])
    return found, errors


@kernel
def _dot(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> complex:
    """Σ (a + jb)(c + jd), over the length of c."""
    real, imag = 0.0, 0.0
    for i in range(len(c)):
        real += a[i] * c[i] - b[i] * d[i]
        imag += a[i] * d[i] + b[i] * c[i]
    return complex(real, imag)


@kernel
def _reflect(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, k: complex) -> None:
    """With x = a + jb and y = c + jd, set x to x + k y and y to y + k* x, over the length of c."""
    for i in range(len(c)):
        x, y = complex(a[i], b[i]), complex(c[i], d[i])
        x, y = x + k * y, y + k.conjugate() * x
        a[i], b[i], c[i], d[i] = x.real, x.imag, y.real, y.imag
