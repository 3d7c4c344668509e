"""Settings that a study's channels take no notice of, such as `scenario.paths` over a file.

An arm or a test that differed from the others only in these would carry a label that is not true.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from raylens.channels.options import default_scenario
from raylens.channels.sets import Channels
from raylens.config.resolve import flatten
from raylens.config.settings import Scenario
from raylens.errors import InputError

_PREFIX = "scenario."


def check_swept(channels: Channels, swept: Iterable[str], scenarios: Iterable[Scenario]) -> None:
    """Raise InputError for a swept key that acts in none of the scenarios that the sweep makes."""
    channels.check_acts(scenarios, [key.removeprefix(_PREFIX) for key in swept if key.startswith(_PREFIX)])


def check_changes(channels: Channels, changes: Mapping[str, Any], scenarios: Iterable[Scenario]) -> None:
    """Raise InputError if a variant or a test changes something, and none of it acts in its scenarios."""
    keys = [key.removeprefix(_PREFIX) for key in flatten(changes)]
    reasons = [channels.ignored(scenario) for scenario in scenarios]
    if keys and all(key in ignored for key in keys for ignored in reasons):
        raise InputError(f"{_PREFIX}{keys[0]} would have no effect, as {reasons[0][keys[0]]}")


def check_written(channels: Channels, written: Mapping[str, Any], scenarios: Iterable[Scenario]) -> None:
    """Raise InputError for a setting that the user has changed, and that the file ignores throughout."""
    default = Scenario().model_dump() | default_scenario(channels.file)
    keys = [
        name
        for key, value in flatten(written).items()
        if (name := key.rpartition(".")[2]) in default and value != default[name]
        if key.startswith("tests.") or key.endswith(_PREFIX + name)
    ]
    scenarios = list(scenarios)
    if channels.file is not None or any(scenario.is_at_a_site for scenario in scenarios):
        channels.check_acts(scenarios, keys)


def unused_by_the_file(channels: Channels, scenarios: Iterable[Scenario]) -> list[str]:
    """A note on those that are left, which a shipped config has for when it runs without a file."""
    default = Scenario().model_dump() | default_scenario(channels.file)
    keys = {
        _PREFIX + key: None
        for scenario in scenarios
        if channels.uses_file(scenario) and not scenario.is_at_a_site
        for key in channels.ignored(scenario)
        if getattr(scenario, key) != default[key]
    }
    if not keys or channels.file is None:
        return []
    return [f"These settings have no effect on {channels.file.name}: {', '.join(keys)}."]
