"""The memory of a trial and of a test, estimated from their settings. It counts the large arrays only."""

import math

from raylens.config.settings import Scenario, Settings
from raylens.env.candidates import candidate_slots
from raylens.env.observations import state_shape
from raylens.errors import InputError
from raylens.schemes.band import SAMPLED

GB = 1e9
COMPLEX = 16  # bytes
Memory = dict[str, float]  # bytes, by the settings that they grow with


def _channels(scenario: Scenario, samples: int) -> float:
    """The channels, the copies made while they are drawn, and their paths."""
    rays = 1 + scenario.paths * (10 if scenario.cluster_spread else 1)
    return (
        samples
        * scenario.frames
        * scenario.subcarriers
        * scenario.users
        * COMPLEX
        * ((2 + scenario.has_error) * scenario.antennas + 3 * rays)
    )


def scoring_memory(scenario: Scenario, samples: int) -> Memory:
    return {
        "the libraries": 0.3 * GB,
        "data.test_samples × scenario.antennas × scenario.users × scenario.subcarriers": _channels(
            scenario, samples
        ),
    }


def training_memory(settings: Settings) -> Memory:
    """Of a trial together with its precoder actor."""
    dqn, network, precoder, budget = settings.dqn, settings.network, settings.precoder, settings.budget
    slots, users, state = candidate_slots(settings), settings.most_users, math.prod(state_shape(settings))
    kept = min(dqn.buffer_size, 2 * budget.iterations * budget.steps_per_iteration)
    maps = network.channels * (users + 10 * network.blocks) * (network.kind == "mobilenet")
    has_belief = settings.designs_on_beliefs
    rows = settings.most_chains * users * COMPLEX * (8 if has_belief else 1)
    sampled = min(settings.most_subcarriers, SAMPLED)
    rows *= 3 * math.isqrt(settings.scenario.subcarriers) if has_belief else 1
    matrices = 3 * users * settings.most_chains**2 * (precoder.kind == "inverse_free")
    batch = precoder.batch_size or dqn.batch_size // 2
    episodes = min(
        precoder.buffer_size, budget.iterations * budget.steps_per_iteration / settings.most_chains
    )
    return {
        "the libraries": 1.1 * GB,
        "dqn.buffer_size": 3 * 2 * kept * state,  # half precision, and two copies while it is saved
        "dqn.envs × dqn.fragment × candidates": dqn.envs
        * ((2.5 + 3.5 * sampled) * COMPLEX * slots * users + 8 * dqn.fragment * state),
        "dqn.batch_size × network.width": 4
        * (dqn.batch_size * slots * (6 * network.width + 2 * maps) + 15 * network.width**2),
        "precoder.layers × precoder.batch_size × scenario.users": precoder.layers
        * (4 * batch * rows + 32 * matrices),
        "dqn.envs × scenario.frames": _channels(settings.scenario, dqn.envs)
        if settings.scenario.moves
        else 0,
        "precoder.buffer_size": 2 * episodes * rows,
        "budget.steps_per_iteration": 2 * budget.steps_per_iteration / settings.most_chains * rows,
        "data.validation_samples × scenario.antennas × scenario.users × scenario.subcarriers": _channels(
            settings.scenario, settings.data.validation_samples
        ),
    }


def check_memory(needs: Memory, available: float, where: str) -> None:
    """Raise InputError, naming the settings behind the largest part, unless it fits."""
    if (total := sum(needs.values())) > available:
        raise InputError(
            f"this needs about {total / GB:,.1f} GB of memory in one piece, and {where} has "
            f"{available / GB:,.1f} GB. Most is for {max(needs, key=needs.__getitem__)}"
        )
