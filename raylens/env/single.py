"""Beam selection as a Gymnasium env."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode

from raylens.env.observations import Observation
from raylens.env.tracks import TrackingVectorEnv
from raylens.env.vector import vector_env
from raylens.schemes.tracking.aged import Aged


class BeamSelectionEnv(gymnasium.Env):
    """Choose one beam for each RF chain, on a new channel in every episode.

    ## Observation
    A dict. `state` is (candidates, features), listed in `raylens.kernels.selection.features`, or under the
    paper's preset (3, candidates, users): real part, imaginary part, and 1 for a free beam. `snr_db` is (1,).
    `action_mask` is (candidates,), 1 where an action is allowed. Under an error, observations come from the
    seen channel alone, and the default preset's gain further features. So they do under another objective
    than the plain sum-rate, and on a band. `raylens.kernels.selection.further_features` lists them.
    With more users than RF chains, an episode holds only those whom greedy pairs has scheduled.
    With several subcarriers, the features describe their summed energy, and rates are means over the band.

    ## Action
    The index of a candidate.

    ## Reward
    By default the change in the objective that a greedy finish would reach; see `raylens.env.rewards`.
    A beam that is not free wastes the step and costs `reward.repeat_penalty`. Rates are on the true channel.

    ## Episode end
    Terminated after N_RF steps, never truncated. The last `info` holds `sum_rate`, and `beams`: the chosen
    rows of the channel. Under another objective, `objective` is its value.

    ## On tracks
    With `frames` above 1, an episode follows one group of users, and takes N_RF steps in each frame. The
    features are those of `raylens.kernels.tracking.features`. A step is paid what it changes in the frame's
    rate and in the worth of the tracker's forecast; see `TrackReward`. The last `info` holds the mean
    `sum_rate` of the frames that are scored, and `beams`, (frames, N_RF). An array of channels, and the
    options of `reset`, have an axis of frames before the subcarriers and the beams.

    ## Arguments
    Any of a trial's settings, such as `preset="paper"` or `reward={"fairness": 0}`; the scenario's also
    by their own names, as in `users=8`. Or `settings`, already checked. `model` is a `Model` of the same kind
    of problem, whose belief and precoder pay the reward. Without one, their classical twins do.

    `channels` is a file's path, a dict of a study's settings under `channels`, or a `Channels`. Episodes then
    come from the part on which a study with the same `data.seed` trains. It may also be an array as `solve`
    takes it, all of which is used as it is. A file or an array supplies the sizes that are not given.

    ## Options of `reset`
    `channel` is the episode's true channel, (beams, users) or (subcarriers, beams, users), taken as it is.
    The scenario's pilot noise is added to it, unless `seen` gives the channel as it is seen.
    """

    def __init__(self, **arguments: Any) -> None:
        self._batch = vector_env(1, autoreset_mode=AutoresetMode.DISABLED, **arguments)
        self.settings = self._batch.settings
        self.observation_space = self._batch.single_observation_space
        self.action_space = self._batch.single_action_space

    @property
    def rule(self) -> Aged:
        """On tracks, the one whose plan the agent sees."""
        return self._batch.agent.rule if isinstance(self._batch, TrackingVectorEnv) else Aged()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._batch.np_random = self.np_random
        return _first(self._batch.reset(options=options)[0]), {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        observation, rewards, ended, _, info = self._batch.step(np.reshape(action, -1))
        if ended[0]:
            info = {key: float(info[key][0]) for key in ("sum_rate", "objective") if key in info}
            info["beams"] = self._batch.beams(0)
        return _first(observation), float(rewards[0]), bool(ended[0]), False, info


def _first(batch: Observation) -> Observation:
    return {key: value[0] for key, value in batch.items()}
