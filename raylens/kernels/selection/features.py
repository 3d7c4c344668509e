"""What the default agent sees of each candidate beam. No feature depends on the size of the problem.

Rates and gains are in nats over 4, at equal user powers. A beam's main and second user are the two to whom
it brings most energy. A beam that cannot be chosen has all features 0.
"""

import numpy as np

from raylens.kernels.jit import kernel
from raylens.kernels.linalg import all_free, best_free, error_matrix, gram
from raylens.kernels.logarithm import log32
from raylens.kernels.selection.tracker import Tracker, start_from, update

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
    energies, strengths, full_rates, mean_rate = np.empty(users), np.empty(users), np.empty(users), 0.0
    total, first, second = np.zeros(beams), np.zeros(beams), np.zeros(beams)
    main, other = np.zeros(beams, np.int64), np.zeros(beams, np.int64)
    for k in range(users):
        own = 0.0
        for m in range(beams):
            energy = rows[k, 0, m] * rows[k, 0, m] + rows[k, 1, m] * rows[k, 1, m]
            own, total[m] = own + energy, total[m] + energy
            other[m] = main[m] if energy > first[m] else k if energy > second[m] else other[m]
            main[m] = k if energy > first[m] else main[m]
            second[m], first[m] = max(second[m], min(first[m], energy)), max(first[m], energy)
        energies[k], strengths[k], full_rates[k] = own, _quarter_log(1.0 + own), -_quarter_log(full_errors[k])
        mean_rate += full_rates[k] / users
    for m in range(beams):
        profile[ENERGY, m] = _quarter_log(1.0 + total[m])
    for m in range(beams):
        profile[SECOND_ENERGY, m] = _quarter_log(1.0 + second[m])
    for m in range(beams):
        k, j = main[m], other[m] if second[m] > 0.0 else main[m]
        owners[MAIN, m], owners[SECOND, m] = k, j
        profile[FREE, m], profile[LEVERAGE, m] = 1.0, leverage[m]
        profile[PURITY, m], profile[MAIN_SHARE, m] = (
            first[m] / (total[m] + 1e-300),
            first[m] / (energies[k] + 1e-300),
        )
        profile[MAIN_ENERGY, m], profile[KEPT_MEAN_FULL_RATE, m] = strengths[k], mean_rate
        profile[MAIN_FULL_RATE, m], profile[SECOND_FULL_RATE, m] = full_rates[k], full_rates[j]


@kernel
def eliminate(
    h: np.ndarray, user_power: float, rf_chains: int, profile: np.ndarray, main: np.ndarray
) -> None:
    """Fill the last three rows of the profile. h: (beams, users). main: each beam's main user.

    Adding beams one at a time cannot see which pair tells two close users apart best. Dropping them can.
    This is the fast path of `raylens.kernels.selection.elimination`, for the plain sum-rate on exact rows.
    """
    beams, users = h.shape
    powers = np.full(users, user_power)
    tracker = start_from(h, powers, error_matrix(gram(h), powers))
    _, filters, gains, errors = tracker
    kept, inverse, ratios = all_free(beams), np.empty(beams), np.empty(beams)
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
def _quarter_log(x: float) -> np.float32:
    return np.float32(0.25) * log32(min(max(x, 1e-27), 1e27))


@kernel
def _write_gains(tracker: Tracker, rates: np.ndarray, out: np.ndarray) -> None:
    """The four gains and TOP_RATE, from each user's error after adding each beam."""
    _, filters, gains, errors = tracker
    beams = len(gains)
    inverse, kept, convex, least, rate = (
        np.empty(beams),
        np.empty(beams),
        np.empty(beams),
        np.empty(beams),
        np.empty(beams),
    )
    for m in range(beams):
        inverse[m], kept[m], convex[m], least[m], rate[m] = 1.0 / (1.0 + gains[m]), 1.0, 1.0, 1.0, 0.0
    for k in range(len(errors)):
        error, own_rate = errors[k], rates[k]
        scale, spread = 1.0 / error, 1.0 / (error * error + (1.0 - error) ** 2)
        for m in range(beams):
            after = error - (filters[k, 0, m] ** 2 + filters[k, 1, m] ** 2) * inverse[m]
            ratio, lowest, before = after * scale, least[m], rate[m]
            kept[m] *= ratio
            convex[m] *= (after * after + (1.0 - after) ** 2) * spread
            rate[m], least[m] = own_rate if ratio < lowest else before, min(ratio, lowest)
    for m in range(beams):
        out[LOGDET_GAIN, m] = _quarter_log(1.0 + gains[m])
    for m in range(beams):
        out[RATE_GAIN, m] = -_quarter_log(kept[m])
    for m in range(beams):
        out[DISCOUNTED_GAIN, m] = out[RATE_GAIN, m] + np.float32(0.5) * _quarter_log(convex[m])
    for m in range(beams):
        out[TOP_GAIN, m], out[TOP_RATE, m] = -_quarter_log(least[m]), rate[m]


@kernel
def _write_lead(
    out: np.ndarray, value: np.int64, lead: np.int64, owners: np.ndarray, free: np.ndarray, tops: np.ndarray
) -> None:
    """Each beam's lead over the best other free beam of its main user. tops: room for (2, users)."""
    for k in range(tops.shape[1]):
        tops[0, k], tops[1, k] = 0.0, 0.0
    for m in range(len(free)):
        k, own = owners[MAIN, m], out[value, m] if free[m] else np.float32(0.0)
        tops[1, k], tops[0, k] = max(tops[1, k], min(tops[0, k], own)), max(tops[0, k], own)
    for m in range(len(free)):
        k = owners[MAIN, m]
        out[lead, m] = out[value, m] - tops[1 if out[value, m] >= tops[0, k] else 0, k]


@kernel
def write_fixed_features(profile: np.ndarray, out: np.ndarray) -> None:
    """The rows of `out`, float32 (FEATURES, beams), that stay as they are during an episode."""
    for m in range(profile.shape[1]):
        for f in range(LOGDET_GAIN):
            out[f, m] = profile[f, m]
        out[MEAN_FULL_RATE, m], out[REMAINS, m] = profile[KEPT_MEAN_FULL_RATE, m], profile[KEPT_REMAINS, m]
        out[DROP_LOSS, m], out[MAIN_FINAL_RATE, m] = (
            profile[KEPT_DROP_LOSS, m],
            profile[KEPT_MAIN_FINAL_RATE, m],
        )


@kernel
def write_step_features(
    tracker: Tracker, owners: np.ndarray, free: np.ndarray, left: int, out: np.ndarray
) -> None:
    """The other rows, with `left` steps to go. They all lie from LOGDET_GAIN to CUTOFF."""
    errors, steps = tracker.errors, max(left, 1)
    users, beams = len(errors), len(free)
    rates, tops, unserved, mean_rate = np.empty(users), np.empty((2, users), np.float32), 0.0, 0.0
    for k in range(users):
        rates[k] = -_quarter_log(errors[k])
        unserved, mean_rate = unserved + errors[k], mean_rate + rates[k] / users
    _write_gains(tracker, rates, out)
    for gain, gap in ((LOGDET_GAIN, LOGDET_GAP), (RATE_GAIN, RATE_GAP), (DISCOUNTED_GAIN, DISCOUNTED_GAP)):
        best = np.float32(-LIMIT)
        for m in range(beams):
            best = max(best, out[gain, m] if free[m] else np.float32(-LIMIT))
        for m in range(beams):
            out[gap, m] = out[gain, m] - best
    _write_lead(out, np.int64(ENERGY), np.int64(ENERGY_LEAD), owners, free, tops)
    _write_lead(out, np.int64(LOGDET_GAIN), np.int64(LOGDET_LEAD), owners, free, tops)
    cutoff, ahead = np.float32(0.0), np.zeros(beams, np.float32)
    for k in range(users):
        offer, rank = tops[0, k], 0
        for j in range(users):
            rank += tops[0, j] >= offer
        cutoff = max(cutoff, offer) if rank >= steps else cutoff
        for m in range(beams):
            ahead[m] += np.float32(1.0 if offer > out[LOGDET_GAIN, m] else 0.0)
    per_user, spare = min(left / users, 2.0), min(max((left - unserved) / 4, -2.0), 2.0)
    for m in range(beams):
        out[USERS_AHEAD, m] = min(ahead[m] / steps, 2.0)
        out[MAIN_RATE, m], out[SECOND_RATE, m] = rates[owners[MAIN, m]], rates[owners[SECOND, m]]
        out[STEPS_PER_USER, m], out[LATENESS, m], out[SPARE_STEPS, m] = per_user, 1.0 / steps, spare
        out[MEAN_RATE, m], out[CUTOFF, m] = mean_rate, cutoff


@kernel
def write_features(
    tracker: Tracker, profile: np.ndarray, owners: np.ndarray, free: np.ndarray, left: int, out: np.ndarray
) -> None:
    """Fill `out`, float32 (FEATURES, beams), with `left` steps to go."""
    write_fixed_features(profile, out)
    write_step_features(tracker, owners, free, left, out)
    for m in range(len(free)):
        if not free[m]:
            for f in range(FEATURES):
                out[f, m] = 0.0
