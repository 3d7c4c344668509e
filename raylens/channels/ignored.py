"""Settings of a scenario that its channels take no notice of. Varying one would change only the labels."""

from raylens.channels.data import ChannelData
from raylens.channels.standard import StandardChannels
from raylens.config.scenario import Scenario

OF_THE_GENERATOR = (
    *("paths", "scatter_power", "sector", "echo_spread", "fading"),
    *("cluster_spread", "blockage", "shadowing_db", "delay_spread"),
)
OF_GENERATED_MOTION = ("distance", "blockage_interval", "blockage_duration", "scatterer_lifetime")
OF_MOTION = ("speed", "frame_length", *OF_GENERATED_MOTION)


def ignored_settings(file: ChannelData | None, scenario: Scenario) -> dict[str, str]:
    """Each such setting with the reason, for channels from this file, or from the generator without one."""
    ignored = {}
    if scenario.slots == 1:
        ignored["slot_correlation"] = "it needs scenario.slots above 1"
    if scenario.subcarriers == 1:
        of_a_band = ["bandwidth", "delay_spread"]
        if not isinstance(file, StandardChannels):
            of_a_band.append("carrier")
        ignored |= dict.fromkeys(of_a_band, "it needs scenario.subcarriers above 1")
    if scenario.frames == 1:
        ignored |= dict.fromkeys(OF_MOTION, "it needs scenario.frames above 1")
    else:
        ignored["blockage"] = "users who move are blocked by scenario.blockage_interval and blockage_duration"
    if scenario.blockage_interval is None:
        ignored["blockage_duration"] = "scenario.blockage_interval is null"
    if file is None:
        return ignored

    reason = f"it describes generated channels, and these are {file.name}"
    ignored |= dict.fromkeys(OF_THE_GENERATOR + OF_GENERATED_MOTION, reason)
    if isinstance(file, StandardChannels):
        return ignored

    ignored |= dict.fromkeys(OF_MOTION, f"the users of {file.name} move as the file has it")
    if not file.takes_any_band:
        reason = f"the frequencies of {file.name} are fixed once it is read"
        ignored |= dict.fromkeys(("bandwidth", "carrier"), reason)
    return ignored
