"""From what the user wrote to checked settings: dotted keys, presets, and errors in one line."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from raylens.config.settings import Settings
from raylens.errors import InputError

Checked = TypeVar("Checked", bound=BaseModel)

# Where the paper's method differs from the default. docs/paper.md says which values the paper gives.
PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {
        "lr": 5e-3,
        "data": {"train_samples": 5000, "test_samples": 1000},
        "env": {"observation": "channel", "cut": "energy", "mask": False},
        "reward": {"kind": "paper", "energy": 6.0, "sinr": 0.0, "fairness": 10.0, "sum_rate": 0.3}
        | {"fairness_threshold": 0.1, "fairness_offset": 0.05},
        "network": {"kind": "mobilenet", "width": 32, "blocks": 1, "channels": 16, "head": "pooled"},
        "dqn": {"gamma": 0.9, "batch_size": 40, "buffer_size": 16_000, "steps_per_update": 20}
        | {"target_period": 10, "reward_scale": 0.17, "epsilon_end": 0.002, "epsilon_decay": 0.25},
        "precoder": {"kind": "inverse_free", "layers": 6, "start": "rzf"}
        | {"lr": 1e-2, "batch_size": 24, "updates": 160},
        "budget": {"iterations": 8, "steps_per_iteration": 10_240},
    },
}

# Where the defaults differ on tracks. Rewards are noisy there, and the rare large ones must not be clipped.
ON_TRACKS: dict[str, Any] = {
    "data": {"validation_samples": 64, "test_samples": 100},
    "network": {"width": 32},
    "dqn": {"gamma": 0.3, "reward_scale": 0.1, "batch_size": 256, "steps_per_update": 128}
    | {"buffer_size": 64_000, "alpha": 0.5, "beta": 1.0, "noise_scale": 0.03}
    | {"epsilon_start": 0.2, "epsilon_end": 0.08, "epsilon_decay": 1.0},
    "budget": {"iterations": 5, "steps_per_iteration": 61_440},
}


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """{"a": {"b": 1}} → {"a.b": 1}."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def merge(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Nested or dotted settings laid over each other, later ones on top. Returns nested settings."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in flatten(layer).items():
            *sections, name = key.lower().split(".")
            place = merged
            for section in sections:
                if not isinstance(place.get(section), dict):
                    place[section] = {}
                place = place[section]
            place[name] = value
    return merged


def resolve(*layers: Mapping[str, Any]) -> Settings:
    """The preset's defaults, or those for tracks, with the layers on top, checked."""
    values = merge(*layers)
    preset = PRESETS.get(str(values.get("preset", "default")).lower(), {})
    settings = check(Settings, merge(preset, values))
    return check(Settings, merge(ON_TRACKS, values)) if settings.scenario.moves else settings


def known_keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """Every dotted key of a settings class."""
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from known_keys(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name


def is_setting(key: str) -> bool:
    """Whether a trial has this dotted key. Any name may follow a key that ends in `arguments`."""
    section, known = key.rpartition(".")[0], set(known_keys(Settings))
    return key in known or (section in known and section.endswith("arguments"))


def unknown_key(key: str, known: list[str]) -> InputError:
    """The error for a key that does not exist, with the nearest that does."""
    other_names = {"learning_rate": "lr", "snr": "snr_db", "n_rf": "rf_chains", "discount": "gamma"}
    section, _, last = key.rpartition(".")
    last = other_names.get(last, last)

    def likeness(name: str) -> float:
        ending = difflib.SequenceMatcher(None, last, name.rpartition(".")[2]).ratio()
        start = difflib.SequenceMatcher(None, section, name.rpartition(".")[0]).ratio()
        return ending + (0.5 if section else 0.05) * start

    return InputError(f"unknown setting {key!r}; did you mean {max(known, key=likeness)!r}?")


def check(model: type[Checked], values: Mapping[str, Any], also_known: tuple[str, ...] = ()) -> Checked:
    """Validate, and report the first fault by its dotted key."""
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        errors = failure.errors()
    error = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    key, given = ".".join(part for part in error["loc"] if isinstance(part, str)), error["input"]
    if error["type"] == "extra_forbidden":
        if isinstance(given, Mapping):
            key = next(iter(flatten(given, f"{key}.")), key)
        raise unknown_key(key, [*known_keys(model), *also_known])
    message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if error["type"] == "model_type":
        message = f"is a section with keys of its own, written {key}.KEY=VALUE"
    if isinstance(given, Mapping):
        raise InputError(f"{key}: {message}" if key else message)
    hint = f"; for a trial of each value, use sweep.{key}" if isinstance(given, list) and given else ""
    raise InputError(f"{key} {message}, not {given!r}{hint}")
