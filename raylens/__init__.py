"""Beam selection and precoding for mmWave lens arrays.

All that an ordinary program needs is here. Importing this never imports Ray or torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from raylens.channels.files import read_channels, read_tracks
from raylens.channels.paths import beamspace_from_paths, draw_paths
from raylens.channels.sets import Channels
from raylens.cluster.local import local_ray
from raylens.config.resolve import resolve
from raylens.config.scenario import Scenario
from raylens.env.rewards import Reward
from raylens.env.track_episode import TrackReward
from raylens.errors import InputError, RaylensError
from raylens.evaluation.results import Results
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.link.simulator import simulate, theoretical_bit_error_rate
from raylens.model import Model, load
from raylens.model.policy import PolicySelector
from raylens.parts.part import LearnedPart, Loss
from raylens.schemes import Design, Scheme, Solver, scheme
from raylens.schemes.tracking.design import TrackDesign
from raylens.schemes.tracking.follower import Follower
from raylens.study.from_python import read_study, run_study

if TYPE_CHECKING:
    from raylens.training.algorithm import BeamDQN as BeamDQN
    from raylens.training.algorithm import algorithm_config as algorithm_config

__version__ = "0.4.0"
__all__ = [
    "Belief",
    "Channels",
    "Design",
    "Follower",
    "InputError",
    "LearnedPart",
    "Loss",
    "Model",
    "PolicySelector",
    "Problem",
    "RaylensError",
    "Results",
    "Reward",
    "Scenario",
    "Scheme",
    "Solver",
    "TrackDesign",
    "TrackReward",
    "beamspace_from_paths",
    "draw_paths",
    "load",
    "local_ray",
    "read_channels",
    "read_study",
    "read_tracks",
    "resolve",
    "run_study",
    "scheme",
    "simulate",
    "theoretical_bit_error_rate",
]


def __getattr__(name: str) -> Any:
    """RLlib's side of raylens needs Ray and torch, so it is imported when it is first used."""
    if name in ("BeamDQN", "algorithm_config"):
        return getattr(importlib.import_module("raylens.training.algorithm"), name)
    raise AttributeError(f"module 'raylens' has no attribute {name!r}")


gymnasium.register(
    "raylens/BeamSelection-v0",
    entry_point="raylens.env.single:BeamSelectionEnv",
    vector_entry_point="raylens.env.vector:vector_env",
)
