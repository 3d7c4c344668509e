"""The channel file that a study's settings name."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from raylens.channels.copies import estimates_copy
from raylens.channels.data import ChannelData, digest
from raylens.channels.file_band import FileBand
from raylens.channels.files import load_channels
from raylens.channels.files.folders import is_present
from raylens.channels.standard import DEFAULTS, StandardChannels
from raylens.config.settings import Scenario
from raylens.config.study import READING_OPTIONS, ChannelFile, is_standard
from raylens.errors import InputError


def read_file(options: ChannelFile, copy: Path | None = None) -> ChannelData | None:
    """The user's channels with their estimates, from a folder's copy if one is given."""
    if options.estimates is not None and (is_standard(options.file) or is_standard(options.estimates)):
        raise InputError("3GPP channels have no file of estimates: set scenario.pilot_snr_db for an error")
    if options.file is None:
        if options.estimates is not None:
            raise InputError("estimates need the true channels beside them: add --channels FILE")
        if given := [name for name in READING_OPTIONS if getattr(options, name) is not None]:
            instead = ", or set scenario.rows for generated channels" if given[0] == "array" else ""
            raise InputError(f"--{given[0].replace('_', '-')} describes a file: add --channels FILE{instead}")
        for name in options.model_dump(exclude_defaults=True):
            flag = "--" + name.replace("_", "-")
            logging.getLogger("raylens").warning("%s has no effect without --channels FILE.", flag)
        return None
    return _load(options, copy)


def _load(options: ChannelFile, copy: Path | None) -> ChannelData:
    reading = options.model_dump(exclude={"file", "estimates"})
    true = load_channels(copy or options.file or "", **reading)
    if options.estimates is None:
        return true
    kept = estimates_copy(copy, options) if copy else None
    estimates = load_channels(kept if kept and is_present(kept) else options.estimates, **reading)
    if _layout(estimates) != _layout(true):
        raise InputError(
            f"the estimates must match the true channels, user for user: {estimates!r} against {true!r}"
        )
    return replace(
        true,
        estimates=estimates,
        values_digest=digest(true.values_digest, estimates.values_digest),
        notes=(*true.notes, f"designs see the estimates in {estimates.name}"),
    )


def _layout(data: ChannelData) -> tuple[object, ...]:
    return data.antennas, data.array, data.users, data.rows.tolist(), data.subcarriers.tolist()


def sizes_of(file: ChannelData | None, scenario: Scenario) -> dict[str, Any]:
    """The sizes that a file imposes on a scenario: its array, the users of its ready samples, its band.

    RF chains are hardware, so a scenario that schedules keeps its own. One that serves every user keeps
    its number of spare chains.
    """
    if file is None:
        return {}
    antennas = file.antennas or scenario.antennas
    if scenario.schedule:
        users, rf_chains = file.users or scenario.users, min(scenario.rf_chains, antennas)
    else:
        users = file.users or min(scenario.users, antennas)
        spare = scenario.rf_chains - scenario.users
        rf_chains = max(users, min(users + spare, antennas))
    sizes = {"antennas": antennas, "users": users, "rf_chains": rf_chains}
    if file.antennas:  # rays without --array are rendered on the scenario's array
        array = file.array_for(antennas)
        shape = {"rows": array.rows, "polarisations": array.polarisations}
        sizes |= {key: count for key, count in shape.items() if count != getattr(scenario, key)}
    if isinstance(file, StandardChannels):
        return sizes | file.band_of(scenario)
    return sizes | ({"subcarriers": len(FileBand(file))} if file.wideband else {})


def default_scenario(file: ChannelData | None) -> dict[str, Any]:
    """The settings that a study's scenario has on these channels, unless its config gives others."""
    defaults = DEFAULTS if isinstance(file, StandardChannels) else {}
    return defaults | sizes_of(file, Scenario(**defaults))
