"""Fitting a scheme's estimator to a file of true channels, for `raylens solve --fit`."""

import numpy as np

from raylens.channels.data import DEFAULT_ANTENNAS, ChannelData
from raylens.channels.file_band import FileBand
from raylens.errors import InputError
from raylens.schemes import Scheme, Solver
from raylens.schemes.mixture import TRAINING_USERS, training_samples


def fit_to_file(solver: Solver, true: ChannelData, seen: ChannelData, antennas: int | None) -> None:
    """Fit a scheme's estimator to true channels, which are in the units of the file that will be solved."""
    if not isinstance(solver, Scheme) or not solver.learns_site:
        raise InputError("--fit is for a scheme whose estimator learns a site, such as gmm-greedy-robust")
    array = seen.array_for(seen.antennas or antennas or DEFAULT_ANTENNAS)
    users = true.users or min(len(true), TRAINING_USERS)
    rng = np.random.default_rng(0)
    if true.wideband:
        band = FileBand(true)
        h = band.take(band.first.draw_picks(rng, training_samples(users, len(band)), users), array)
    else:
        h = true.draw(rng, training_samples(users, 1), array, users)
    solver.fit(h * (seen.scale(array) / true.scale(array)))
