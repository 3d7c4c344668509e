"""From a roughly known channel to what the agent and the precoder work on. The true channel never enters."""

from typing import NamedTuple

import numpy as np

from raylens.kernels.candidates import Shortlist, shortlist
from raylens.kernels.evidence import Evidence, gather_evidence
from raylens.kernels.outlook import describe_outlook
from raylens.kernels.robust_selection import whitened
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.networks.compiled_belief import CompiledBelief
from raylens.schemes.estimators import nomp, paths_of, with_angular_error


class Candidates(NamedTuple):
    """The candidates of one channel under a belief."""

    shortlist: Shortlist
    evidence: Evidence
    belief: Belief
    rows: np.ndarray  # the belief's mean, each beam weakened by its interference: (candidates, users)
    outlook: np.ndarray  # float32 (candidates, OUTLOOK)


def cut(h: np.ndarray, noise: float, count: int, rule: str) -> Shortlist:
    """The candidates among the rows of h. Here `leverage` is that of the candidates alone."""
    beams, leverage, full_errors = shortlist(h, noise, count)
    if rule == "energy":
        beams = np.argsort(-(h.real**2 + h.imag**2).sum(axis=1), kind="stable")[:count]
    return Shortlist(beams, leverage[beams], full_errors)


def believed_candidates(
    h: np.ndarray, problem: Problem, count: int, rule: str, network: CompiledBelief | None
) -> Candidates:
    """Cut the beams by NOMP's estimate, and form the belief about those that remain.

    h: the seen channel, (beams, users). Without a network, the belief is the classical one.
    """
    noise, users, paths = problem.noise, h.shape[1], paths_of(h, problem.pilot_noise)
    # Where NOMP has found too little, the seen channel decides which beams are worth a look.
    listed = cut(paths.fit + 0.1 * (h - paths.fit) if problem.pilot_noise else h, noise, count, rule)
    evidence = gather_evidence(h, paths, listed.beams, problem.pilot_noise, problem.beam_shift, noise)
    if network is None:
        belief = with_angular_error(nomp(h[None], problem), problem).samples()[0].take(listed.beams)
    else:
        belief = network.believe(evidence)
    columns = whitened(*belief, noise)
    outlook = describe_outlook(*belief, columns, problem.rf_chains, noise)
    return Candidates(listed, evidence, belief, np.ascontiguousarray(columns[:, :users]), outlook)
