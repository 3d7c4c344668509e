"""Classical schemes by name: "<selector>-<precoder>", or "pdd"."""

import numpy as np

from raylens.errors import InputError
from raylens.link.problem import Problem
from raylens.link.rates import take_beams
from raylens.plugins import find
from raylens.schemes.precoders import PRECODERS
from raylens.schemes.refinement import refine_designs
from raylens.schemes.search import check_exhaustive, exhaustive
from raylens.schemes.selectors import SELECTORS, fd
from raylens.schemes.solver import Choice, Design, Solver

__all__ = ["ENVELOPE", "PRECODERS", "SELECTORS", "Design", "Solver", "scheme"]

# The envelope is the best mean sum-rate of these, on the same channels.
ENVELOPE = ("mm-wmmse", "ia-wmmse", "ms-wmmse", "greedy-wmmse")
REFINED = "+refine"  # after a scheme's name in a study, it stands for `refine=True`


class Pairing(Solver):
    """A selector followed by a precoder."""

    def __init__(self, selector: str, precoder: str) -> None:
        self.name = f"{selector}-{precoder}"
        self._select, self._precode = find("selector", selector, SELECTORS), PRECODERS[precoder]

    def __repr__(self) -> str:
        return f"scheme({self.name!r})"

    def chains_used(self, beams: int, users: int, rf_chains: int) -> int:
        if self._select is fd:
            return super().chains_used(beams, users, beams)
        chains = super().chains_used(beams, users, rf_chains)
        if self._select is exhaustive:
            check_exhaustive(beams, chains)
        return chains

    def choose(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        beams = self._select(h, problem.rf_chains, problem.noise, self._precode)
        precoder = self._precode(take_beams(h, beams), problem.noise)
        return refine_designs(h, beams, precoder, problem.noise) if refine else Choice(beams, precoder)


class PenaltyDual(Solver):
    """Selection and precoding together, by penalty dual decomposition."""

    name = "pdd"

    def choose(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        from raylens.schemes.pdd import pdd

        found = Choice(*pdd(h, problem.rf_chains, problem.noise))
        return refine_designs(h, *found, problem.noise) if refine else found


def scheme(name: str) -> Pairing | PenaltyDual:
    """A classical scheme by its name, with the same `solve` as a trained model.

    Args:
        name: `<selector>-<precoder>`, such as "ia-wmmse", or "pdd". A selector of your own is `module:name`.

    Raises:
        InputError: There is no such scheme. The message lists those that exist.
    """
    selector, _, precoder = str(name).strip().rpartition("-")
    selector, precoder = selector if ":" in selector else selector.lower(), precoder.lower()
    if not selector and precoder == "pdd":
        return PenaltyDual()
    if not (selector in SELECTORS or ":" in selector) or precoder not in PRECODERS:
        raise InputError(
            f"unknown scheme {name!r}: write pdd, or <selector>-<precoder> with a selector from "
            f"{', '.join(SELECTORS)} and a precoder from {', '.join(PRECODERS)}"
        )
    return Pairing(selector, precoder)
