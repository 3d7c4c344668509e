"""Real and imaginary parts that share an axis, or that were shifted to make them positive."""

from dataclasses import replace

import numpy as np

from raylens.channels.files.stored import Stored, join_parts, span

_UNIT_CENTRE = 0.5 + 0.5j


def joined_along(array: Stored, shared: int, alternate: bool) -> Stored:
    """A real array as complex. Along the axis `shared`, the parts alternate, or the real half comes first."""
    half = array.shape[shared] // 2

    def read(axis: int, start: int, stop: int) -> np.ndarray:
        if alternate:
            step = 2 if axis == shared else 1
            values, before = array.read(axis, step * start, step * stop), (slice(None),) * shared
            return join_parts(values[*before, ::2], values[*before, 1::2])
        if axis == shared:
            return join_parts(array.read(axis, start, stop), array.read(axis, half + start, half + stop))
        values = array.read(axis, start, stop)
        return join_parts(values[span(shared, 0, half)], values[span(shared, half, 2 * half)])

    shape = (*array.shape[:shared], half, *array.shape[shared + 1 :])
    return replace(array, shape=shape, is_complex=True, read=read)


def common_offset(values: np.ndarray, vectors: int) -> tuple[complex, str]:
    """What to subtract from some of a file's values, which make this many channel vectors, and a doubt.

    Channels have random phases, so their mean is near 0. Parts that were mapped into 0 to 1 around 0.5, as in
    the CsiNet data, are shifted back. Any other offset is not known exactly, and the doubt names it.
    """
    values = values[np.isfinite(values) & (values != 0)]  # zeros are padding
    if values.size < 16 or vectors < 2:
        return 0, ""
    peak = np.abs(values).max()
    mean, spread = (values / peak).mean() * peak, (values / peak).std() * peak
    parts = np.stack([values.real, values.imag])
    if spread < 1e-9 * peak:
        return 0, ""
    centred = np.abs(np.median(parts, axis=1) - 0.5).max() < 0.01 + 2 * spread / np.sqrt(values.size)
    peaked = np.median(np.abs(parts - 0.5)) < 0.18  # unlike uniform numbers
    if centred and peaked and parts.min() >= 0 and parts.max() <= 1:
        return _UNIT_CENTRE, ""
    if abs(mean.real - mean.imag) < 0.2 * abs(mean) and abs(mean) > 2 * spread:
        return 0, f"the values share an offset of about {mean.real:.3g}{mean.imag:+.3g}j: subtract it"
    return 0, ""
