"""Estimates of the sum-rate after every exchange of one chosen beam for a free one."""

from typing import NamedTuple

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import power
from raylens.kernels.selection.tracker import Tracker, start_from


class Exchanges(NamedTuple):
    scores: np.ndarray  # (rf_chains, beams), −inf for beams in use
    dropped: np.ndarray  # (rf_chains, beams): the user who is switched off, or −1
    tracker: Tracker  # of the beams chosen now


@kernel
def score_exchanges(
    h: np.ndarray, chosen: np.ndarray, powers: np.ndarray, errors: np.ndarray, price: float
) -> Exchanges:
    """The change in sum-rate (nats) at fixed user powers, by rank-two updates of E.

    Each exchange is scored twice, and the better score counts: as it is, and with the user who relied most
    on the outgoing beam switched off, that user's power being worth `price`.
    h: (beams, users), divided by σ. chosen: (rf_chains,). errors: E of the chosen beams at these powers.
    """
    beams, users = h.shape
    rows, filters, gains, diagonal = start_from(h, powers, errors)
    scores, dropped = np.empty((len(chosen), beams)), np.empty((len(chosen), beams), np.int64)
    work = np.empty((8, beams))
    real, imag, inverse, kept, without, own_real, own_imag, own = (
        work[0], work[1], work[2], work[3], work[4], work[5], work[6], work[7]
    )  # fmt: skip
    for slot in range(len(chosen)):
        out = chosen[slot]
        scale = 1.0 / max(1.0 - gains[out], 1e-14)
        real[:] = 0.0
        imag[:] = 0.0
        user, most = 0, -1.0
        for k in range(users):
            a, b = filters[k, 0, out], filters[k, 1, out]
            if (a * a + b * b) > most * diagonal[k]:
                user, most = k, (a * a + b * b) / diagonal[k]
            for m in range(beams):
                real[m] += rows[k, 0, m] * a - rows[k, 1, m] * b
                imag[m] += rows[k, 0, m] * b + rows[k, 1, m] * a
        lost = complex(filters[user, 0, out], filters[user, 1, out])
        a, b, error = lost.real * scale, lost.imag * scale, diagonal[user] + power(lost) * scale
        for m in range(beams):
            inverse[m] = 1.0 / (1.0 + gains[m] + (real[m] * real[m] + imag[m] * imag[m]) * scale)
            own_real[m] = filters[user, 0, m] + a * real[m] + b * imag[m]
            own_imag[m] = filters[user, 1, m] + b * real[m] - a * imag[m]
        for m in range(beams):
            after = max(error - (own_real[m] * own_real[m] + own_imag[m] * own_imag[m]) * inverse[m], 1e-15)
            kept[m], without[m], own[m] = after / diagonal[user], 1.0 / diagonal[user], 1.0 / after
            own_real[m] *= inverse[m]
            own_imag[m] *= inverse[m]
        for k in range(users):
            if k == user:
                continue
            v = complex(filters[k, 0, out], filters[k, 1, out])
            a, b, error = v.real * scale, v.imag * scale, diagonal[k] + power(v) * scale
            cross, weight = errors[k, user] + v * lost.conjugate() * scale, 1.0 / diagonal[k]
            for m in range(beams):
                x = filters[k, 0, m] + a * real[m] + b * imag[m]
                y = filters[k, 1, m] + b * real[m] - a * imag[m]
                after = error - (x * x + y * y) * inverse[m]
                cross_real = cross.real - x * own_real[m] - y * own_imag[m]
                cross_imag = cross.imag - y * own_real[m] + x * own_imag[m]
                kept[m] *= after * weight
                without[m] *= (after - (cross_real * cross_real + cross_imag * cross_imag) * own[m]) * weight
        refund = np.exp(-price * powers[user])
        for m in range(beams):
            off = without[m] * refund < kept[m]
            ratio = without[m] * refund if off else kept[m]
            scores[slot, m] = -np.log(ratio) if ratio > 0.0 else -1e30
            dropped[slot, m] = user if off else -1
        for beam in chosen:
            scores[slot, beam] = -np.inf
    return Exchanges(scores, dropped, Tracker(rows, filters, gains, diagonal))
