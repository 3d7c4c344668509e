"""What the training of a user's own precoder needs of a finished episode."""

from typing import NamedTuple

import numpy as np

from raylens.env.episodes import Episodes
from raylens.link.objective import OBJECTIVES


class ChosenRows(NamedTuple):
    """An episode's chosen rows, (subcarriers, rf_chains, users), and what a precoder should do on them."""

    believed: np.ndarray
    true: np.ndarray
    noise: float
    objective: str
    weights: np.ndarray  # (users,), with a mean of 1


def chosen_rows(episodes: Episodes, which: np.ndarray) -> list[ChosenRows]:
    """Of the episodes that are flagged in `which`, without padding."""
    found, flags = [], episodes.exists & ~episodes.free
    for n in np.flatnonzero(which):
        own = (slice(episodes.subcarriers[n]), flags[n], slice(episodes.users[n]))
        weights = episodes.weights[n, : episodes.users[n]]
        rows = episodes.means[n][own], episodes.truths[n][own]
        objective = OBJECTIVES[episodes.objectives[n]]
        found.append(ChosenRows(*rows, float(episodes.noise[n]), objective, weights / weights.mean()))
    return found
