"""What the Q-network sees of each candidate beam in a frame.

The *plan* is what has been chosen so far, and what `aged` would add to it. Taking any other beam mostly
pushes out the plan's *last* one, so each candidate is described as an addition to the rest of the plan. Its
*main user* is the one whom it then helps most. Energies count by log(1 + energy / the useful energy).
"""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.logarithm import log64

MARGIN = 0  # `aged`'s score less that of the last beam; 0 within the plan
IN_PLAN = 1
IS_LAST = 2
GAIN = 3  # to the main user, beyond the beams that were taken for that user
OTHER_GAINS = 4  # to all other users
AGE = 5  # the logarithm of the frames since it was heard
NEIGHBOURS_IN_PLAN = 6
HELD = 7  # what the main user has on the rest of the plan
CROWDING = 8  # what other users have on the main user's beams
UNCOVERED = 9  # its share of each user's energy, summed with the shares that the rest of the plan misses
ENERGY = 10  # the main user's
NEIGHBOURS_ENERGY = 11
SHARE = 12  # of the main user's energy
TOTAL = 13  # the main user's, on all beams
PEAK_SHARE = 14  # of that total on one beam. It is small if the user has been lost
LAST_HEARD = 15  # what the main user had in the last frame
DEFICIT = 16  # how far that is below the usual
MISSED = 17  # its share of each user's energy, summed with their deficits
NEIGHBOURS_AGE = 18
JUST_HEARD = 19
MEASURED = 20  # the highest energy of any user when it was last heard
STEPS_LEFT = 21
OF_LAST = 22  # from here on, the last beam's features from GAIN to UNCOVERED
FEATURES = OF_LAST + UNCOVERED + 1 - GAIN
LIMIT = 8.0


@kernel
def describe_frame(
    energy: np.ndarray,
    candidates: np.ndarray,
    columns: int,
    useful: float,
    ages: np.ndarray,
    measured: np.ndarray,
    last_heard: np.ndarray,
    deficits: np.ndarray,
) -> np.ndarray:
    """The features that hold for a whole frame, for each possible main user: (candidates, users, FEATURES).

    Args:
        energy: The forecast, (beams, users).
        candidates: Some of those beams.
        columns: The beams in a row of the array, within which they are neighbours.
        useful: The useful energy.
        ages: (beams,).
        measured: `MEASURED`, (beams,).
        last_heard: `LAST_HEARD`, (users,).
        deficits: `DEFICIT`, (users,).
    """
    beams, users = energy.shape
    totals, peaks = np.full(users, 1e-300), np.zeros(users)
    for m in range(beams):
        for k in range(users):
            totals[k] += energy[m, k]
            peaks[k] = max(peaks[k], energy[m, k])
    fixed = np.zeros((len(candidates), users, FEATURES), np.float32)
    for n, m in enumerate(candidates):
        left, right = _neighbours(m, columns)
        age, near_age = log64(1 + ages[m]) / 2, log64((1 + ages[left]) * (1 + ages[right])) / 4
        missed = 0.0
        for k in range(users):
            missed += energy[m, k] / totals[k] * max(deficits[k], 0.0)
        for k in range(users):
            own = fixed[n, k]
            own[ENERGY] = log64(1 + energy[m, k] / useful) / 2
            own[NEIGHBOURS_ENERGY] = log64(1 + max(energy[left, k], energy[right, k]) / useful) / 2
            own[SHARE], own[PEAK_SHARE] = 2 * np.sqrt(energy[m, k] / totals[k]), 2 * peaks[k] / totals[k]
            own[TOTAL] = log64(1 + totals[k] / useful) / 2
            own[LAST_HEARD], own[DEFICIT], own[MISSED] = last_heard[k] / 2, deficits[k], 2 * np.sqrt(missed)
            own[AGE], own[NEIGHBOURS_AGE], own[JUST_HEARD] = age, near_age, ages[m] <= 1
            own[MEASURED] = measured[m] / 2
    return fixed


@kernel
def _neighbours(beam: int, columns: int) -> tuple[int, int]:
    first = beam - beam % columns
    return first + (beam - first - 1) % columns, first + (beam - first + 1) % columns


@kernel
def describe_step(
    energy: np.ndarray,
    weights: np.ndarray,
    bonus: np.ndarray,
    fixed: np.ndarray,
    candidates: np.ndarray,
    columns: int,
    useful: float,
    plan: np.ndarray,
) -> np.ndarray:
    """All features but `STEPS_LEFT`, (candidates, FEATURES).

    The energy and the bonus are the candidates' here, and the plan holds their numbers among the candidates.
    """
    count, users = energy.shape
    owned, held, crowding = np.full(users, useful), np.full(users, useful), np.zeros(users)
    for n in plan[:-1]:
        main = _main_user(energy[n], weights, owned)[0]
        owned[main] += energy[n, main]
        on_beam = energy[n].sum()
        for k in range(users):
            held[k] += energy[n, k]
            crowding[k] += energy[n, k] * log64(1 + max(on_beam - energy[n, k], 0.0) / useful)
    missing = np.empty(users)
    for k in range(users):
        total = np.expm1(2.0 * fixed[0, k, TOTAL]) * useful + 1e-300
        missing[k] = max(1 - (held[k] - useful) / total, 0.0) / total
    features = np.empty((count, FEATURES), np.float32)
    for n in range(count):
        main, gain = _main_user(energy[n], weights, owned)
        own, others, uncovered = features[n], 1.0, 0.0
        for f in range(FEATURES):
            own[f] = fixed[n, main, f]
        for k in range(users):
            others = min(others * (1 + (k != main) * energy[n, k] / held[k]), 1e100)
            uncovered += energy[n, k] * missing[k]
        own[MARGIN], own[GAIN], own[OTHER_GAINS] = gain + bonus[n], gain, log64(others)
        own[HELD], own[CROWDING] = log64(held[main] / useful) / 2, crowding[main] / held[main] / 2
        own[UNCOVERED] = 2 * np.sqrt(uncovered)
        left, right = _neighbours(candidates[n], columns)
        for other in plan[:-1]:
            own[NEIGHBOURS_IN_PLAN] += candidates[other] == left or candidates[other] == right
    last = features[plan[-1]].copy()
    for n in range(count):
        own = features[n]
        own[MARGIN] = min(own[MARGIN] - last[MARGIN], -1e-3)
        for f in range(GAIN, UNCOVERED + 1):
            own[OF_LAST + f - GAIN] = last[f]
        for f in range(FEATURES):
            own[f] = min(max(own[f], -LIMIT), LIMIT)
    for n in plan:
        features[n, MARGIN], features[n, IN_PLAN] = 0.0, 1.0
    features[plan[-1], IS_LAST] = 1.0
    return features


@kernel
def _main_user(energy: np.ndarray, weights: np.ndarray, owned: np.ndarray) -> tuple[int, float]:
    """Of one beam, and that user's gain."""
    main, best = 0, -1.0
    for k in range(len(energy)):
        gain = weights[k] * log64(1 + energy[k] / owned[k])
        if gain > best:
            main, best = k, gain
    return main, best
