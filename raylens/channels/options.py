"""The channel file that a study's settings name."""

from dataclasses import replace
from pathlib import Path

from raylens.channels.data import ChannelData, digest
from raylens.channels.files import load_channels
from raylens.config.settings import Scenario
from raylens.config.study import ChannelFile
from raylens.errors import InputError


def read_file(options: ChannelFile, copy: Path | None = None) -> ChannelData | None:
    """The user's channels with their estimates, from a folder's copy if one is given."""
    if options.file is None:
        if options.estimates is not None:
            raise InputError("estimates need the true channels beside them: add --channels FILE")
        return None
    layout = options.axes, options.variable, options.keep_scale
    true = load_channels(copy or Path(options.file).expanduser(), *layout)
    if options.estimates is None:
        return true
    kept = estimates_copy(copy, options) if copy else None
    estimates = load_channels(
        kept if kept and kept.is_file() else Path(options.estimates).expanduser(), *layout
    )
    if _layout(estimates) != _layout(true):
        raise InputError(
            f"the estimates must match the true channels, user for user: {estimates!r} against {true!r}"
        )
    return replace(
        true,
        estimates=estimates,
        fingerprint=digest(true.fingerprint, estimates.fingerprint),
        notes=(*true.notes, f"designs see the estimates in {estimates.name}"),
    )


def estimates_copy(channels_copy: Path, options: ChannelFile) -> Path:
    """Where a folder keeps the estimates, given where it keeps the true channels."""
    return channels_copy.parent / "estimates" / Path(options.estimates or "").name


def _layout(data: ChannelData) -> tuple[object, ...]:
    return data.antennas, data.users, data.rows.tolist(), data.subcarriers.tolist()


def sizes_of(file: ChannelData | None, scenario: Scenario) -> dict[str, int]:
    """The sizes that a file imposes on a scenario: its array, and the users of its ready samples."""
    if file is None:
        return {}
    antennas = file.antennas or scenario.antennas
    users = file.users or min(scenario.users, antennas)
    spare = scenario.rf_chains - scenario.users
    return {"antennas": antennas, "users": users, "rf_chains": max(users, min(users + spare, antennas))}
