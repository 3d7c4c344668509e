"""Probing rules. Each is given what has been heard and the posterior, and names the next slot's rows."""

from collections.abc import Callable

import numpy as np

from raylens.kernels.probing.variance import most_uncertain
from raylens.link.lens import AntennaArray
from raylens.schemes.probing.heard import Heard, Posterior

ProbingRule = Callable[[Heard, Posterior], np.ndarray]

SHORTLIST = 4  # times the RF chains: `variance` chooses among so many of the most uncertain beams


def _sweep(array: AntennaArray) -> np.ndarray:
    """All beams, with each row turned so that even steps through them do not keep to a few columns."""
    lines = np.arange(array.size // array.columns)[:, None]
    turns = np.rint(lines * array.columns * (5**0.5 - 1) / 2).astype(int)
    return (lines * array.columns + (np.arange(array.columns) + turns) % array.columns).ravel()


def even(heard: Heard, posterior: Posterior) -> np.ndarray:
    """Evenly spaced beams, whatever was heard."""
    return _evenly(heard, heard.problem.pilot_slots or 1)


def _evenly(heard: Heard, slots: int) -> np.ndarray:
    count = slots * heard.problem.rf_chains
    places = (2 * np.arange(count) + 1) * heard.array.size // (2 * count)
    return _sweep(heard.array)[places[heard.slots :: slots]]


def likely(heard: Heard, posterior: Posterior) -> np.ndarray:
    """Evenly spaced beams, and in the last slot those on which the users expect most of their energy."""
    slots, unheard = heard.problem.pilot_slots or 1, heard.unheard
    if heard.slots < slots - 1:
        return _evenly(heard, slots - 1)
    if not heard.slots:
        return _by_prior(heard, posterior)
    energy = (np.abs(posterior.mean) ** 2).sum(axis=2) + posterior.variance
    shares = energy / (energy.sum(axis=1, keepdims=True) + 1e-300)
    score = heard.problem.goal.relative_weights(heard.users) @ shares[:, unheard]
    return unheard[np.argsort(-score, kind="stable")[: heard.problem.rf_chains]]


def variance(heard: Heard, posterior: Posterior) -> np.ndarray:
    """The beams of the highest Σ_k log(1 + variance / (the user's strongest heard energy + K σ²)).

    A beam matters to a user only if it may be stronger than those which the user is known to have.
    """
    if not heard.slots:
        return _by_prior(heard, posterior)
    problem, unheard = heard.problem, heard.unheard
    strongest = np.mean(np.abs(heard.values) ** 2, axis=0).max(axis=0)
    scale = heard.per_subcarrier(1 / (strongest + min(heard.users, problem.rf_chains) * problem.noise))
    weights = problem.goal.relative_weights(heard.users)
    score = weights @ np.log1p(scale[:, None] * posterior.variance[:, unheard])
    rows = unheard[np.argsort(-score, kind="stable")[: SHORTLIST * problem.rf_chains]]
    covariance = np.asarray(scale[:, None, None] * posterior.covariance(rows), np.complex128, order="C")
    return rows[most_uncertain(covariance, weights, scale * heard.noise, problem.rf_chains)]


def staged(heard: Heard, posterior: Posterior) -> np.ndarray:
    """By `variance`, and in the last slot the `likely` data beams."""
    is_last = heard.slots + 1 == heard.problem.pilot_slots
    return likely(heard, posterior) if is_last else variance(heard, posterior)


def _by_prior(heard: Heard, posterior: Posterior) -> np.ndarray:
    """Beams that are as dense as the prior's power, and so evenly spaced under a flat one."""
    order, count = _sweep(heard.array), heard.problem.rf_chains
    power = posterior.variance.sum(axis=0)[order]
    shares = (np.arange(count) + 0.5 + 1e-6) / count
    places = np.searchsorted(np.cumsum(power), shares * power.sum())
    steps = np.arange(count)  # where a beam has more than one share, its neighbours are taken too
    return order[np.minimum(np.maximum.accumulate(places - steps), len(order) - count) + steps]


PROBING_RULES: dict[str, ProbingRule] = {
    "even": even,
    "likely": likely,
    "variance": variance,
    "staged": staged,
}
USUAL_RULE = "variance"
