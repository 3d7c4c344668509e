"""What the default agent sees of each candidate beam. No feature depends on the size of the problem.

Rates and gains are in nats over 4, at equal user powers. A beam's main and second user are the two to whom
it brings most energy. A beam that cannot be chosen has all features 0.
"""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import best_free, error_matrix, gram
from raylens.kernels.tracker import Tracker, start_from, update

_names: list[str] = []


def _feature(description: str) -> int:
    """The index of the next feature. Model files depend on the order."""
    _names.append(description)
    return len(_names) - 1


# fixed for the episode
FREE = _feature("1: the beam is free")
ENERGY = _feature("its energy")
PURITY = _feature("its purity: the main user's share of that energy")
LEVERAGE = _feature("its leverage among all beams")
MAIN_SHARE = _feature("its share of the main user's energy")
SECOND_ENERGY = _feature("its energy at the second user")
MAIN_ENERGY = _feature("the main user's energy")
MAIN_FULL_RATE = _feature("the main user's rate with all beams")
SECOND_FULL_RATE = _feature("the second user's rate with all beams")
# if it were chosen now
LOGDET_GAIN = _feature("gain in log-determinant")
RATE_GAIN = _feature("gain in MMSE sum-rate")
DISCOUNTED_GAIN = _feature("gain in Σ ½ log(1 + SINR²), which discounts users too weak to be served")
TOP_GAIN = _feature("gain in the rate of the user who gains most")
LOGDET_GAP = _feature("log-determinant gain less the best candidate's")
RATE_GAP = _feature("MMSE gain less the best candidate's")
DISCOUNTED_GAP = _feature("discounted gain less the best candidate's")
LOGDET_LEAD = _feature("lead in log-determinant over the main user's next free beam")
ENERGY_LEAD = _feature("lead in energy over the main user's next free beam")
USERS_AHEAD = _feature("users whose best beam gains more, over the steps left")
# as things stand
MAIN_RATE = _feature("the main user's rate")
SECOND_RATE = _feature("the second user's rate")
TOP_RATE = _feature("the rate of the user who gains most")
STEPS_PER_USER = _feature("steps left over users")
LATENESS = _feature("1 over steps left")
SPARE_STEPS = _feature("steps left less users unserved")
MEAN_RATE = _feature("mean rate")
MEAN_FULL_RATE = _feature("mean rate with all beams")
CUTOFF = _feature("log-determinant gain of the last user whom the steps left could serve")
# fixed again: the view from the other end, dropping the least useful candidate until N_RF remain
REMAINS = _feature("1: the beam remains")
DROP_LOSS = _feature("loss in MMSE sum-rate when it was dropped, or if it were dropped next")
MAIN_FINAL_RATE = _feature("the main user's rate with the beams that remain")

FEATURE_NAMES = tuple(_names)
FEATURES = len(FEATURE_NAMES)
# An episode's profile keeps the fixed features: those before LOGDET_GAIN at their own index, then these.
KEPT_MEAN_FULL_RATE, KEPT_REMAINS, KEPT_DROP_LOSS, KEPT_MAIN_FINAL_RATE, PROFILE = range(
    LOGDET_GAIN, LOGDET_GAIN + 5
)
MAIN, SECOND = range(2)  # the rows of `owners`
LIMIT = 16.0  # no feature is larger in magnitude


@kernel
def describe(
    rows: np.ndarray, leverage: np.ndarray, full_errors: np.ndarray, profile: np.ndarray, owners: np.ndarray
) -> None:
    """Fill the fixed features, (PROFILE, beams), and each beam's main and second user, (2, beams)."""
    users, _, beams = rows.shape
    energies, full_rates = np.zeros(users), np.empty(users)
    for k in range(users):
        full_rates[k] = -np.log(full_errors[k]) / 4
        for m in range(beams):
            energies[k] += rows[k, 0, m] * rows[k, 0, m] + rows[k, 1, m] * rows[k, 1, m]
    mean_rate = full_rates.sum() / users
    for m in range(beams):
        total, first, second, main, other = 0.0, 0.0, 0.0, 0, 0
        for k in range(users):
            energy = rows[k, 0, m] * rows[k, 0, m] + rows[k, 1, m] * rows[k, 1, m]
            total += energy
            if energy > first:
                first, second, main, other = energy, first, k, main
            elif energy > second:
                second, other = energy, k
        other = other if second > 0.0 else main
        owners[MAIN, m], owners[SECOND, m] = main, other
        profile[FREE, m] = 1.0
        profile[ENERGY, m] = np.log1p(total) / 4
        profile[PURITY, m] = first / (total + 1e-300)
        profile[LEVERAGE, m] = leverage[m]
        profile[MAIN_SHARE, m] = first / (energies[main] + 1e-300)
        profile[SECOND_ENERGY, m] = np.log1p(second) / 4
        profile[MAIN_ENERGY, m] = np.log1p(energies[main]) / 4
        profile[MAIN_FULL_RATE, m], profile[SECOND_FULL_RATE, m], profile[KEPT_MEAN_FULL_RATE, m] = (
            full_rates[main],
            full_rates[other],
            mean_rate,
        )


@kernel
def eliminate(
    h: np.ndarray, user_power: float, rf_chains: int, profile: np.ndarray, main: np.ndarray
) -> None:
    """Fill the last three rows of the profile. h: (beams, users). main: each beam's main user.

    Adding beams one at a time cannot see which pair tells two close users apart best. Dropping them can.
    """
    beams, users = h.shape
    powers = np.full(users, user_power)
    tracker = start_from(h, powers, error_matrix(gram(h), powers))
    _, filters, gains, errors = tracker
    kept, inverse, ratios = np.ones(beams, np.bool_), np.empty(beams), np.empty(beams)
    for dropped in range(beams - rf_chains + 1):
        for m in range(beams):
            inverse[m], ratios[m] = 1.0 / max(1.0 - gains[m], 1e-14), -1.0
        for k in range(users):
            scale = 1.0 / errors[k]
            for m in range(beams):
                ratios[m] *= 1.0 + (filters[k, 0, m] ** 2 + filters[k, 1, m] ** 2) * inverse[m] * scale
        if dropped < beams - rf_chains:
            beam = best_free(ratios, kept)
            kept[beam], profile[KEPT_DROP_LOSS, beam] = False, _quarter_log(-ratios[beam])
            update(tracker, beam, -1.0)
    for m in range(beams):
        profile[KEPT_REMAINS, m], profile[KEPT_MAIN_FINAL_RATE, m] = kept[m], -_quarter_log(errors[main[m]])
        if kept[m]:
            profile[KEPT_DROP_LOSS, m] = _quarter_log(-ratios[m])


@kernel
def _quarter_log(x: float) -> float:
    return 0.25 * np.log(np.float32(min(max(x, 1e-27), 1e27)))


@kernel
def _write_gains(tracker: Tracker, rates: np.ndarray, out: np.ndarray) -> None:
    """The four gains and TOP_RATE, from each user's error after adding each beam."""
    _, filters, gains, errors = tracker
    beams = len(gains)
    inverse, kept, convex = np.empty(beams), np.ones(beams), np.ones(beams)
    least, rate = np.ones(beams), np.zeros(beams)
    for m in range(beams):
        inverse[m] = 1.0 / (1.0 + gains[m])
    for k in range(len(errors)):
        error, own_rate = errors[k], rates[k]
        scale, spread = 1.0 / error, 1.0 / (error * error + (1.0 - error) ** 2)
        for m in range(beams):
            after = error - (filters[k, 0, m] ** 2 + filters[k, 1, m] ** 2) * inverse[m]
            kept[m] *= after * scale
            convex[m] *= (after * after + (1.0 - after) ** 2) * spread
        for m in range(beams):
            ratio = 1.0 - (filters[k, 0, m] ** 2 + filters[k, 1, m] ** 2) * inverse[m] * scale
            rate[m] = own_rate if ratio < least[m] else rate[m]
            least[m] = min(ratio, least[m])
    for m in range(beams):
        out[LOGDET_GAIN, m] = _quarter_log(1.0 + gains[m])
        out[RATE_GAIN, m] = -_quarter_log(kept[m])
        out[DISCOUNTED_GAIN, m] = out[RATE_GAIN, m] + 0.5 * _quarter_log(convex[m])
        out[TOP_GAIN, m] = -_quarter_log(least[m])
        out[TOP_RATE, m] = rate[m]


@kernel
def _write_lead(
    values: np.ndarray, main: np.ndarray, free: np.ndarray, users: int, lead: np.ndarray
) -> np.ndarray:
    """Each beam's lead over the best other free beam of its main user. Returns each user's best value."""
    first, second = np.zeros(users, np.float32), np.zeros(users, np.float32)
    for m in range(len(free)):
        if free[m]:
            k = main[m]
            second[k] = max(second[k], min(first[k], values[m]))
            first[k] = max(first[k], values[m])
    for m in range(len(free)):
        k = main[m]
        lead[m] = values[m] - (second[k] if values[m] >= first[k] else first[k])
    return first


@kernel
def write_features(
    tracker: Tracker, profile: np.ndarray, owners: np.ndarray, free: np.ndarray, left: int, out: np.ndarray
) -> None:
    """Fill `out`, float32 (FEATURES, beams), with `left` steps to go."""
    errors = tracker.errors
    users, beams = len(errors), len(free)
    rates = np.empty(users)
    for k in range(users):
        rates[k] = -_quarter_log(errors[k])
    for f in range(LOGDET_GAIN):
        for m in range(beams):
            out[f, m] = profile[f, m]
    _write_gains(tracker, rates, out)
    for gain, gap in ((LOGDET_GAIN, LOGDET_GAP), (RATE_GAIN, RATE_GAP), (DISCOUNTED_GAIN, DISCOUNTED_GAP)):
        best = np.float32(-LIMIT)
        for m in range(beams):
            best = max(best, out[gain, m]) if free[m] else best
        for m in range(beams):
            out[gap, m] = out[gain, m] - best
    offers = _write_lead(out[LOGDET_GAIN], owners[MAIN], free, users, out[LOGDET_LEAD])
    _write_lead(out[ENERGY], owners[MAIN], free, users, out[ENERGY_LEAD])
    steps, cutoff = max(left, 1), np.float32(0.0)
    for k in range(users):
        ahead = 0
        for j in range(users):
            ahead += offers[j] >= offers[k]
        cutoff = max(cutoff, offers[k]) if ahead >= steps else cutoff
    unserved, mean_rate = errors.sum(), rates.sum() / users
    for m in range(beams):
        ahead = 0
        for k in range(users):
            ahead += offers[k] > out[LOGDET_GAIN, m]
        out[USERS_AHEAD, m] = min(ahead / steps, 2.0)
        out[MAIN_RATE, m], out[SECOND_RATE, m] = rates[owners[MAIN, m]], rates[owners[SECOND, m]]
        out[STEPS_PER_USER, m], out[LATENESS, m] = min(left / users, 2.0), 1.0 / steps
        out[SPARE_STEPS, m], out[MEAN_RATE, m] = min(max((left - unserved) / 4, -2.0), 2.0), mean_rate
        out[MEAN_FULL_RATE, m], out[CUTOFF, m] = profile[KEPT_MEAN_FULL_RATE, m], cutoff
        out[REMAINS, m], out[DROP_LOSS, m], out[MAIN_FINAL_RATE, m] = (
            profile[KEPT_REMAINS, m],
            profile[KEPT_DROP_LOSS, m],
            profile[KEPT_MAIN_FINAL_RATE, m],
        )
    for m in range(beams):
        if not free[m]:
            for f in range(FEATURES):
                out[f, m] = 0.0
