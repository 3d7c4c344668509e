"""Classical selectors, as functions of one subcarrier.

Each takes channels `h`, (samples, beams, users), the number `rf_chains`, the noise power σ² and the precoder
that will follow, which only `best`, `pairs` and the searches use. It returns the chosen rows,
(samples, rf_chains). Below, g is a beam's row and G the Gram matrix of the chosen rows.
"""

from abc import ABC, abstractmethod

import numpy as np

from raylens.kernels.selection.classical import greedy_beams, interference_aware_beams, max_sinr_beams
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.schemes import selection
from raylens.schemes.band import central
from raylens.schemes.precoders import Precoder
from raylens.schemes.precoding import Bound, Precoding, precoding_for
from raylens.schemes.schedulers import users_and_beams
from raylens.schemes.selection import BestOf, OnMatrix, Rule, Selector


def _complex(h: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(h, np.complex128)


def _problem(rf_chains: int, noise: float, precoder: Precoder) -> Problem:
    if isinstance(precoder, Bound):
        return precoder.problem.but(rf_chains=int(rf_chains))
    return Problem.at_noise(rf_chains, noise)


def _by(rule: Rule, h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    precoding = precoder.precoding if isinstance(precoder, Bound) else precoding_for(precoder)
    return rule(Belief(_complex(h)[:, None]), _problem(rf_chains, noise, precoder), precoding)


def mm(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """Maximum magnitude: the rows of most energy ‖g‖² (not each user's strongest beam)."""
    parts = _complex(h).view(np.float64)
    return np.argsort(-np.einsum("smk,smk->sm", parts, parts), axis=-1, kind="stable")[:, :rf_chains]


def ia(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """Interference-aware selection (Gao et al. 2016), continued by the same rule past K beams.

    Users keep a strongest beam that is nobody else's. Then it adds by largest ‖gG⁻¹‖² / (1 + gG⁻¹gᴴ).
    """
    return np.array([interference_aware_beams(one, int(rf_chains)) for one in _complex(h)])


def ms(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """Maximum SINR under zero forcing (Amadori and Masouros 2015).

    From all beams, it drops by smallest ‖gG⁻¹‖² / (1 − gG⁻¹gᴴ).
    """
    return np.array([max_sinr_beams(one, int(rf_chains)) for one in _complex(h)])


def greedy(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """Add the beam that raises log det(G + Kσ²I) most."""
    return np.array([greedy_beams(one, int(rf_chains), float(noise)) for one in _complex(h)])


def centre(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """`greedy`, but in a band it heeds only the subcarrier in use that is nearest to the centre."""
    return greedy(h, rf_chains, noise, precoder)


def best(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """On each channel, the choice of `mm`, `ia`, `ms` or `greedy` that does best on h."""
    return _by(_RULES[best], h, rf_chains, noise, precoder)


def pairs(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """The beams of greedy pairs, which adds a user and a beam at a time by the weighted sum-rate."""
    problem = _problem(rf_chains, noise, precoder)
    return np.array([users_and_beams(one, problem)[1] for one in _complex(h)])


def swap(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """From `greedy`, take the best single exchange by the true sum-rate until none helps."""
    return _by(selection.swap, h, rf_chains, noise, precoder)


def exhaustive(h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
    """The best of all subsets."""
    return _by(selection.exhaustive, h, rf_chains, noise, precoder)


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
_RULES: dict[Selector, Rule] = {
    **{selector: OnMatrix(selector) for selector in (mm, ia, ms, pairs, fd)},
    greedy: selection.greedy,
    centre: OnMatrix(centre, central),
    best: BestOf((OnMatrix(mm), OnMatrix(ia), OnMatrix(ms), selection.greedy)),
    swap: selection.swap,
    exhaustive: selection.exhaustive,
}


class BeliefSelector(ABC):
    """A selector that takes the whole belief and the problem where the pipeline runs it."""

    @abstractmethod
    def rule(self, belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
        """As in `raylens.schemes.selection`."""

    def __call__(self, h: np.ndarray, rf_chains: int, noise: float, precoder: Precoder) -> np.ndarray:
        problem = Problem(rf_chains, -10 * np.log10(noise))
        return self.rule(Belief(np.array(h[:, None], np.complex128)), problem, precoding_for(precoder))


def rule_for(selector: Selector) -> Rule:
    """The form of a selector that the pipeline runs, for any band, belief and objective."""
    if isinstance(selector, BeliefSelector):
        return selector.rule
    return next(
        (rule for known, rule in _RULES.items() if known is selector), OnMatrix(selector, trusted=False)
    )
