"""Beam selection and precoding for mmWave lens arrays. Importing this never imports Ray or torch."""

import gymnasium

from raylens import aliases  # noqa: F401  # first, so that it sees every other module load
from raylens.channels.files import read_channels
from raylens.errors import InputError, RaylensError
from raylens.evaluation.results import Results
from raylens.link.problem import Problem
from raylens.model import Model, load
from raylens.schemes import Design, scheme
from raylens.study.from_python import read_study, run_study

__version__ = "0.3.0"
__all__ = [
    "Design",
    "InputError",
    "Model",
    "Problem",
    "RaylensError",
    "Results",
    "load",
    "read_channels",
    "read_study",
    "run_study",
    "scheme",
]

gymnasium.register(
    "raylens/BeamSelection-v0",
    entry_point="raylens.env.single:BeamSelectionEnv",
    vector_entry_point="raylens.env.vector:BeamSelectionVectorEnv",
)
