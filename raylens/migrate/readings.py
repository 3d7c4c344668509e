"""The faults with which earlier releases read, drew or split channels, and the studies that they touched.

Today's reader has none of them, so such a study's channels cannot be had again. Its folder still opens.
"""

from collections.abc import Mapping
from typing import Any

from raylens.channels.data import ChannelData
from raylens.config.study import ChannelFile, is_standard
from raylens.errors import InputError

UNCONJUGATED = "the paths' gains were left unconjugated"
WITHOUT_DELAYS = "the phases of Q-D's rays lacked their delays"
BEAMS_FOR_EACH_SUBCARRIER = "each subcarrier had beams of its own, which no hardware can do"
LEAKY_SPLIT = "copies or neighbouring time steps of its test users were among its training users"
TILTED = "the antennas of its 3GPP users were tilted at random"
RESHAPED_OFFICE = "the office had a reshaped urban layout"
UNSCALED = "the mean user energy under path loss was not 1"
BEFORE_FORMAT_3 = (
    "the file was misread in one of these ways: radians as degrees, several links as one, real and imaginary "
    "parts swapped, Sionna's planar array upside down, a row of totals as a user, or an offset of 0.5 kept"
)
OTHER_VALUES = "raylens now finds other values, or another order of users, in the file"


def faults(
    options: ChannelFile,
    record: Mapping[str, Any],
    description: str,
    today: ChannelData | InputError | None,
    subcarriers: int = 1,
) -> list[str]:
    """Each fault that has touched a study's channels, as a clause.

    Args:
        options: The study's channels.
        record: That of its config.yaml.
        description: Its sentence on those channels. It is empty until the study has finished.
        today: The file as it is read now, the reason why it is refused, or None if it is gone.
        subcarriers: Those that one set of beams served in the study's scenario.
    """
    version = record["format_version"]
    if is_standard(options.file) and version < 4:
        return _faults_of_3gpp(str(options.file).lower())
    found = _told_faults(description) if version < 4 else []
    if isinstance(today, InputError):
        return found or [f"raylens now refuses the file ({today})"]
    if today is None:
        return found
    if version >= 4:
        return [] if record["decoded"] == today.fingerprint else [OTHER_VALUES]
    split_band = options.wideband is None and today.wideband and subcarriers == 1
    # A band's rays have a squint, which alone changes their digest.
    if not found and record["channels"] != today.values_digest and not (split_band and today.has_paths):
        found = [_likely_fault(version, today)]
    if split_band:
        found.append(BEAMS_FOR_EACH_SUBCARRIER)
    if not today.splits_at_random:
        found.append(LEAKY_SPLIT)
    return found


def _faults_of_3gpp(name: str) -> list[str]:
    found = [TILTED]
    if ":inh" in name:
        found.append(RESHAPED_OFFICE)
    if "+path" in name:
        found.append(UNSCALED)
    return found


def _told_faults(description: str) -> list[str]:
    """Those that show in the study's own words, so that they are known without its file."""
    if "(a path list, seen by" in description or "(a path list, not conjugated" in description:
        return [UNCONJUGATED]
    return [BEFORE_FORMAT_3] if "it is read as raylens 0." in description else []


def _likely_fault(version: int, today: ChannelData) -> str:
    if version < 2 and today.has_paths:
        return UNCONJUGATED
    if "Q-D" in today.reading:
        return WITHOUT_DELAYS
    return BEFORE_FORMAT_3 if version < 3 else OTHER_VALUES


def names_these_channels(stored: str | None, file: ChannelData) -> bool:
    """Whether a model's digest of its channels is this file's. Formats 1 to 3 digested the values alone."""
    return stored in (file.fingerprint, file.values_digest)


def had_a_leaky_split(info: Mapping[str, Any], file: ChannelData) -> bool:
    """Whether a model has trained on a random split of a file whose copies or tracks are now kept together.

    `info` is the model's. Up to format 3 it does not tell of the split, which was always a random one.
    """
    was_random = info.get("split_at_random", True)
    return was_random and names_these_channels(info.get("channels"), file) and not file.splits_at_random
