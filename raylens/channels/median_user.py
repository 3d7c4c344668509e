"""The SNR refers to the mean user. Under path loss, a few near users make that mean."""

import logging

import numpy as np

FAR_BELOW_DB = 10.0
SAMPLED_USERS = 1000  # enough to find a median


def user_energies(h: np.ndarray) -> np.ndarray:
    """‖h_k‖² of every user in channels (..., beams, users), as one flat array."""
    real, imaginary = (
        np.einsum("...bk,...bk->...k", part, part) for part in (h.real, h.imag)
    )  # no copy of h
    return (real + imaginary).ravel()


def weak_median_warning(energies: np.ndarray) -> str:
    """For ‖h_k‖² on the scale on which the mean user has 1. Empty unless the median is far below that."""
    median = float(np.median(energies))
    if not 0 < median < 10 ** (-FAR_BELOW_DB / 10):
        return ""
    gap = round(-10 * np.log10(median))
    return (
        f"The median user is {gap} dB below the mean user, to whom the SNR refers. "
        f"So an SNR of 30 dB is {30 - gap} dB for the median user."
    )


def warn_of_weak_median(energies: np.ndarray, keep_scale: bool) -> None:
    """With the scale kept, the SNR refers to no user, so there is nothing to say."""
    if not keep_scale and (warning := weak_median_warning(energies)):
        logging.getLogger("raylens").warning("%s", warning)
