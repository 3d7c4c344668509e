"""The networks of several parts as one torch module."""

from collections.abc import Mapping

from torch import nn

from raylens.config.settings import Settings
from raylens.networks.own import seeded
from raylens.parts.part import LearnedPart


def untrained_networks(settings: Settings, kinds: Mapping[str, type[LearnedPart]]) -> nn.ModuleDict:
    """By stage. They draw their first weights from the trial's seed, in the alphabetical order of stages."""
    with seeded(settings.seed):
        networks = {stage: kinds[stage].untrained(settings) for stage in sorted(kinds)}
    return nn.ModuleDict({stage: networks[stage] for stage in kinds})
