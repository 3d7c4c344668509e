"""The tuned schemes: the best estimator, selector and back-off, chosen on validation channels."""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from raylens.channels.sets import ChannelSet
from raylens.link.belief import Estimate
from raylens.link.problem import Problem
from raylens.schemes.classical import Scheme
from raylens.schemes.estimation import Classical
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.probing.heard import Inference, Sounding
from raylens.schemes.probing.rules import PROBING_RULES, USUAL_RULE

TUNED, TUNED_ROBUST, TUNED_SEARCH = "tuned", "tuned-robust", "tuned-search"
TUNED_NAMES = (TUNED, TUNED_ROBUST, TUNED_SEARCH)
CONTENDERS = ("ep", "shift", "gmm", "nomp", "shared")  # no other estimator has been seen to beat them all
LEVELS = {
    "ep": (1.0, 0.5),
    "shift": (1.0, 2.0),
    "nomp": (1.0, 0.75, 1.3, 1.7),
    "soft": (1.0, 0.5, 0.75, 1.3),
    "gmm": (1.0, 0.5, 2.0, 4.0),
    "shared": (1.0, 0.5, 0.25, 1.5),
    "wiener": (1.0, 0.5, 1.5, 2.0),
    "sbl": (1.0, 0.5, 1.5, 2.0),
    "profile": (1.0, 0.5, 1.5, 2.0),
}
FROM_SOME_ROWS = (
    "ep",
    "shift",
    "sbl",
    "profile",
    "nomp",
    "gmm",
    "lmmse",
)  # the others leave unheard rows at 0
FOR_BANDS = ("shared", "wiener")  # on one subcarrier, these have nothing that `nomp` and `soft` lack
CALIBRATED = ("ep", "shift")  # their variances are about right, so `robust` seldom needs a back-off
PLAIN_SELECTORS, ROBUST_SELECTORS = ("greedy", "mm", "ia", "ms"), ("uplink", "backward", "greedy")
BACKOFFS_DB = (0, 1.5, 3, 6, 9, 12, 15, 18, 21, 24, 30, 36)
FEWEST_TO_JUDGE = 20  # validation channels, below which even a large gain cannot be told from chance


class _Point(NamedTuple):
    estimator: str
    level: float
    selector: str
    backoff_db: float
    probing: str = USUAL_RULE


class _Remembered(Classical):
    """The stages up to `estimate`, which work on each chunk of the validation channels only once."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._soundings: dict[bytes, Sounding] = {}
        self._beliefs: dict[int, Estimate] = {}

    def probe(self, h: np.ndarray, problem: Problem, infer: Inference, prior: None) -> Sounding:
        key = hashlib.sha1(h.data, usedforsecurity=False).digest()
        if key not in self._soundings:
            heard = self._pipeline.probe(h, problem, self._pipeline.estimate.posterior, prior)
            self._beliefs[id(heard)] = self._pipeline.estimate(heard)
            self._soundings[key] = heard
        return self._soundings[key]

    def __call__(self, heard: Sounding, prior: np.ndarray | None = None) -> Estimate:
        return self._beliefs[id(heard)]


@dataclass(frozen=True)
class _Site:
    """Training channels as a key."""

    digest: bytes
    shape: tuple[int, ...]
    channels: np.ndarray = field(compare=False)


@functools.lru_cache(maxsize=16)
def _fitted(estimator: str, level: float, site: _Site) -> Classical:
    """A study tunes several schemes at several errors, all on the same training channels."""
    return cast(Classical, Scheme("greedy", "robust", estimator, level).fit(site.channels).pipeline.estimate)


def tune(
    name: str, validation: ChannelSet, training: np.ndarray, estimators: Sequence[str] = CONTENDERS
) -> Scheme:
    """The scheme with the best mean on the true validation channels.

    Every estimator gets its own best back-off. The best, and the second if it is within 3%, go on to every
    probing rule, every selector, every level and the back-off again, in turn, until nothing changes.
    Where `ep` or `shift` wins before `robust`, it keeps its usual settings unless others are clearly better.

    Args:
        name: "tuned" precodes with plain WMMSE, and "tuned-robust" with robust WMMSE. "tuned-search" is the
            latter with `swap` as its selector.
        validation: The channels to choose on.
        training: True channels for the estimators that are fitted, (samples, beams, users) or with
            subcarriers.
        estimators: Those to choose from. Without pilot noise they are all the same.
    """
    problem, precoder = validation.problem, "wmmse" if name == TUNED else "robust"
    selectors = PLAIN_SELECTORS if name == TUNED else ROBUST_SELECTORS
    estimators = [one for one in estimators if validation.seen.ndim == 4 or one not in FOR_BANDS]
    rules = [USUAL_RULE]
    if not problem.hears_all(validation.seen.shape[-2]):
        estimators = [one for one in estimators if one in FROM_SOME_ROWS] or estimators
        rules = [*PROBING_RULES]

    training = np.asarray(training)
    site = _Site(hashlib.sha1(training.tobytes(), usedforsecurity=False).digest(), training.shape, training)

    @functools.cache
    def fitted(estimator: str, level: float) -> Classical:
        return replace(_fitted(estimator, level, site), heeds_errors=name != TUNED)

    def built(point: _Point) -> Scheme:
        estimator, level, selector, backoff_db, probing = point
        scheme = Scheme(selector, precoder, estimator, level, backoff_db, probing=probing)
        scheme.pipeline = replace(scheme.pipeline, estimate=fitted(estimator, level))
        return scheme

    @functools.cache
    def first_stages(estimator: str, level: float, probing: str) -> dict[str, Any]:
        stages = _Remembered(built(_Point(estimator, level, "greedy", 0, probing)).pipeline)
        return {"probe": stages.probe, "estimate": stages}

    @functools.cache
    def values(point: _Point) -> np.ndarray:
        scheme = built(point)
        scheme.pipeline = replace(
            scheme.pipeline, **first_stages(point.estimator, point.level, point.probing)
        )
        design = scheme.solve_problem(validation.seen, problem)
        rates = problem.rates(validation.true, design.beams, design.precoder)
        return problem.value(rates, validation.true)

    def value(point: _Point) -> float:
        return float(values(point).mean())

    def backed_off(point: _Point) -> _Point:
        """The rate has one peak along the back-off, so climbing finds it."""
        at = BACKOFFS_DB.index(point.backoff_db)
        best = max((point._replace(backoff_db=db) for db in BACKOFFS_DB[max(at - 1, 0) : at + 2]), key=value)
        return backed_off(best) if value(best) > value(point) else point

    def settled(point: _Point) -> _Point:
        best = max((point._replace(probing=rule) for rule in rules), key=value)
        best = max((best._replace(selector=selector) for selector in selectors), key=value)
        levels = LEVELS.get(best.estimator, (1.0,))
        best = backed_off(max((best._replace(level=level) for level in levels), key=value))
        return settled(best) if value(best) > value(point) else point

    starts: list[_Point] = []
    for estimator in estimators if problem.pilot_noise else ["raw"]:
        backoff_db = starts[-1].backoff_db if starts else 3
        starts.append(backed_off(_Point(estimator, 1.0, selectors[0], backoff_db)))
    finalists = sorted(starts, key=value)[-2:]
    close = [point for point in finalists if value(point) >= 0.97 * value(finalists[-1])]
    best = max(map(settled, close), key=value)
    usual = _Point(best.estimator, 1.0, selectors[0], 0, best.probing)
    if name != TUNED and best.estimator in CALIBRATED and _is_chance(values(best) - values(usual)):
        best = usual
    return built(best._replace(selector="swap") if name == TUNED_SEARCH else best)


def _is_chance(gains: np.ndarray) -> bool:
    """Whether a mean gain is below two standard errors, which the best of many trials easily shows."""
    return len(gains) >= FEWEST_TO_JUDGE and bool(gains.mean() < 2 * gains.std(ddof=1) / np.sqrt(len(gains)))
