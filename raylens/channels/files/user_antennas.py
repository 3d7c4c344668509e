"""Users with several antennas, reduced to one stream each."""

import numpy as np


def one_antenna(values: np.ndarray, chosen: int | None) -> np.ndarray:
    """The chosen antenna's channel, or G w for the combiner w of unit norm that collects the most power.

    Args:
        values: G, (..., elements, user antennas).
        chosen: An antenna, or None to combine them.

    Returns:
        Complex, (..., elements). A NaN stays where it was, so that it can be reported.
    """
    if chosen is not None or values.shape[-1] == 1:
        return values[..., chosen or 0]
    finite = np.where(np.isfinite(values), values, 0)
    peak = np.abs(finite).max(axis=(-2, -1), keepdims=True)
    combiner = np.linalg.svd(finite / np.maximum(peak, 1e-300), full_matrices=False).Vh[..., :1, :].conj()
    # Its phase is free. Tying it to the first antenna makes the result the same on every machine.
    return (values * combiner * np.exp(-1j * np.angle(combiner[..., :1]))).sum(axis=-1)
