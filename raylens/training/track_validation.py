"""A model's score on the validation tracks."""

import numpy as np
import torch
from ray.rllib.core.columns import Columns

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.env.tracks import TrackingVectorEnv
from raylens.link.rates import jain_index
from raylens.model import Model
from raylens.schemes.tracking.scores import frame_rates, track_values
from raylens.training.module import BeamModule


class TrackValidation:
    """The same tracks at every iteration, and for every trial of the same scenario."""

    def __init__(self, settings: Settings, channels: Channels) -> None:
        self._channels = channels
        self._sets = channels.validation_tracks(
            settings.scenario, settings.mix, settings.data.validation_samples
        )

    def returns(self, model: Model, module: BeamModule) -> np.ndarray:
        """Each group's sum of rewards when the module plays it without exploration, (samples,)."""
        earned = []
        for tracks in self._sets:
            env = TrackingVectorEnv(len(tracks.true), model.settings, self._channels, model)
            observation, total = env.begin_on(tracks), np.zeros(env.num_envs)
            while env.running.all():
                batch = {Columns.OBS: {key: torch.from_numpy(value) for key, value in observation.items()}}
                observation, rewards, *_ = env.step(module.forward_inference(batch)[Columns.ACTIONS].numpy())
                total += rewards
            earned.append(total)
        return np.concatenate(earned)

    def score(self, model: Model) -> dict[str, float]:
        """The metrics are explained in docs/folder.md."""
        scores = []
        for tracks in self._sets:
            each_frame = frame_rates(model.track_problem(tracks.seen, tracks.problem), tracks)
            rates = each_frame.mean(axis=1)
            score = {
                "sum_rate": rates.sum(axis=1),
                "weakest_rate": rates.min(axis=1),
                "jain_index": jain_index(rates),
            }
            if model.settings.has_objective:
                score["objective"] = track_values(each_frame, tracks)
            scores.append(score)
        return {f"validation/{name}": float(np.mean([one[name] for one in scores])) for name in scores[0]}
