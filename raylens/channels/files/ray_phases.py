"""Each ray's phase at the carrier, which a file may hold whole, in part or not at all."""

from pathlib import Path

import numpy as np

from raylens.errors import InputError

_ROUNDING = 0.3  # degrees, by which a stored multiple of π may be off
_DELAY_ROUNDING = 15.0  # degrees, by which a stored delay may miss its phase


def delay_phase(delay: np.ndarray, carrier: float) -> np.ndarray:
    """−2π · carrier · delay, in degrees."""
    return -360 * (carrier * delay % 1)


def completed_phases(
    path: Path,
    phase: np.ndarray,
    delay: np.ndarray,
    power: np.ndarray,
    owners: np.ndarray,
    carrier: float | None,
) -> tuple[np.ndarray, str]:
    """The phases of Q-D's or ns-3's rays in degrees, and a note on how they were found.

    By default Q-D stores only what the reflections add, and ns-3 adds the delay's phase. With the tracer's
    enablePhaseOutput, the stored phase has a term for the delay already.
    """
    of_reflections = _is_half_turns(phase, _ROUNDING)
    if carrier is None:
        if _lacks_delays(of_reflections, power, owners):
            raise InputError(
                f"{path} has only the phases of the reflections; give --carrier, as in 60e9, to add those "
                "of the delays"
            )
        return phase, "no --carrier is given, so the phases are taken as they are"
    whole = phase + delay_phase(delay, carrier)
    explained = _is_half_turns(whole, _DELAY_ROUNDING)[~of_reflections]
    if len(explained) >= 3 and explained.mean() > 0.8:
        return phase, f"the phases hold the delays at {carrier:g} Hz already, and are taken as they are"
    return whole, ""


def _is_half_turns(phase: np.ndarray, tolerance: float) -> np.ndarray:
    return np.abs((phase + 90) % 180 - 90) < tolerance


def _lacks_delays(of_reflections: np.ndarray, power: np.ndarray, owners: np.ndarray) -> bool:
    """Whether the specular rays have phases of 0 and π. The diffuse ones have random phases either way."""
    order = np.lexsort((-power, owners))
    is_strongest = np.diff(owners[order], prepend=-1) > 0
    strongest, others = order[is_strongest], order[~is_strongest]
    if not len(others):  # no two rays are added up
        return False
    # A user's strongest ray alone may have such a phase because its length is a round number.
    share = np.average(of_reflections[others], weights=10 ** ((power[others] - power[others].max()) / 10))
    return bool(of_reflections[strongest].mean() > 0.5 and share > 0.1)
