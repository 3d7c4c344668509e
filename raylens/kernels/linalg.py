"""Small dense matrices, where a LAPACK call would cost more than the arithmetic."""

import numpy as np

from raylens.kernels.dense import real_product
from raylens.kernels.jit import kernel


@kernel
def power(z: complex) -> float:
    """|z|², without the square root."""
    return z.real * z.real + z.imag * z.imag


@kernel
def gram(h: np.ndarray) -> np.ndarray:
    """G = HᴴH. h: (beams, users). Returns (users, users)."""
    users = h.shape[1]
    parts = np.ascontiguousarray(h).view(np.float64)
    products, g = np.empty((2 * users, 2 * users)), np.empty((users, users), np.complex128)
    real_product(parts.T, parts, products, True)
    for i in range(users):
        for k in range(i, users):
            real = products[2 * i, 2 * k] + products[2 * i + 1, 2 * k + 1]
            imag = products[2 * i, 2 * k + 1] - products[2 * i + 1, 2 * k] if k > i else 0.0
            g[k, i], g[i, k] = complex(real, -imag), complex(real, imag)
    return g


@kernel
def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a @ b, both complex128."""
    depth, columns = b.shape
    mapping, out = np.empty((2 * depth, 2 * columns)), np.empty((len(a), columns), np.complex128)
    for j in range(depth):
        for k in range(columns):
            z = b[j, k]
            mapping[2 * j, 2 * k], mapping[2 * j, 2 * k + 1] = z.real, z.imag
            mapping[2 * j + 1, 2 * k], mapping[2 * j + 1, 2 * k + 1] = -z.imag, z.real
    real_product(np.ascontiguousarray(a).view(np.float64), mapping, out.view(np.float64), False)
    return out


@kernel
def error_matrix(g: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """E = (I + Q^½ G Q^½)⁻¹, the MMSE matrix of an uplink with user powers Q and unit noise.

    User k's rate is −log E_kk. Gauss-Jordan needs no pivoting here, since every pivot is at least 1.
    g: (users, users). powers: (users,). Returns (users, users).
    In torch: `raylens.networks.unfolded._error_matrix`.
    """
    users = len(powers)
    padded = (users + 3) // 4 * 4  # whole SIMD vectors
    real, imag = np.zeros((users, padded)), np.zeros((users, padded))
    pivot_real, pivot_imag, roots = np.empty(padded), np.empty(padded), np.empty(users)
    for k in range(users):
        roots[k] = np.sqrt(powers[k])
    for i in range(users):
        for k in range(users):
            real[i, k] = roots[i] * roots[k] * g[i, k].real
            imag[i, k] = roots[i] * roots[k] * g[i, k].imag
        real[i, i] += 1.0
    for j in range(users):
        scale = 1.0 / max(real[j, j], 1.0)
        for k in range(padded):
            pivot_real[k], pivot_imag[k] = real[j, k] * scale, imag[j, k] * scale
        pivot_real[j], pivot_imag[j] = scale, 0.0
        for i in range(users):
            a, b = real[i, j], imag[i, j]
            for k in range(padded):
                real[i, k] -= a * pivot_real[k] - b * pivot_imag[k]
                imag[i, k] -= a * pivot_imag[k] + b * pivot_real[k]
            real[i, j], imag[i, j] = -a * scale, -b * scale
        for k in range(padded):
            real[j, k], imag[j, k] = pivot_real[k], pivot_imag[k]
    errors = np.empty((users, users), np.complex128)
    for i in range(users):
        for k in range(users):
            errors[i, k] = complex(real[i, k], imag[i, k])
    return errors


@kernel
def normalise(precoder: np.ndarray) -> None:
    """Scale to Frobenius norm 1, in place. With nobody to reach, the power is spread evenly."""
    flat = precoder.reshape(-1)
    total = 0.0
    for i in range(flat.size):
        total += power(flat[i])
    scale = 1.0 / np.sqrt(total)
    for i in range(flat.size):
        flat[i] = complex(1.0 / np.sqrt(flat.size)) if total == 0.0 else flat[i] * scale


@kernel
def take_rows(h: np.ndarray, rows: np.ndarray, scale: float) -> np.ndarray:
    """scale · h[rows]."""
    taken = np.empty((len(rows), h.shape[1]), np.complex128)
    for i in range(len(rows)):
        for k in range(h.shape[1]):
            taken[i, k] = h[rows[i], k] * scale
    return taken


@kernel
def largest(scores: np.ndarray, count: int) -> np.ndarray:
    """The indices of the `count` largest scores, largest first; of equals, the first."""
    order = np.zeros(count, np.int64)
    filled = 0
    for m in range(len(scores)):
        if filled == count and not scores[m] > scores[order[count - 1]]:
            continue
        filled = min(filled + 1, count)
        place = filled - 1
        while place > 0 and scores[m] > scores[order[place - 1]]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = m
    return order


@kernel
def all_free(count: int) -> np.ndarray:
    """Flags that are all set. It compiles sooner than `np.ones`."""
    free = np.empty(count, np.bool_)
    for m in range(count):
        free[m] = True
    return free


@kernel
def best_free(scores: np.ndarray, free: np.ndarray) -> int:
    """The index of the largest score among the free ones, even if all of them are NaN."""
    best = -1
    for m in range(len(free)):
        if free[m] and (best < 0 or scores[m] > scores[best]):
            best = m
    return best


@kernel
def has_any(values: np.ndarray) -> bool:
    """Whether any value is not 0. Unlike NumPy, it stops at the first."""
    for value in values:  # noqa: SIM110  # Numba compiles no generator
        if value != 0:
            return True
    return False
