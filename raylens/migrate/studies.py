"""A study's stored config.yaml, brought up to date so that it means what it meant.

Format 1 had another paper preset, which formats 2 and 3 offered as `preset_version: 1`. It trained on the
seen channel as if it were true, and had no tuned baselines. Formats 1 and 2 took a planar array's beams for
one row when they formed a belief. Formats 1 to 3 passed over a `report.lead` that named no variant, and left
the code of a user's reward out of a trial's name.
"""

import itertools
from collections.abc import Mapping
from typing import Any

from raylens.config.resolve import flatten, merge
from raylens.migrate.settings import (
    FIRST_PAPER_PRESET,
    WITHOUT_HINDSIGHT,
    WITHOUT_STRUCTURE,
    has_planar_belief,
    values_of,
    with_its_belief,
)

_PRESET_KEYS = ("preset", "preset_version")


def upgraded_study(stored: Mapping[str, Any], version: int) -> dict[str, Any]:
    """Today's values of a config.yaml of this format, which is given without its record."""
    if version >= 4:
        return dict(stored)
    values = _with_its_paper_preset({"preset_version": 1 if version < 2 else 2, **stored})
    if version < 3 and has_planar_belief(values):
        values["precoder"] = values.get("precoder", {}) | WITHOUT_STRUCTURE
    if version < 2 and any(values_of(values, "angular_error")):
        values |= {"env": values.get("env", {}) | WITHOUT_HINDSIGHT, "error_baselines": []}
    if (report := values.get("report", {})).get("lead") not in (None, *values.get("variants", {})):
        values["report"] = report | {"lead": None}
    return with_its_belief(values)


def upgraded_record(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The record of how a study was run, with today's keys. One that its release did not keep is None."""
    if stored["format_version"] >= 4:
        return dict(stored)
    unknown = dict.fromkeys(["command", "git", "given", "channels", "decoded"])
    return unknown | {"rewards_in_names": False} | dict(stored)


def _with_its_paper_preset(stored: dict[str, Any]) -> dict[str, Any]:
    """Without `preset_version`. The first paper preset is spelled out for the trials that took it."""
    values = {key: value for key, value in stored.items() if key != "preset_version"}
    variants = _with_a_variant_for_each_preset(stored)
    first = {label for label, own in variants.items() if _takes_the_first_paper_preset(stored | own)}
    if not first and variants.keys() != (stored.get("variants") or {"": {}}).keys():
        return values  # the presets are swept, and all are today's
    if stored.get("sweep"):
        values["sweep"] = {key: some for key, some in stored["sweep"].items() if key not in _PRESET_KEYS}
    unset = {key: value for key, value in flatten(FIRST_PAPER_PRESET).items() if key not in flatten(values)}
    if list(variants) == [""]:
        return values | merge(unset, _sections(values, unset)) if first else values
    values["variants"] = {}
    for label, own in variants.items():
        changes = {key: value for key, value in own.items() if key != "preset_version"}
        values["variants"][label] = merge(unset, changes) if label in first else changes
    return values


def _with_a_variant_for_each_preset(stored: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """A sweep cannot give other settings to one of its presets, and a variant can."""
    variants = {}
    for label, own in (stored.get("variants") or {"": {}}).items():
        sweep = stored.get("sweep", {}) | own.get("sweep", {})
        swept = {key: sweep[key] for key in _PRESET_KEYS if key in sweep}
        if own.get("sweep"):
            own = own | {"sweep": {key: some for key, some in own["sweep"].items() if key not in swept}}
        for point in itertools.product(*swept.values()):
            name = " ".join(filter(None, [label, *map(str, point)]))
            variants[name] = own | dict(zip(swept, point, strict=True))
    return variants


def _takes_the_first_paper_preset(values: Mapping[str, Any]) -> bool:
    return str(values.get("preset")).lower() == "paper" and values["preset_version"] == 1


def _sections(values: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the study's sections that these dotted keys lie in."""
    return {name: values[name] for key in keys if (name := key.partition(".")[0]) in values}
