"""From the seen channel and the problem to what the agent and the precoder work on. Never the true one."""

from typing import NamedTuple

import numpy as np

from raylens.config.settings import Settings
from raylens.kernels.candidates import Shortlist, shortlist
from raylens.kernels.evidence import Evidence, gather_evidence
from raylens.kernels.objective_selection import describe_plan, plan_beams
from raylens.kernels.outlook import describe_outlook
from raylens.kernels.robust_selection import whitened
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.networks.compiled_belief import CompiledBelief
from raylens.schemes.band import plan_for_band, sampled, summed
from raylens.schemes.estimators import nomp, paths_of, with_angular_error
from raylens.schemes.objectives import aim, best_precoder, emphasised


class Candidates(NamedTuple):
    """The candidates of one channel."""

    shortlist: Shortlist
    evidence: Evidence | None  # only under a belief
    belief: Belief
    rows: np.ndarray  # the belief's mean, each beam weakened by its interference: (candidates, users)
    outlook: np.ndarray  # the further features, float32 (candidates, OUTLOOK or PLAN or both)


def cut(h: np.ndarray, noise: float, count: int, rule: str) -> Shortlist:
    """The candidates among the rows of h. Here `leverage` is that of the candidates alone."""
    beams, leverage, full_errors = shortlist(h, noise, count)
    if rule == "energy":
        beams = np.argsort(-(h.real**2 + h.imag**2).sum(axis=1), kind="stable")[:count]
    return Shortlist(beams, leverage[beams], full_errors)


def candidates_for(
    settings: Settings, h: np.ndarray, problem: Problem, count: int, network: CompiledBelief | None
) -> Candidates:
    """With a belief, an objective, both or neither, as the settings say. h: the seen channel or band."""
    rule, aimed, noise = settings.env.cut, settings.has_objective, problem.noise
    if h.ndim == 3:
        return _band_candidates(h, problem, count)
    if settings.has_belief:
        found = believed_candidates(h, problem, count, rule, network, aimed)
    else:
        listed = cut(emphasised(h, problem) if aimed else h, noise, count, rule)
        rows = h[listed.beams]
        found = Candidates(listed, None, Belief.certain(rows), rows, np.zeros((count, 0), np.float32))
    if not aimed:
        return found
    target = aim(problem, h.shape[1])
    plan, powers = plan_beams(whitened(*found.belief, noise), problem.rf_chains, *target, noise)
    outlook = np.hstack([found.outlook, describe_plan(plan, found.rows, *target)])
    return found._replace(rows=found.rows * np.sqrt(powers), outlook=outlook)


def _band_candidates(h: np.ndarray, problem: Problem, count: int) -> Candidates:
    """The usual features describe the band's summed energy, and the plan's the band itself."""
    listed, plan = plan_for_band(some := sampled(h), problem, count)
    rows = summed(some.take(listed.beams, axis=1))
    return Candidates(
        listed, None, Belief.certain(rows), rows, describe_plan(plan, rows, *aim(problem, h.shape[2]))
    )


def precode_for(selected: Belief, problem: Problem, network: CompiledBelief | None) -> np.ndarray:
    """A belief's own layers are for the plain sum-rate. Any other objective gets its classical precoder."""
    if network and problem.plain:
        return network.precode_belief(selected, problem.noise)
    return best_precoder(selected, problem)


def believed_candidates(
    h: np.ndarray,
    problem: Problem,
    count: int,
    rule: str,
    network: CompiledBelief | None,
    aimed: bool = False,
) -> Candidates:
    """Cut the beams by NOMP's estimate, and form the belief about those that remain.

    h: the seen channel, (beams, users). Without a network, the belief is the classical one.
    """
    noise, users, paths = problem.noise, h.shape[1], paths_of(h, problem.pilot_noise)
    # Where NOMP has found too little, the seen channel decides which beams are worth a look.
    estimate = paths.fit + 0.1 * (h - paths.fit) if problem.pilot_noise else h
    listed = cut(emphasised(estimate, problem) if aimed else estimate, noise, count, rule)
    evidence = gather_evidence(h, paths, listed.beams, problem.pilot_noise, problem.beam_shift, noise)
    if network is None:
        belief = with_angular_error(nomp(h[None], problem), problem).samples()[0].take(listed.beams)
    else:
        belief = network.believe(evidence)
    columns = whitened(*belief, noise)
    outlook = describe_outlook(*belief, columns, problem.rf_chains, noise)
    return Candidates(listed, evidence, belief, np.ascontiguousarray(columns[:, :users]), outlook)
