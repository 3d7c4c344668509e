"""The tuned chains: the best estimator, selector and back-off, chosen on validation channels."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raylens.channels.sets import ChannelSet
from raylens.link.belief import Belief
from raylens.schemes.chain import BACKWARD, ROBUST, Chain
from raylens.schemes.estimators import with_angular_error
from raylens.schemes.solver import Choice

TUNED, TUNED_ROBUST, TUNED_SEARCH = "tuned", "tuned-robust", "tuned-search"
TUNED_NAMES = (TUNED, TUNED_ROBUST, TUNED_SEARCH)
LEVELS = {
    "nomp": (1.0, 0.75, 1.3, 1.7),
    "soft": (1.0, 0.5, 0.75, 1.3),
    "gmm": (1.0, 0.5, 2.0, 4.0),
    "lmmse": (1.0,),
    "raw": (1.0,),
}
BACKOFFS_DB = (0, 1.5, 3, 6, 9, 12, 15, 18, 21, 24, 30, 36)


class _Point(NamedTuple):
    estimator: str
    level: float
    selector: str
    backoff_db: float


def tune(
    name: str, validation: ChannelSet, training: np.ndarray, estimators: Sequence[str] = tuple(LEVELS)
) -> Chain:
    """The chain with the best mean on the true validation channels.

    Every estimator gets its own best back-off. The best, and the second if it is within 5%, go on to every
    selector, every level and the back-off again, in turn, until nothing changes.

    Args:
        name: "tuned" precodes with plain WMMSE, and "tuned-robust" with robust WMMSE. "tuned-search" is the
            latter with `swap` as its selector.
        validation: The channels to choose on.
        training: True channels for the estimators that are fitted, (samples, beams, users).
        estimators: Those to choose from. Without pilot noise they are all the same.
    """
    problem, precoder = validation.problem, "wmmse" if name == TUNED else ROBUST
    selectors = ("greedy", "mm", "ia", "ms", *[BACKWARD] * (name != TUNED))

    @functools.cache
    def estimated(estimator: str, level: float) -> tuple[Chain, Belief]:
        first = Chain("greedy", "wmmse", estimator, level).fit(training)
        belief = first.believe(validation.seen, problem)
        return first, belief if name == TUNED else with_angular_error(belief, problem)

    def chain(point: _Point) -> Chain:
        built = Chain(point.selector, precoder, point.estimator, point.level, point.backoff_db)
        built.estimate = estimated(point.estimator, point.level)[0].estimate
        return built

    @functools.cache
    def value(point: _Point) -> float:
        if problem.plain and not problem.schedule:  # the estimate can be used again
            choice = chain(point).choose_for(estimated(point.estimator, point.level)[1], problem)
        else:
            design = chain(point).solve_problem(validation.seen, problem)
            choice = Choice(design.beams, design.precoder)
        return float(problem.value(problem.rates(validation.true, *choice)).mean())

    def backed_off(point: _Point) -> _Point:
        """The rate has one peak along the back-off, so climbing finds it."""
        at = BACKOFFS_DB.index(point.backoff_db)
        best = max((point._replace(backoff_db=db) for db in BACKOFFS_DB[max(at - 1, 0) : at + 2]), key=value)
        return backed_off(best) if value(best) > value(point) else point

    def settled(point: _Point) -> _Point:
        best = max((point._replace(selector=selector) for selector in selectors), key=value)
        best = backed_off(max((best._replace(level=level) for level in LEVELS[best.estimator]), key=value))
        return settled(best) if value(best) > value(point) else point

    starts: list[_Point] = []
    for estimator in estimators if problem.pilot_noise else ["raw"]:
        starts.append(backed_off(_Point(estimator, 1.0, "greedy", starts[-1].backoff_db if starts else 3)))
    finalists = sorted(starts, key=value)[-2:]
    close = [point for point in finalists if value(point) >= 0.95 * value(finalists[-1])]
    best = max(map(settled, close), key=value)
    return chain(best._replace(selector="swap") if name == TUNED_SEARCH else best)
