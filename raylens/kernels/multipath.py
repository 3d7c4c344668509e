"""Propagation paths seen through the lens, in closed form."""

import numpy as np

from raylens.kernels.jit import kernel


@kernel
def sum_paths(gains: np.ndarray, directions: np.ndarray, antennas: int) -> np.ndarray:
    """h_mk = Σ_l ρ_kl D(φ_m − φ_kl), with the Dirichlet kernel D(x) = sin(πMx) / (M sin(πx)).

    gains, directions: (samples, users, paths). Returns (samples, beams, users).
    """
    samples, users, paths = gains.shape
    h = np.empty((samples, antennas, users), np.complex128)
    sines, cosines, signs = np.empty(antennas), np.empty(antennas), np.empty(antennas)
    real, imag = np.empty(antennas), np.empty(antennas)
    centre = (antennas - 1) / 2
    for m in range(antennas):
        angle = np.pi * (m - centre) / antennas
        sines[m], cosines[m], signs[m] = np.sin(angle), np.cos(angle), 1 - 2 * (m % 2)
    for n in range(samples):
        for k in range(users):
            real[:] = 0.0
            imag[:] = 0.0
            for path in range(paths):
                gain, direction = gains[n, k, path], directions[n, k, path]
                position = antennas * direction + centre  # in beams
                nearest = int(np.rint(position))
                if abs(position - nearest) < 1e-8:  # on a beam, where D is 0/0
                    sign = 1 - 2 * ((nearest // antennas * (antennas - 1)) % 2)
                    real[nearest % antennas] += sign * gain.real
                    imag[nearest % antennas] += sign * gain.imag
                    continue
                top = -np.sin(np.pi * position) / antennas
                sine, cosine = np.sin(np.pi * direction), np.cos(np.pi * direction)
                for m in range(antennas):
                    weight = top * signs[m] / (sines[m] * cosine - cosines[m] * sine)
                    real[m] += weight * gain.real
                    imag[m] += weight * gain.imag
            for m in range(antennas):
                h[n, m, k] = complex(real[m], imag[m])
    return h
