"""Playing the env's episodes on a batch of beliefs, without exploration and without pay."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raylens.config.settings import Settings
from raylens.env.candidates import candidate_count
from raylens.env.frames import FrameSelection
from raylens.env.observations import Observation, observe, observe_frames
from raylens.env.selections import Selections
from raylens.link.belief import Estimate
from raylens.link.problem import Problem

Scores = Callable[[Observation], np.ndarray]  # of each candidate, (samples, candidates)


class Played(NamedTuple):
    """Where the agent's first choice is a beam that it already has, the best free one is taken."""

    beams: np.ndarray  # (samples, rf_chains)
    candidates: np.ndarray  # (samples, candidates)
    repeat_share: float  # of the steps at which that happened


def act(settings: Settings, scores: Scores, slots: int | None, selection: FrameSelection) -> int:
    """On a track, the free candidate of the highest score."""
    [values] = scores(observe_frames(settings, [selection], slots or len(selection.free)))
    free = np.flatnonzero(selection.free)
    return int(free[np.nan_to_num(values[free]).argmax()])


def play(
    settings: Settings, scores: Scores, belief: Estimate, problem: Problem, slots: int | None = None
) -> Played:
    """Take the candidate of the highest score at each step. `slots` is an agent's fixed number of actions."""
    rf_chains, (samples, _, beams, users) = problem.rf_chains, belief.shape
    count = min(candidate_count(settings, beams, rf_chains, problem.pilot_snr_db is not None), slots or beams)
    columns = settings.most_users if settings.env.observation == "channel" else users
    episodes, every = Selections(settings, samples, slots or count, columns), np.arange(samples)
    for n, one in enumerate(belief.samples()):
        episodes.open(n, one, problem.part(n), count)
    chosen, repeats = np.empty((samples, rf_chains), np.int64), 0
    for step in range(rf_chains):
        values = scores(observe(settings, episodes))
        repeats += int((~episodes.free[every, values.argmax(axis=1)]).sum())
        actions = np.where(episodes.free, np.nan_to_num(values), -np.inf).argmax(axis=1)
        chosen[:, step] = episodes.beams[every, actions]
        episodes.advance(actions)
    return Played(chosen, np.ascontiguousarray(episodes.beams[:, :count]), repeats / chosen.size)
