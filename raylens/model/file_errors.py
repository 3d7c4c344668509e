"""What solving a file needs beyond `solve_file`, when the file holds estimates and not true channels."""

from collections.abc import Iterator

import numpy as np

from raylens.channels.data import DEFAULT_ANTENNAS, ChannelData
from raylens.channels.file_band import FileBand
from raylens.errors import InputError
from raylens.link.problem import Problem
from raylens.model.model import Model
from raylens.schemes import Scheme, Solver
from raylens.schemes.mixture import TRAINING_USERS, training_samples


def fit_to_file(solver: Solver, true: ChannelData, seen: ChannelData, antennas: int | None) -> None:
    """Fit a scheme's estimator to true channels, which are in the units of the file that will be solved."""
    if not isinstance(solver, Scheme) or solver.estimate is not None:
        raise InputError(
            "--fit is for a scheme with the estimator profile, lmmse or gmm, such as gmm-greedy-robust"
        )
    array = seen.array_for(seen.antennas or antennas or DEFAULT_ANTENNAS)
    users = true.users or min(len(true), TRAINING_USERS)
    rng = np.random.default_rng(0)
    if true.wideband:
        band = FileBand(true)
        h = band.take(band.first.draw_picks(rng, training_samples(users, len(band)), users), array)
    else:
        h = true.draw(rng, training_samples(users, 1), array, users)
    solver.fit(h * (seen.scale(array) / true.scale(array)))


def remarks(solver: Solver, seen: ChannelData, problem: Problem, antennas: int | None) -> Iterator[str]:
    """What the user might otherwise misread in the result."""
    if isinstance(solver, Model) and not (
        problem.plain or "for_objectives" in solver.nested or solver.settings.has_objective
    ):
        yield "This model chooses beams for the plain sum-rate, so only the precoder has your objective."
    if problem.exact:
        return
    yield "The rates are over the file's channels, which hold the error; a real link gets others."
    if isinstance(solver, Model) and not ("under_error" in solver.nested or solver.settings.has_belief):
        yield "This model has no belief about the channel, and takes no account of the error that you state."
    share = problem.pilot_noise * (seen.antennas or antennas or DEFAULT_ANTENNAS)
    if share > 0.1 and not seen.keep_scale:
        yield (
            f"Both SNRs refer to the file's mean user, which makes {share:.0%} of its energy noise. "
            "To refer them to true channels of unit energy, add --keep-scale."
        )
