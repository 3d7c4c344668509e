"""What designs on tracks are worth, in the frames that count and with their pilots paid for."""

import numpy as np

from raylens.channels.sets import TrackSet
from raylens.schemes.tracking.design import TrackDesign


def frame_rates(design: TrackDesign, tracks: TrackSet) -> np.ndarray:
    """On the true channels, (samples, settled frames, users).

    Every scheme is granted the scenario's pilot slots, and pays for any further one in its rates. So
    `Scenario.net` of any scheme's rate is net of all its pilots.
    """
    scenario, settled = tracks.scenario, tracks.scenario.settled
    assert scenario.symbols is not None and scenario.data_share is not None
    rates = tracks.problem.rates(
        tracks.true[:, settled], design.beams[:, settled], design.precoder[:, settled]
    )
    left = design.data_share(scenario.symbols) / (scenario.data_share or 1.0)
    return rates * np.where(design.slots > scenario.slots_of_pilots, left, 1.0)[:, settled, None]


def track_values(rates: np.ndarray, tracks: TrackSet) -> np.ndarray:
    """The objective of each group's mean rates, (samples,). rates: as `frame_rates` gives them."""
    strongest = np.abs(tracks.true[:, tracks.scenario.settled]).max(axis=1)
    return tracks.problem.value(rates.mean(axis=1), strongest)
