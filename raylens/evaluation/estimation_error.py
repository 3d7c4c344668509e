"""How far a solver's belief is from the true channel."""

import numpy as np

from raylens.channels.sets import ChannelSet
from raylens.schemes import Solver
from raylens.schemes.batches import CHUNK, as_batch

MOST_CHANNELS = 100  # as the estimator has to run once more for each


def normalised_errors(solver: Solver, channels: ChannelSet) -> np.ndarray | None:
    """‖mean − h‖² / ‖h‖² of the belief about each of the first channels, (samples,). Their mean is the NMSE.

    None for a solver that chooses its designs without a pipeline, and so shows no belief.
    """
    if type(solver).choose is not Solver.choose:
        return None
    seen, true = (as_batch(h[:MOST_CHANNELS]) for h in (channels.seen, channels.true))
    problem = channels.problem
    problem = problem.but(rf_chains=solver.chains_for(problem, *seen.shape[2:]))
    step, errors = CHUNK if seen.shape[1] == 1 else 1, np.empty(len(seen))
    for start in range(0, len(seen), step):
        part = slice(start, min(start + step, len(seen)))
        posed = solver.pipeline.pose(np.ascontiguousarray(seen[part], np.complex128), problem.part(part))
        belief = posed.served.everyone.belief  # a learned one is worked out only for the rows that are taken
        every_beam = np.tile(np.arange(seen.shape[2]), (belief.shape[0], 1))
        errors[part] = _energies(belief.take(every_beam).mean - true[part])
    energies = _energies(true)
    return errors[energies > 0] / energies[energies > 0]


def _energies(h: np.ndarray) -> np.ndarray:
    return (np.abs(h) ** 2).sum(axis=(1, 2, 3))
