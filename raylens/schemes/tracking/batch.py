"""Following every group of users in a batch of tracks."""

import functools
from collections.abc import Callable

import numpy as np

from raylens.errors import InputError
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.schemes.batches import for_each_chunk
from raylens.schemes.design import Choice
from raylens.schemes.tracking.design import TrackDesign, heard_rates
from raylens.schemes.tracking.follower import Follower


def as_tracks(h: np.ndarray) -> np.ndarray:
    """A view of any tracks that `track` takes, as (samples, frames, subcarriers, beams, users)."""
    if h.ndim not in (3, 4, 5) or not h.size:
        raise InputError(
            "tracks must have the shape (samples, frames, beams, users), (frames, beams, users) or "
            f"(samples, frames, subcarriers, beams, users), not {h.shape}"
        )
    batch = h[None] if h.ndim == 3 else h
    return batch if h.ndim == 5 else batch[:, :, None]


def follow_all(
    h: np.ndarray, problem: Problem, follow: Callable[[Problem], Follower], threaded: bool
) -> TrackDesign:
    """The problem has been checked against the tracks, and has the RF chains that a design will use."""
    tracks, chains = as_tracks(h), problem.rf_chains
    samples, frames, subcarriers, rows, users = tracks.shape
    beams, slots = np.empty((samples, frames, chains), np.int64), np.empty((samples, frames), np.int64)
    precoder = np.empty((samples, frames, subcarriers, chains, users), np.complex128)
    belief = Belief.certain(np.zeros_like(precoder))
    heard = np.zeros((samples, frames, rows), bool)
    probed = np.empty((samples, frames, problem.pilot_slots or 0, chains), np.int64)

    def work(part: slice) -> None:
        n = part.start
        follower = follow(problem.part(n))
        for t, frame in enumerate(tracks[n]):
            try:
                beams[n, t], precoder[n, t] = follower.choose(frame)
            except InputError as error:
                raise InputError(f"at sample {n}, frame {t}: {error}") from error
            heard[n, t, follower.heard.rows], slots[n, t] = True, follower.slots
            for into, values in zip(belief, follower.belief, strict=True):
                if values is not None:
                    into[n, t] = values[0]
            if follower.probed is not None:
                probed[n, t] = follower.probed

    for_each_chunk(work, samples, 1, threaded)
    # The rates are worked out when they are first read, so they get copies.
    seen = np.where(heard[:, :, None, :, None], tracks, 0).reshape(-1, subcarriers, rows, users)
    choice = Choice(np.concatenate(beams), np.concatenate(precoder))
    given = 0 if h.ndim == 3 else slice(None)
    return TrackDesign(
        beams[given],
        precoder[given] if h.ndim == 5 else precoder[given, :, 0],
        functools.partial(
            heard_rates, seen, np.concatenate(heard), problem, choice, (*slots[given].shape, users)
        ),
        probed[given] if problem.pilot_slots else None,
        heard=heard[given],
        slots=slots[given],
        belief=belief.map(lambda part: part[given] if h.ndim == 5 else part[given, :, 0]),
    )
