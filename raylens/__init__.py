"""Beam selection and precoding for mmWave lens arrays. Importing this never imports Ray or torch."""

import gymnasium

from raylens import aliases  # noqa: F401  # first, so that it sees every other module load
from raylens.channels.files import read_channels
from raylens.errors import InputError, RaylensError
from raylens.link.problem import Problem
from raylens.model import Model, load
from raylens.schemes import Design, scheme

__version__ = "0.1.0"
__all__ = ["Design", "InputError", "Model", "Problem", "RaylensError", "load", "read_channels", "scheme"]

gymnasium.register(
    "raylens/BeamSelection-v0",
    entry_point="raylens.env.single:BeamSelectionEnv",
    vector_entry_point="raylens.env.vector:BeamSelectionVectorEnv",
)
