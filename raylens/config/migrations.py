"""Stored settings of earlier releases, brought up to date so that they mean what they meant.

Format version 1 trained on the seen channel as if it were true, and had no tuned chains among its baselines.
That matters only where there is an angular error. It also had another paper preset. Versions 1 and 2 took a
planar array's beams for one row when they formed a belief. All other settings pass unchanged.
"""

from collections.abc import Iterator, Mapping
from typing import Any

FORMER_BEHAVIOUR = {"hindsight": False}  # of the keys whose default differs from what was done before them
FORMER_BELIEF = {"structure": False}
FORMER_PRESETS: dict[str, dict[str, Any]] = {
    "paper": {
        "lr": 2e-3,
        "data": {"train_samples": 5000, "test_samples": 1000},
        "env": {"observation": "channel", "cut": "energy", "mask": False},
        "reward": {"kind": "paper"},
        "network": {"kind": "mobilenet", "width": 32},
        "dqn": {"gamma": 0.9, "batch_size": 40, "buffer_size": 16_000, "steps_per_update": 20}
        | {"target_period": 10, "reward_scale": 0.05},
        "precoder": {"kind": "inverse_free", "layers": 6, "lr": 1e-2, "batch_size": 40, "updates": 30},
        "budget": {"iterations": 16, "steps_per_iteration": 12_288},
    },
}


def upgraded_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A trial's settings, with every key of their release spelled out."""
    if stored["preset"] == "paper":
        stored = {"preset_version": 1, **stored}
    if "structure" not in stored["precoder"] and _has_planar_belief(stored):
        stored = {**stored, "precoder": stored["precoder"] | FORMER_BELIEF}
    if "hindsight" in stored["env"] or not stored["scenario"]["angular_error"]:
        return dict(stored)
    return {**stored, "env": stored["env"] | FORMER_BEHAVIOUR}


def upgraded_study(stored: Mapping[str, Any], version: int) -> dict[str, Any]:
    """The values of a study's config.yaml."""
    if version < 2 and _names_the_paper_preset(stored):
        stored = {**stored, "preset_version": 1}
    if version < 3 and _has_planar_belief(stored):
        stored = {**stored, "precoder": stored.get("precoder", {}) | FORMER_BELIEF}
    if version >= 2 or not any(_values_of(stored, "angular_error")):
        return dict(stored)
    return {**stored, "env": stored.get("env", {}) | FORMER_BEHAVIOUR, "error_baselines": []}


def has_unconjugated_paths(description: str | None) -> bool:
    """Whether a study's sentence on its file tells of a path list as raylens 0.1.0 read it."""
    return any(f"(a path list, {words}" in (description or "") for words in ("seen by", "not conjugated"))


def _names_the_paper_preset(values: Mapping[str, Any], under: str = "") -> bool:
    """Anywhere: for all trials, or in a sweep, a variant or a search's choices."""
    return any(
        _names_the_paper_preset(value, key)
        if isinstance(value, Mapping)
        else "preset" in (key, under) and "paper" in str(value).lower()
        for key, value in values.items()
    )


def _has_planar_belief(values: Mapping[str, Any]) -> bool:
    planar = any(size not in (1, [1], []) for size in _values_of(values, "rows", "polarisations"))
    return planar and any(snr not in (None, [], [None]) for snr in _values_of(values, "pilot_snr_db"))


def _values_of(values: Mapping[str, Any], *names: str) -> Iterator[Any]:
    """Of the settings whose keys end so, anywhere: in the scenario, a sweep, a variant or a test."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _values_of(value, *names)
        elif key.endswith(names):
            yield value
