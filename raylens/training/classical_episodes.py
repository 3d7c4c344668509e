"""What the actor trains on in place of the DQN's episodes: fresh ones, played by a classical selector."""

import numpy as np

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.env.candidates import candidate_slots
from raylens.env.episodes import Episodes, selected_episode
from raylens.kernels.selection.episodes import finish_greedily
from raylens.link.problem import Problem
from raylens.parts.episode import FinishedEpisode
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.precoding import DUAL


def selected_episodes(
    settings: Settings, channels: Channels, pipeline: Pipeline, rng: np.random.Generator
) -> list[FinishedEpisode]:
    """For a trial without a DQN: as many as an iteration's steps hold, played by its own selector."""
    count = -(-settings.budget.steps_per_iteration // settings.scenario.rf_chains)
    drawn = (channels.episode(rng, settings) for _ in range(min(count, settings.precoder.buffer_size)))
    return [
        selected_episode(settings, pipeline, one.seen[0], one.problem.part(0), one.true[0]) for one in drawn
    ]


def greedy_episodes(
    settings: Settings,
    channels: Channels,
    pipeline: Pipeline,
    rng: np.random.Generator,
    count: int,
    has_own_parts: bool,
) -> list[FinishedEpisode]:
    """For `precoder.training: separate`: the pipeline poses them, and `greedy` plays."""
    finished = []
    episodes, first = Episodes(settings, 1, candidate_slots(settings), settings.most_users), np.ones(1, bool)
    for _ in range(count):
        drawn = channels.episode(rng, settings)
        h, problem = drawn.seen[0], drawn.problem.part(0)
        if h.ndim == 2 and not (settings.in_hindsight or has_own_parts):
            finished.append(_among_all_beams(h, problem))
            continue
        episodes.start(0, pipeline, h, problem, drawn.true[0])
        episodes.free = finish_greedily(episodes.trackers, episodes.users, episodes.free, episodes.left)
        slopes = episodes.yields(DUAL, first)[0].slopes if settings.has_objective else None
        finished.append(episodes.record(0, slopes))
    return finished


def _among_all_beams(h: np.ndarray, problem: Problem) -> FinishedEpisode:
    """No belief keeps `greedy` to the candidates here."""
    pipeline = Pipeline()
    served = pipeline.pose(h[None, None], problem).served
    [rows] = served.belief.take(pipeline.select(served.belief, served.problem).beams).mean
    return FinishedEpisode(rows, rows, problem.noise, problem.objective, np.ones(rows.shape[2]))
