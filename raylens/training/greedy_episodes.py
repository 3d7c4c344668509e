"""What the actor trains on under `precoder.training: separate`: fresh episodes, played by `greedy`."""

from collections.abc import Mapping

import numpy as np

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.env.candidates import candidate_slots
from raylens.env.episodes import Episodes
from raylens.kernels.selection.episodes import finish_greedily
from raylens.link.problem import Problem
from raylens.parts.episode import FinishedEpisode
from raylens.parts.part import LearnedPart
from raylens.parts.pipeline import open_pipeline
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.precoding import DUAL


def greedy_episodes(
    settings: Settings,
    channels: Channels,
    parts: Mapping[str, LearnedPart],
    rng: np.random.Generator,
    count: int,
) -> list[FinishedEpisode]:
    """`parts` pose them, and classical twins stand in for the others."""
    pipeline, finished = open_pipeline(settings, parts), []
    episodes, first = Episodes(settings, 1, candidate_slots(settings), settings.most_users), np.ones(1, bool)
    for _ in range(count):
        drawn = channels.episode(rng, settings)
        h, problem = drawn.seen[0], drawn.problem.part(0)
        if h.ndim == 2 and not (settings.in_hindsight or parts):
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
