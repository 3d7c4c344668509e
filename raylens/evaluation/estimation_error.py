"""How far a solver's belief is from the true channel, and what it costs to act on that belief."""

from typing import NamedTuple

import numpy as np

from raylens.channels.sets import ChannelSet
from raylens.evaluation.measures import surviving_rates
from raylens.link.belief import Belief
from raylens.schemes import Solver
from raylens.schemes.batches import CHUNK, as_batch
from raylens.schemes.design import Design

MOST_CHANNELS = 100  # as the estimator has to run once more for each


class BeliefFigures(NamedTuple):
    """For each of the first channels, (samples,)."""

    errors: np.ndarray | None = None  # ‖mean − h‖² / ‖h‖², whose mean is the NMSE
    surviving: np.ndarray | None = None  # see `surviving_rates`


def belief_figures(solver: Solver, channels: ChannelSet, design: Design | None) -> BeliefFigures:
    """`design` is the solver's for these channels, if it has a single one for each.

    A solver that chooses its designs without a pipeline shows no belief. It has no errors, and is taken to
    believe what it sees. So is every solver where the channel is known exactly.
    """
    has_belief = channels.scenario.has_error and type(solver).choose is Solver.choose
    seen, true = (as_batch(h[:MOST_CHANNELS]) for h in (channels.seen, channels.true))
    problem = channels.problem
    problem = problem.but(rf_chains=solver.chains_for(problem, *seen.shape[2:]))
    step, (errors, surviving) = CHUNK if seen.shape[1] == 1 else 1, np.zeros((2, len(seen)))
    for start in range(0, len(seen), step):
        part = slice(start, min(start + step, len(seen)))
        belief = Belief(np.ascontiguousarray(seen[part], np.complex128))
        if has_belief:  # a learned belief is worked out only for the rows that are taken
            estimate = solver.pipeline.pose(belief.mean, problem.part(part)).served.everyone.belief
            belief = estimate.take(np.tile(np.arange(seen.shape[2]), (estimate.shape[0], 1)))
            errors[part] = _energies(belief.mean - true[part])
        if design is not None:
            beams, precoder = design.beams[part], as_batch(design.precoder)[part]
            rows = Belief(true[part]).take(beams).mean
            surviving[part] = surviving_rates(belief.take(beams), rows, precoder, problem.noise)
    figures = BeliefFigures(surviving=None if design is None else surviving)
    if not has_belief:
        return figures
    energies = _energies(true)
    return figures._replace(errors=errors[energies > 0] / energies[energies > 0])


def _energies(h: np.ndarray) -> np.ndarray:
    return (np.abs(h) ** 2).sum(axis=(1, 2, 3))
