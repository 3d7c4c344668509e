"""A policy that another library has trained in the env, as a selector."""

import functools
import hashlib
import threading
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import FlattenObservation

from raylens.env.candidates import candidate_slots
from raylens.env.frames import Agent
from raylens.env.observations import Observation, observation_space
from raylens.env.playing import act, play
from raylens.env.single import BeamSelectionEnv
from raylens.errors import InputError
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.schemes.precoding import Precoding
from raylens.schemes.selectors import BeliefSelector
from raylens.schemes.tracking.aged import Aged

_ONE_AT_A_TIME = threading.Lock()  # a policy of Stable-Baselines3 keeps its last distribution in itself


class PolicySelector(BeliefSelector):
    """A selector that plays the env's episodes with an outside policy. Name it as `module:name`.

    At each step it takes the free candidate that the policy scores highest.

    Args:
        policy: An algorithm of Stable-Baselines3 or of RLlib, or its policy or `RLModule`. Or a function from
            a batch of observations to a score for each action, (batch, actions).
        env: An env like the one that it was trained in. Of the wrappers that change observations, it may
            have `FlattenObservation`.

    Raises:
        InputError: The env is not raylens's, or the policy is of no known kind.
    """

    def __init__(self, policy: Any, env: gymnasium.Env) -> None:
        inner = getattr(env, "unwrapped", None)
        if not isinstance(inner, BeamSelectionEnv):
            raise InputError(f"env must come from gymnasium.make('raylens/BeamSelection-v0'), not be {env!r}")
        self._settings, self._flattens, self._policy = inner.settings, _flattens(env), _network_of(policy)
        self._rule: Aged = inner.rule
        theirs = getattr(self._policy, "observation_space", None) or env.observation_space
        if spaces.flatdim(theirs) != spaces.flatdim(env.observation_space):
            raise InputError(f"the policy observes {theirs}, and this env gives {env.observation_space}")

    @property
    def weights_digest(self) -> str:
        """Tells a policy that was trained again from the one whose scores are stored."""
        weights = self._policy.state_dict().values() if hasattr(self._policy, "state_dict") else ()
        return hashlib.sha256(b"".join(one.numpy(force=True).tobytes() for one in weights)).hexdigest()

    def new_track(self) -> Any:
        """A policy that was not trained on tracks takes each frame's forecast for a channel."""
        settings, slots = self._settings, candidate_slots(self._settings)
        if not settings.scenario.moves:
            return self
        return Agent(
            settings, self._rule, functools.partial(act, settings, self._scores, slots), slots
        ).new_track()

    def rule(self, belief: Belief, problem: Problem, precoding: Precoding) -> np.ndarray:
        settings = self._settings
        if settings.scenario.moves:
            raise InputError("this policy was trained on tracks, so it can track but not solve")
        has_more_users = settings.env.observation == "channel" and belief.shape[3] > settings.most_users
        if has_more_users or problem.rf_chains > settings.most_chains:
            raise InputError(
                f"this policy was trained for {settings.most_users} users and {settings.most_chains} RF "
                f"chains, not {belief.shape[3]} and {problem.rf_chains}: train one at the larger size"
            )
        return play(settings, self._scores, belief, problem, candidate_slots(settings)).beams

    def _scores(self, observation: Observation) -> np.ndarray:
        shape, given = observation["action_mask"].shape, self._as_trained(observation)
        with _ONE_AT_A_TIME:
            scores = np.asarray(_asked(self._policy, given), float)
        if scores.shape != shape:
            raise InputError(f"the policy must score each action, in the shape {shape}, not {scores.shape}")
        if np.isnan(scores).any():
            raise InputError("the policy gives NaN as the score of an action")
        return scores

    def _as_trained(self, observation: Observation) -> Any:
        if not self._flattens:
            return observation
        keys = observation_space(self._settings)  # in the order of `FlattenObservation`
        return np.hstack([observation[key].reshape(len(observation[key]), -1) for key in keys])


def _flattens(env: gymnasium.Env) -> bool:
    """Raises InputError for any other change to observations or actions, which could not be repeated."""
    flattens = False
    while isinstance(env, gymnasium.Wrapper):
        if isinstance(env, FlattenObservation):
            flattens = True
        elif isinstance(env, gymnasium.ObservationWrapper | gymnasium.ActionWrapper):
            raise _not_repeated(type(env).__name__)
        env = env.env
    return flattens


def _not_repeated(wrapper: str) -> InputError:
    return InputError(
        f"a selector cannot repeat what {wrapper} does: leave it out, and give a function that applies it "
        "and then scores the actions"
    )


def _network_of(policy: Any) -> Any:
    """Without the algorithm around it, so that it can be sent to a study's workers."""
    if hasattr(policy, "get_module"):
        return policy.get_module()
    if hasattr(policy, "get_vec_normalize_env"):
        if getattr(policy.get_vec_normalize_env(), "norm_obs", False):
            raise _not_repeated("VecNormalize")
        return policy.policy
    if not callable(policy):
        raise InputError(
            f"a policy comes from Stable-Baselines3 or RLlib, or is a function, not {type(policy).__name__}"
        )
    return policy


def _asked(policy: Any, observation: Any) -> Any:
    """The logits or the Q-values of each action."""
    import torch

    with torch.no_grad():
        if hasattr(policy, "obs_to_tensor"):
            policy.set_training_mode(False)
            given = policy.obs_to_tensor(observation)[0]
            if hasattr(policy, "q_net"):
                return policy.q_net(given).cpu()
            return policy.get_distribution(given).distribution.logits.cpu()
        if hasattr(policy, "forward_inference"):
            if isinstance(observation, dict):
                batch: Any = {"obs": {key: torch.from_numpy(one) for key, one in observation.items()}}
            else:
                batch = {"obs": torch.from_numpy(observation)}
            if hasattr(policy, "compute_q_values"):
                return policy.compute_q_values(batch)["qf_preds"].cpu()
            return policy.forward_inference(batch)["action_dist_inputs"].cpu()
        return policy(observation)
