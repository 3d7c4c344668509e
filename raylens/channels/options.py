"""The channel file that a study's settings name."""

from pathlib import Path

from raylens.channels.data import ChannelData
from raylens.channels.files import load_channels
from raylens.config.settings import Scenario
from raylens.config.study import ChannelFile


def read_file(options: ChannelFile, copy: Path | None = None) -> ChannelData | None:
    """The user's channels, from a copy if one is given."""
    if options.file is None:
        return None
    return load_channels(
        copy or Path(options.file).expanduser(), options.axes, options.variable, options.keep_scale
    )


def sizes_of(file: ChannelData | None, scenario: Scenario) -> dict[str, int]:
    """The sizes that a file imposes on a scenario: its array, and the users of its ready samples."""
    if file is None:
        return {}
    antennas = file.antennas or scenario.antennas
    users = file.users or min(scenario.users, antennas)
    spare = scenario.rf_chains - scenario.users
    return {"antennas": antennas, "users": users, "rf_chains": max(users, min(users + spare, antennas))}
