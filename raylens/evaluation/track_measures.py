"""How well a scheme follows users: the measures of 3GPP TR 38.843, outage, and recovery from a blockage."""

import numpy as np

from raylens.channels.sets import TrackSet
from raylens.schemes.tracking.batch import as_tracks
from raylens.schemes.tracking.design import TrackDesign

TOP = (1, 3)  # the values of K in the top-K accuracy
OUTAGE_RATE = 1.0  # bit/s/Hz
RETURN_DB = 6.0  # a user's energy rises so far above that of the last few frames when a blockage ends
FRAMES_BEFORE = 3
RECOVERED_DB = 3.0


def track_measures(design: TrackDesign, tracks: TrackSet, rates: np.ndarray) -> dict[str, np.ndarray]:
    """Each is (samples, 2): a sum and a count, so that their ratio over all samples is the measure.

    They cover the settled frames, and leave out a user in those in which no beam reaches them.

    Args:
        design: A scheme's on these tracks.
        tracks: The test tracks.
        rates: The true ones, (samples, settled frames, users).
    """
    scenario, settled = tracks.scenario, tracks.scenario.settled
    energy = np.mean(np.abs(as_tracks(tracks.true)) ** 2, axis=2)
    best, serving = (
        energy.max(axis=2),
        np.take_along_axis(energy, design.beams[..., None], axis=2).max(axis=2),
    )
    loss_db = 10 * np.log10((best + 1e-300) / np.maximum(serving, 1e-10 * best + 1e-300))
    stronger = (energy > serving[:, :, None]).sum(axis=2)[:, settled]
    reached, sweep = best[:, settled] > 0, -(-scenario.antennas // design.beams.shape[2])
    saved = 1 - design.slots[:, settled, None] / sweep
    ended, waited = _recoveries(energy.sum(axis=2), loss_db <= RECOVERED_DB)
    return {f"top_{k}_accuracy": _tally(stronger < k, reached) for k in TOP} | {
        "power_loss_db": _tally(loss_db[:, settled], reached),
        "pilots_saved": _tally(saved, np.ones(saved.shape, bool)),
        "outage": _tally(rates < OUTAGE_RATE, reached),
        "recovery_frames": _tally(waited[:, settled], ended[:, settled]),
    }


def _recoveries(energy: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where a blockage ends, and the frames from each until the user is found or the track is over.

    All are (samples, frames, users).
    """
    ended, waited = np.zeros(found.shape, bool), np.zeros((len(found), found.shape[1] + 1, found.shape[2]))
    for t in reversed(range(1, found.shape[1])):
        ended[:, t] = energy[:, t] > 10 ** (RETURN_DB / 10) * energy[:, max(t - FRAMES_BEFORE, 0) : t].max(
            axis=1
        )
        waited[:, t] = np.where(found[:, t], 0, waited[:, t + 1] + 1)
    return ended, waited[:, :-1]


def _tally(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    return np.stack([(values * counted).sum(axis=(1, 2)), counted.sum(axis=(1, 2))], axis=1).astype(float)
