"""Classical schemes by name: "[<probing>-][<estimator>-][<scheduler>-]<selector>-<precoder>", or "pdd"."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from raylens.errors import InputError
from raylens.link.problem import Problem
from raylens.plugins import find
from raylens.schemes.classical import ELIMINATIONS, ESTIMATORS, PRECODINGS, Scheme
from raylens.schemes.design import Choice, Design
from raylens.schemes.precoders import PRECODERS
from raylens.schemes.probing.rules import PROBING_RULES, USUAL_RULE
from raylens.schemes.refinement import refine_designs
from raylens.schemes.schedulers import SCHEDULERS
from raylens.schemes.selectors import SELECTORS
from raylens.schemes.solver import Solver

__all__ = ["ENVELOPE", "ESTIMATORS", "PRECODERS", "SELECTORS", "Design", "Scheme", "Solver", "scheme"]

# The envelope is the best mean sum-rate of these, on the same channels.
ENVELOPE = ("mm-wmmse", "ia-wmmse", "ms-wmmse", "greedy-wmmse")
PAIRS = "pairs-wmmse"  # joins them where users are scheduled
PER_CHANNEL = "best-wmmse"  # the best of those four on each channel
STRONGEST_RULE = "waterfilled-dual"  # of the schemes that neither search nor learn
REFINED = "+refine"  # after a scheme's name in a study, it stands for `refine=True`

_OWN = r"[\w.]+:[\w.]+"  # a user's own part, as module:name
_AMOUNT = r"(?:@(\d{1,2}(?:\.\d+)?))?"


class PenaltyDual(Solver):
    """Selection and precoding together, by penalty dual decomposition."""

    name = "pdd"

    def choose(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        from raylens.schemes.pdd import pdd

        found = Choice(*pdd(h, problem.rf_chains, problem.noise))
        return refine_designs(h, *found, problem.noise) if refine else found


def scheme(name: str) -> Any:
    """A classical scheme by its name: a `Solver`, with the same `solve` as a trained model.

    Args:
        name: `<selector>-<precoder>`, such as "ia-wmmse", or "pdd". An estimator may come first, as in
            "nomp-greedy-robust". `@` after the estimator scales its threshold, and after the precoder backs
            the SNR off by so many dB: "soft@0.8-mm-wmmse@6". A scheduler may come before the selector, as in
            "sus-greedy-wmmse", and a probing rule before all, as in "even-sbl-greedy-robust". Any part may be
            your own, as `module:name`, and so may the whole scheme.

    Raises:
        InputError: There is no such scheme. The message lists those that exist.
    """
    text = str(name).strip()
    if text.lower() == "pdd":
        return PenaltyDual()
    if re.fullmatch(_OWN, text):
        return _own_scheme(text)
    estimators, selectors = [*ESTIMATORS], [*SELECTORS, *ELIMINATIONS]
    precoders = [*PRECODERS, *PRECODINGS]
    pattern = (
        rf"(?:{_one_of(PROBING_RULES)}-)??"  # a first `module:name` is a rule only if it can be nothing else
        rf"(?:{_one_of(estimators)}{_AMOUNT}-)?(?:{_one_of(SCHEDULERS)}-)?"
        rf"{_one_of(selectors)}-{_one_of(precoders)}{_AMOUNT}"
    )
    match = re.fullmatch(pattern, text, re.IGNORECASE)
    if match is None:
        raise InputError(
            f"unknown scheme {name!r}: write pdd, or <selector>-<precoder> with a selector from "
            f"{', '.join(selectors)} and a precoder from {', '.join(precoders)}; "
            f"an estimator from {', '.join(estimators)} and a scheduler from {', '.join(SCHEDULERS)} "
            f"may come first, and before them a probing rule from {', '.join(PROBING_RULES)}"
        )
    probing, estimator, level, scheduler, selector, precoder, backoff_db = (
        word if ":" in word else word.lower() for word in match.groups("")
    )
    amounts = float(level or 1), float(backoff_db or 0)
    return Scheme(selector, precoder, estimator or "raw", *amounts, scheduler or None, probing or USUAL_RULE)


def _one_of(names: Iterable[str]) -> str:
    return f"({'|'.join([*names, _OWN])})"


def _own_scheme(name: str) -> Solver:
    kind: Any = find("scheme", name, {})
    if not (isinstance(kind, type) and issubclass(kind, Solver)):
        raise InputError(
            f"the scheme {name!r} must be a subclass of raylens.schemes.Solver; "
            f"if it is a selector, add a precoder, as in {name}-wmmse"
        )
    return kind()
