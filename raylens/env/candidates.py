"""From one channel's belief to the beams that the agent chooses among. The true channel plays no part."""

from typing import NamedTuple, Self

import numpy as np

from raylens.config.settings import Settings
from raylens.kernels.selection.candidates import Shortlist, usual_candidates
from raylens.kernels.selection.further_features import (
    ERROR_FEATURES,
    PLAN_FEATURES,
    error_features,
    plan_features,
)
from raylens.link.belief import Belief, Estimate
from raylens.link.problem import Problem
from raylens.schemes.band import sample_indices, sampled, summed
from raylens.schemes.elimination import at_own_powers, cut, plan, whitened_mean
from raylens.schemes.objectives import kernel_goal
from raylens.schemes.uplink import uplink_plan

NO_FEATURES = np.zeros((0, 0), np.float32)  # stands for further features that are all 0
UPLINK_CANDIDATES = 8  # more than usual: under noise, its exchanges find beams of little leverage


class Candidates(NamedTuple):
    """The candidates of one channel."""

    shortlist: Shortlist
    belief: Belief  # about their rows
    subcarriers: np.ndarray | slice  # those on which beams are chosen
    rows: np.ndarray  # the band as one matrix, whitened and at the plan's powers: (candidates, users)
    water_filled: bool  # whether the usual features should still water-fill those powers
    further: np.ndarray  # the further features, float32 (candidates, `width`), or `NO_FEATURES`
    planned: np.ndarray | bool  # flags those that the plan has chosen; True where there is no plan


def candidate_count(settings: Settings, beams: int, rf_chains: int, noisy: bool = True) -> int:
    """M̄_s for one channel. A set network keeps the trained ratio when it is given more RF chains."""
    if settings.network.kind == "mobilenet":
        beams, rf_chains = min(beams, _most_antennas(settings)), settings.most_chains
    if settings.candidates is not None:
        return min(beams, max(settings.candidates, settings.candidates * rf_chains // settings.most_chains))
    if settings.scenario.moves:
        return min(beams, 3 * rf_chains + 8)
    if settings.env.cut == "energy":
        return min(beams, 3 * rf_chains)
    more = UPLINK_CANDIDATES if plans_by_uplink(settings) and noisy else 0
    return min(beams, usual_candidates(rf_chains) + more)


def plans_by_uplink(settings: Settings) -> bool:
    return settings.env.plan == "uplink" and settings.designs_on_beliefs and settings.has_pilot_noise


def candidate_slots(settings: Settings) -> int:
    """The most candidates that a training episode can have: the size of the action space."""
    return candidate_count(settings, _most_antennas(settings), settings.most_chains)


def _most_antennas(settings: Settings) -> int:
    return max(settings.scenario.antennas, settings.most_chains, *settings.mix.antennas)


class FeatureBlocks(NamedTuple):
    """How many further features a trial's agent sees of a belief's errors, and of a plan for an objective."""

    errors: int
    plan: int

    @classmethod
    def of(cls, settings: Settings) -> Self:
        errors = ERROR_FEATURES if settings.designs_on_beliefs else 0
        return cls(errors, PLAN_FEATURES if settings.has_objective else 0)


class Shortlisting:
    """Finds and describes the candidates, with the blocks of further features that a trial's agent sees."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._errors, self._plan = FeatureBlocks.of(settings)
        self._by_uplink = plans_by_uplink(settings)
        self.width = self._errors + self._plan
        # An agent that has neither seen a band nor learned to follow a plan gets an exact band as one matrix.
        self._sums_bands = settings.most_subcarriers == 1 and bool(self._errors or not self._plan)

    def only_cuts(self, estimate: Estimate, problem: Problem) -> bool:
        """Whether a batch's candidates are just its rows of most leverage, without further features."""
        env = self._settings.env
        idle = not self.width or (env.skip_idle and (not self._plan or problem.plain))
        return idle and estimate.exact and estimate.shape[1] == 1 and env.cut == "leverage"

    def __call__(self, estimate: Estimate, problem: Problem, count: int | None = None) -> Candidates:
        """estimate: one channel's, (subcarriers, beams, users). count: `candidate_count` by default."""
        env, (subcarriers, beams, _) = self._settings.env, estimate.shape
        if self._sums_bands and subcarriers > 1 and estimate.exact:
            estimate, subcarriers = Belief(summed(estimate.mean)[None]), 1
        with_errors = self._errors and not (env.skip_idle and estimate.exact)
        with_plan = self._plan and not (env.skip_idle and problem.plain and subcarriers == 1)
        noisy = problem.pilot_snr_db is not None
        by_uplink = self._by_uplink and noisy and subcarriers == 1
        own_powers = by_uplink or bool(with_plan and (subcarriers == 1 or not problem.plain))

        outline = sampled(estimate.outline)
        count = count or candidate_count(self._settings, beams, problem.rf_chains, noisy)
        listed = cut(at_own_powers(outline, problem) if own_powers else outline, problem, count, env.cut)
        whole = belief = estimate.take(listed.beams)
        indices = sample_indices(belief.mean)
        if not isinstance(indices, slice):
            belief = belief.map(lambda part: part[indices])
        rows = summed(whitened_mean(belief, problem.noise))
        water_filled = env.powers == "water_filled" and not (by_uplink or (env.skip_idle and own_powers))
        if not (with_errors or with_plan):
            return Candidates(listed, whole, indices, rows, water_filled, NO_FEATURES, True)

        further, found = np.zeros((count, self.width), np.float32), None
        planned: np.ndarray | bool = True
        if by_uplink:
            found = uplink_plan(belief, problem)
        elif with_errors:
            found = plan(belief, problem.but(objective="sum_rate", weights=None), water_filled=False)
        if found is not None:
            further[:, : self._errors] = error_features(found.beams, *belief.filled(), problem.noise)
        if found is None or (with_plan and own_powers and not by_uplink):
            found = plan(belief, problem, own_powers)
        if with_plan:
            further[:, self._errors :] = plan_features(found.beams, rows, kernel_goal(problem, rows.shape[1]))
        if with_plan or by_uplink:
            rows, planned = rows * np.sqrt(found.scaling.mean(axis=0)), found.beams.chosen
        return Candidates(listed, whole, indices, rows, water_filled, further, planned)
