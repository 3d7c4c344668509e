"""From a roughly known channel to what the agent and the precoder work on. The true channel never enters."""

from typing import NamedTuple

import numpy as np

from raylens.kernels.candidates import Shortlist, shortlist
from raylens.kernels.evidence import Evidence, gather_evidence
from raylens.kernels.features import LIMIT
from raylens.kernels.robust_selection import eliminate_robustly, whitened
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.networks.compiled_belief import CompiledBelief
from raylens.schemes.estimators import nomp, paths_of, with_angular_error

# What the agent sees of the belief, after the features of `raylens.kernels.features`. Rates are in nats.
OUTLOOK_NAMES = (
    "1: the beam remains in a backward elimination that heeds the error directions",
    "loss in that rate when it was dropped, over 4",
    "1: the beam is chosen after exchanges",
    "what its absence from those would lose, or its presence gain, over 4",
    "the same through tanh, which tells small values apart",
    "interference from the variances, over noise",
    "interference from the other users' error directions, over noise",
    "the error direction's share of the main user's energy in the beam",
    "the variance's share of it",
)


class Candidates(NamedTuple):
    """The candidates of one channel under a belief."""

    shortlist: Shortlist
    evidence: Evidence
    belief: Belief
    rows: np.ndarray  # the belief's mean, each beam weakened by its interference: (candidates, users)
    outlook: np.ndarray  # float32 (candidates, len(OUTLOOK_NAMES))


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
    outlook = _outlook(belief, columns, problem)
    return Candidates(listed, evidence, belief, np.ascontiguousarray(columns[:, :users]), outlook)


def _outlook(belief: Belief, columns: np.ndarray, problem: Problem) -> np.ndarray:
    found = eliminate_robustly(columns, problem.rf_chains, problem.noise)
    energies = np.stack([np.abs(belief.mean) ** 2, np.abs(belief.direction) ** 2, belief.variance])
    main = energies[:, np.arange(len(columns)), energies[0].argmax(axis=1)]
    others = np.log1p(np.maximum(energies.sum(axis=2) - main, 0) / (energies.shape[2] * problem.noise)) / 4
    shares = main / (main.sum(axis=0) + 1e-300)
    features = [found.remains, found.drop_loss / 4, found.chosen, found.worth / 4, np.tanh(2 * found.worth)]
    return np.stack([*features, others[2], others[1], *shares[1:]], axis=1, dtype=np.float32).clip(
        -LIMIT, LIMIT
    )
