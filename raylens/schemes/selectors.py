"""Classical selectors.

Each takes channels `h`, (samples, beams, users), the number `rf_chains`, the noise power σ² and the precoder
that will follow, which only `best`, `pairs` and the searches use. It returns the chosen rows,
(samples, rf_chains). Below, g is a beam's row and G the Gram matrix of the chosen rows.
"""

from collections.abc import Callable

import numpy as np

from raylens.kernels.selectors import greedy_beams, interference_aware_beams, max_sinr_beams
from raylens.link.problem import Problem
from raylens.link.rates import take_beams
from raylens.schemes.precoders import Aimed, Precoder, values_under
from raylens.schemes.scheduling import users_and_beams
from raylens.schemes.search import exhaustive, swap

Selector = Callable[[np.ndarray, int, float, Precoder], np.ndarray]


def mm(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """Maximum magnitude: the rows of most energy ‖g‖² (not each user's strongest beam)."""
    parts = np.ascontiguousarray(h).view(np.float64)
    return np.argsort(-np.einsum("smk,smk->sm", parts, parts), axis=-1, kind="stable")[:, :rf_chains]


def ia(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """Interference-aware selection (Gao et al. 2016), continued by the same rule past K beams.

    Users keep a strongest beam that is nobody else's. Then it adds by largest ‖gG⁻¹‖² / (1 + gG⁻¹gᴴ).
    """
    return np.stack([interference_aware_beams(one, rf_chains) for one in h])


def ms(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """Maximum SINR under zero forcing (Amadori and Masouros 2015).

    From all beams, it drops by smallest ‖gG⁻¹‖² / (1 − gG⁻¹gᴴ).
    """
    return np.stack([max_sinr_beams(one, rf_chains) for one in h])


def greedy(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """Add the beam that raises log det(G + Kσ²I) most."""
    return np.stack([greedy_beams(one, rf_chains, noise) for one in h])


def centre(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """`greedy`, but in a band it heeds the centre subcarrier alone."""
    return greedy(h, rf_chains, noise, precoder)


def best(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """On each channel, the choice of `mm`, `ia`, `ms` or `greedy` that does best on h."""
    choices = np.stack([select(h, rf_chains, noise, precoder) for select in (mm, ia, ms, greedy)])
    rates = [values_under(precoder, take_beams(h, beams), noise) for beams in choices]
    return choices[np.argmax(rates, axis=0), np.arange(len(h))]


def pairs(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """The beams of greedy pairs, which adds a user and a beam at a time by the weighted sum-rate."""
    problem = precoder.problem if isinstance(precoder, Aimed) else Problem.at_noise(rf_chains, noise)
    return np.stack([users_and_beams(one, problem)[1] for one in h])


def fd(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """Fully digital: every beam."""
    return np.tile(np.arange(h.shape[1]), (len(h), 1))


SELECTORS: dict[str, Selector] = {
    "mm": mm,
    "ia": ia,
    "ms": ms,
    "greedy": greedy,
    "centre": centre,
    "best": best,
    "pairs": pairs,
    "swap": swap,
    "exhaustive": exhaustive,
    "fd": fd,
}
