"""A trial's pipeline: its learned parts, and a classical part in every other stage."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from raylens.config.settings import CLASSICAL_PRECODERS, Settings
from raylens.link.belief import Belief, Estimate
from raylens.link.problem import Problem
from raylens.parts.classical import NamedEstimator, classical_tracking, named_precoding, named_rule
from raylens.parts.part import LearnedPart, Weights
from raylens.parts.precoding import PlainWmmse, RobustOnBeliefs, few_robust_steps
from raylens.parts.tracker import BONUS, LearnedTracker
from raylens.plugins import find
from raylens.schemes.classical import ESTIMATORS
from raylens.schemes.estimation import Estimator
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.precoders import robust
from raylens.schemes.precoding import DUAL, ROBUST, Precoding
from raylens.schemes.probing.rules import PROBING_RULES
from raylens.schemes.probing.stage import Probing
from raylens.schemes.refinement import Refinement
from raylens.schemes.scheduling import Scheduling
from raylens.schemes.selection import ByRule
from raylens.schemes.tracking.aged import Aged

_DENOISER = ESTIMATORS["ep"]


class _OnSeenRows(Estimator):
    """For networks that were trained on a rough channel as it is seen. SBL fills in the unheard rows."""

    infers_unheard = True


class _ClassicalUnderNoise(_OnSeenRows):
    """For networks that have only met exact channels, and would take the pilots' noise for paths."""

    def from_rows(self, h: np.ndarray, problem: Problem, prior: np.ndarray | None) -> Estimate:
        return _DENOISER.from_rows(h, problem, prior) if problem.pilot_noise else Belief(h)


def open_pipeline(
    settings: Settings, parts: Mapping[str, LearnedPart], site: Weights, wmmse: type[PlainWmmse] = PlainWmmse
) -> Pipeline:
    """Where one of the trial's learned parts is not among `parts`, its classical twin stands in.

    `site` is what a classical estimator is fitted to; see `site_of`.
    """
    precoding = _classical_precoding(settings)
    pipeline = Pipeline(
        probe=Probing(find("probing rule", settings.probing.kind, PROBING_RULES)),
        estimate=_classical_estimator(settings, site),
        schedule=Scheduling(denoised=True, heeds_errors=True),
        precode=precoding,
        refine=Refinement(precoding if precoding.heeds_errors else DUAL),
    )
    has_precoder = "precode" in parts or settings.precoder.kind in CLASSICAL_PRECODERS
    if settings.has_plain_episodes and not settings.designs_on_beliefs and not has_precoder:
        pipeline = wmmse().placed_in(pipeline)
    for part in parts.values():
        pipeline = part.placed_in(pipeline)
    if settings.has_dqn:
        return pipeline
    return replace(pipeline, select=ByRule(named_rule(settings.selector.kind), pipeline.precode))


def on_tracks(pipeline: Pipeline, settings: Settings, site: Weights) -> Pipeline:
    """A trial's pipeline for users who move. Its rule stands in for a Q-network."""
    velocity, _ = classical_tracking(site, settings.tracker.glance)
    track, rule = pipeline.track, rule_on_tracks(pipeline, site)
    if isinstance(track, LearnedTracker):
        track = functools.partial(track, velocity)
    pipeline = replace(pipeline, track=track or velocity.new_tracker)
    if settings.estimator.kind in ("belief", "velocity"):
        pipeline = replace(pipeline, estimate=velocity)
    if not settings.scenario.moves and settings.precoder.kind in ("unfolded", "inverse_free"):
        pipeline = replace(pipeline, precode=ROBUST, refine=Refinement(ROBUST))
    if settings.selector.kind in ("dqn", "aged"):
        pipeline = replace(pipeline, select=ByRule(rule, pipeline.precode))
    return pipeline


def rule_on_tracks(pipeline: Pipeline, site: Weights) -> Aged:
    """`aged`, with the bonus that suits the tracker in a trial's pipeline."""
    return Aged(BONUS) if isinstance(pipeline.track, LearnedTracker) else classical_tracking(site)[1]


def _classical_estimator(settings: Settings, site: Weights) -> Estimator:
    if settings.estimator.kind in ESTIMATORS:
        return NamedEstimator(settings.estimator.kind, site)
    if settings.designs_on_beliefs:
        return _DENOISER
    return _OnSeenRows() if settings.has_error else _ClassicalUnderNoise()


def _classical_precoding(settings: Settings) -> Precoding:
    if settings.precoder.kind in CLASSICAL_PRECODERS:
        return named_precoding(settings.precoder.kind)
    if settings.designs_on_beliefs and settings.precoder.kind != "wmmse":
        if settings.scenario.moves:
            return ROBUST
        return RobustOnBeliefs(functools.partial(few_robust_steps, settings.precoder.layers))
    return DUAL if settings.has_error else RobustOnBeliefs(robust)
