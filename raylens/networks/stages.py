"""A trial's pipeline but for the stage `select`, which is left to an agent or a Q-network."""

from dataclasses import dataclass

import numpy as np

from raylens.config.settings import Settings
from raylens.kernels.linalg import gram, take_rows
from raylens.kernels.precoding.duality import downlink_precoder
from raylens.kernels.precoding.unfolded import unfolded_powers
from raylens.kernels.refinement.search import refine
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.networks.compiled_belief import CompiledBelief
from raylens.networks.measurement import LearnedEstimator
from raylens.networks.own_stages import OwnStages, RobustSteps
from raylens.networks.precoders import CompiledUnfolded, ReadyPrecoder
from raylens.plugins import find
from raylens.schemes.design import Choice
from raylens.schemes.pipeline import Pipeline, as_given
from raylens.schemes.precoding import Precoding
from raylens.schemes.probing.rules import PROBING_RULES
from raylens.schemes.probing.sbl import FLAT
from raylens.schemes.probing.stage import Probing
from raylens.schemes.refinement import Refinement, places
from raylens.schemes.scheduling import Served
from raylens.schemes.selection import Selection


@dataclass(frozen=True)
class LearnedPrecoding(Precoding):
    """The learned layers are for the plain sum-rate. Where they do not apply, the classical precoder does.

    Attributes:
        on_rows: For exact rows on one subcarrier.
        on_belief: For a belief.
    """

    on_rows: ReadyPrecoder | None
    on_belief: CompiledBelief | RobustSteps | None

    @property
    def heeds_errors(self) -> bool:  # type: ignore[override]
        return self.on_belief is not None

    def __call__(self, selected: Belief, problem: Problem) -> np.ndarray:
        shape, noise = selected.mean.shape, problem.noise
        if problem.plain and self.on_belief is not None and not selected.exact:
            each = selected.map(lambda part: part.reshape(-1, *shape[2:])).samples()
            return np.array([self.on_belief.precode_belief(one, noise) for one in each]).reshape(shape)
        if problem.plain and self.on_rows is not None and shape[1] == 1:
            return self.on_rows.precode(selected.mean[:, 0], noise)[:, None]
        return super().__call__(selected, problem)


@dataclass(frozen=True)
class OwnPrecoding(LearnedPrecoding):
    """A user's precoder makes every design, on any band and under any objective.

    `on_rows` is only the env's fast path, and `on_belief` says whether a search should heed errors.
    """

    stages: OwnStages

    def __call__(self, selected: Belief, problem: Problem) -> np.ndarray:
        return self.stages.precode_rows(selected, problem)


@dataclass(frozen=True)
class LearnedRefinement(Refinement):
    """The fast path starts from the unfolded precoder's own powers, and keeps to the candidates at hand."""

    precoding: LearnedPrecoding

    @property
    def has_fast_path(self) -> bool:
        return self.precoding.on_rows is not None

    def in_one_kernel(self, served: Served, selection: Selection, precoder: np.ndarray) -> Choice:
        unfolded, beams = self.precoding.on_rows, selection.beams.copy()
        if not isinstance(unfolded, CompiledUnfolded) or selection.candidates is None:
            return super().in_one_kernel(served, selection, precoder)
        precoder = np.empty_like(precoder)
        for n, (h, candidates) in enumerate(zip(served.belief.mean[:, 0], selection.candidates, strict=True)):
            scaled, chosen = (
                take_rows(h, candidates, served.problem.noise**-0.5),
                places(beams[n], candidates),
            )
            uplink = refine(scaled, chosen, unfolded_powers(gram(scaled[chosen]), unfolded.weights).powers)
            beams[n], precoder[n] = candidates[chosen], downlink_precoder(scaled[chosen], *uplink)
        return Choice(beams, precoder)


def open_pipeline(settings: Settings, precoder: ReadyPrecoder | None) -> Pipeline:
    """The learned parts that the settings call for. Where weights are missing, a classical twin stands in."""
    if isinstance(precoder, OwnStages):
        return _own_pipeline(settings, precoder)
    network = precoder if settings.has_belief and isinstance(precoder, CompiledBelief) else None
    on_rows = precoder if settings.env.skip_idle or not settings.has_objective else None
    precoding = LearnedPrecoding(on_rows, network)
    return Pipeline(
        probe=probing_of(settings, precoder),
        estimate=LearnedEstimator(settings, network) if settings.has_belief else as_given,
        precode=precoding,
        refine=LearnedRefinement(precoding),
    )


def probing_of(settings: Settings, precoder: ReadyPrecoder | None) -> Probing:
    """A belief that has not learned from few rows leaves them to SBL. That also steers for a user's own."""
    learned = precoder.directions if isinstance(precoder, CompiledBelief | OwnStages) else None
    rule = find("probing rule", settings.probing.kind, PROBING_RULES)
    return Probing(rule, learned or FLAT, concludes=not settings.has_own_estimator)


def _own_pipeline(settings: Settings, stages: OwnStages) -> Pipeline:
    heeds_errors = settings.has_belief and settings.precoder.kind != "wmmse"
    on_belief = RobustSteps(settings.precoder.layers) if heeds_errors else None
    precoding = LearnedPrecoding(None, on_belief)
    if settings.learns_on_rows:
        precoding = OwnPrecoding(None if settings.in_hindsight else stages, on_belief, stages)
    return Pipeline(
        probe=probing_of(settings, stages),
        estimate=LearnedEstimator(settings, stages.belief) if stages.belief else stages.estimate,
        precode=precoding,
        refine=Refinement(precoding),
    )
