"""Classical schemes by name: "[<estimator>-][<scheduler>-]<selector>-<precoder>", or "pdd"."""

import re

import numpy as np

from raylens.errors import InputError
from raylens.link.problem import Problem
from raylens.schemes.chain import BACKWARD, ROBUST, Chain
from raylens.schemes.estimators import ESTIMATORS
from raylens.schemes.mixture import COMPONENTS
from raylens.schemes.precoders import PRECODERS
from raylens.schemes.refinement import refine_designs
from raylens.schemes.scheduling import SCHEDULERS
from raylens.schemes.selectors import SELECTORS
from raylens.schemes.solver import Choice, Design, Solver

__all__ = ["ENVELOPE", "ESTIMATORS", "PRECODERS", "SELECTORS", "Chain", "Design", "Solver", "scheme"]

# The envelope is the best mean sum-rate of these, on the same channels.
ENVELOPE = ("mm-wmmse", "ia-wmmse", "ms-wmmse", "greedy-wmmse")
PAIRS = "pairs-wmmse"  # joins them where users are scheduled
PER_CHANNEL = "best-wmmse"  # the best of those four on each channel
REFINED = "+refine"  # after a scheme's name in a study, it stands for `refine=True`


class PenaltyDual(Solver):
    """Selection and precoding together, by penalty dual decomposition."""

    name = "pdd"

    def choose(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        from raylens.schemes.pdd import pdd

        found = Choice(*pdd(h, problem.rf_chains, problem.noise))
        return refine_designs(h, *found, problem.noise) if refine else found


def scheme(name: str) -> Chain | PenaltyDual:
    """A classical scheme by its name, with the same `solve` as a trained model.

    Args:
        name: `<selector>-<precoder>`, such as "ia-wmmse", or "pdd". A selector of your own is `module:name`.
            An estimator may come first, as in "nomp-greedy-robust". `@` after the estimator scales its
            threshold, and after the precoder backs the SNR off by so many dB: "soft@0.8-mm-wmmse@6".
            A scheduler may come before the selector, as in "sus-greedy-wmmse".

    Raises:
        InputError: There is no such scheme. The message lists those that exist.
    """
    text = str(name).strip()
    if text.lower() == "pdd":
        return PenaltyDual()
    estimators, selectors, precoders = (
        [*ESTIMATORS, *COMPONENTS],
        [*SELECTORS, BACKWARD],
        [*PRECODERS, ROBUST],
    )
    number = r"(?:@(\d{1,2}(?:\.\d+)?))?"
    parts = (
        rf"(?:({'|'.join(estimators)}){number}-)?",
        rf"(?:({'|'.join(SCHEDULERS)})-)?",
        rf"({'|'.join(selectors)}|.+:.+)-",
        rf"({'|'.join(precoders)}){number}",
    )
    if not (match := re.fullmatch("".join(parts), text, re.IGNORECASE)):
        raise InputError(
            f"unknown scheme {name!r}: write pdd, or <selector>-<precoder> with a selector from "
            f"{', '.join(selectors)} and a precoder from {', '.join(precoders)}; "
            f"an estimator from {', '.join(estimators)} and a scheduler from {', '.join(SCHEDULERS)} "
            "may come first"
        )
    estimator, level, scheduler, selector, precoder, backoff_db = match.groups()
    selector = selector if ":" in selector else selector.lower()
    amounts = float(level or 1), float(backoff_db or 0)
    return Chain(
        selector, precoder.lower(), (estimator or "raw").lower(), *amounts, scheduler and scheduler.lower()
    )
