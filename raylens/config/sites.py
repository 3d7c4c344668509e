"""Channels that stand in a test, a variant or a sweep become named sites, which `scenario.source` selects."""

import itertools
import re
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any

from raylens.config.labels import show, unused
from raylens.config.resolve import flatten, merge
from raylens.config.scenario import UNNAMED_SOURCES

SOURCE = "scenario.source"


def is_standard(channels: object) -> bool:
    """Whether a name such as "3gpp:umi" stands where a channel file's would."""
    return str(channels).strip().lower().startswith("3gpp:")


def with_files(values: Any, change: Callable[[str], str], key: str = "") -> Any:
    """A study's values, with the name of each file of channels or estimates changed, wherever it stands."""
    if isinstance(values, Mapping):
        return {name: with_files(value, change, f"{key}.{name}") for name, value in values.items()}
    if isinstance(values, list):
        return [with_files(value, change, key) for value in values]
    names_a_file = isinstance(values, str) and re.search(r"\.channels(\.file|\.estimates)?$", key)
    return change(values) if names_a_file and values and not is_standard(values) else values


def parted(changes: Mapping[str, Any], prefix: str = "") -> tuple[dict[str, Any], dict[str, Any]]:
    """The options under `channels`, and all other settings by their dotted keys. A name alone is the file."""
    options, rest = {}, {}
    for key, value in flatten(changes).items():
        if key == f"{prefix}channels":
            options["file"] = value
        elif key.startswith(f"{prefix}channels."):
            options[key.removeprefix(f"{prefix}channels.")] = value
        else:
            rest[key] = value
    return options, rest


def with_named_sites(values: Mapping[str, Any]) -> dict[str, Any]:
    """The same study, in which only `channels` and `sites` hold any `channels.*`."""
    named, sites = dict(values), _labelled(values, "sites")
    known = len(sites)
    shared, sweep = parted(values["sweep"]) if isinstance(values.get("sweep"), Mapping) else ({}, {})
    shared = {key: some for key, some in shared.items() if some is not None}
    if shared:
        named["sweep"] = sweep | {SOURCE: _swept_sites(sites, {}, shared)}
    for label, changes in _labelled(values, "variants").items():
        fixed, rest = parted(changes)
        swept, rest = parted(rest, "sweep.")
        if swept or (fixed and shared):
            rest[f"sweep.{SOURCE}"] = _swept_sites(sites, fixed, shared | swept)
        elif fixed:
            rest[SOURCE] = _site_for(sites, fixed)
        if fixed or swept:
            named["variants"] = {**named["variants"], label: merge(rest)}
    for label, changes in _labelled(values, "tests").items():
        fixed, rest = parted(changes)
        if fixed:
            named["tests"] = {**named["tests"], label: merge(rest, {"source": _site_for(sites, fixed)})}
    return named | {"sites": sites} if len(sites) > known else named


def _labelled(values: Mapping[str, Any], section: str) -> dict[str, Any]:
    """Empty for a section that is written wrongly, which its own check then names."""
    found = values.get(section)
    is_sound = isinstance(found, Mapping) and all(isinstance(one, Mapping) for one in found.values())
    return dict(values[section]) if is_sound else {}


def _swept_sites(sites: dict[str, Any], fixed: dict[str, Any], swept: dict[str, Any]) -> list[str]:
    lists = [some if isinstance(some, list) else [some] for some in swept.values()]
    points = (dict(zip(swept, point, strict=True)) for point in itertools.product(*lists))
    return [_site_for(sites, fixed | point) for point in points]


def _site_for(sites: dict[str, Any], options: dict[str, Any]) -> str:
    """The name of the site with these options. A new one is added, and called after its file."""
    if options.get("file", "") is None:
        return "generated"
    for name, site in sites.items():
        if parted(site) == (options, {}):
            return name
    words = [
        PurePath(str(value)).name if key == "file" else f"{key}={PurePath(show(value)).name}"
        for key, value in options.items()
        if "file" not in options or key not in ("axes", "estimates")
    ]
    name = unused(" ".join(words).lower(), {*sites, *UNNAMED_SOURCES})
    sites[name] = {"channels": options}
    return name
