"""The channels that a user gives the env: a file, an array, or one episode's."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from raylens.channels.options import default_scenario, read_file
from raylens.channels.rendering import Rendered
from raylens.channels.sets import PARTS, Channels, Part
from raylens.config.resolve import check, flatten, resolve
from raylens.config.settings import Scenario, Settings
from raylens.config.study import ChannelFile
from raylens.errors import InputError
from raylens.schemes.batches import as_batch, checked_chunk
from raylens.schemes.tracking.batch import as_tracks

Source = Channels | np.ndarray | str | os.PathLike[str] | Mapping[str, Any] | None


class ArrayChannels(Channels):
    """All samples of an array are for training, and are taken as they are.

    h: (samples, frames, subcarriers, beams, users).
    """

    def __init__(self, h: np.ndarray, seed: int = 0) -> None:
        super().__init__(seed=seed)
        self._batch = h

    def check(self, scenario: Scenario, parts: tuple[Part, ...] = PARTS) -> None:
        super().check(scenario, parts)
        if scenario.angular_error:
            raise InputError("an angular error needs a path list, and an array of channels has no directions")
        _check_sizes(self._batch, scenario, "the array of channels")

    def _before_pilots(
        self, rng: np.random.Generator, part: Part, scenario: Scenario, samples: int, fading: Any = None
    ) -> Rendered:
        h = self._tracks_before_pilots(rng, part, scenario, samples).true
        h = h[np.arange(samples), rng.integers(scenario.frames, size=samples) if scenario.moves else 0]
        return Rendered(h, h)

    def _tracks_before_pilots(
        self, rng: np.random.Generator, part: Part, scenario: Scenario, samples: int
    ) -> Rendered:
        h = _as_drawn(self._batch[rng.integers(len(self._batch), size=samples)])
        return Rendered(h, h)


def settings_and_channels(
    source: Source, settings: Settings | None, overrides: Mapping[str, Any]
) -> tuple[Settings, Channels]:
    """From the env's arguments. A file or an array supplies the sizes that are not given."""
    file, array = None, None
    dotted = {f"scenario.{k}" if k in Scenario.model_fields else k: v for k, v in overrides.items()}
    if isinstance(source, str | os.PathLike | Mapping):
        options = dict(source) if isinstance(source, Mapping) else {"file": source}
        named = {key: os.fspath(one) if isinstance(one, os.PathLike) else one for key, one in options.items()}
        file = read_file(check(ChannelFile, named))
    elif isinstance(source, np.ndarray):
        array = _checked(
            source,
            "channels",
            resolve(settings.model_dump() if settings else {}, _frames(dotted)).scenario.moves,
        )
    elif source is not None and not isinstance(source, Channels):
        raise InputError(
            "channels must be a file's path, a dict of the settings under `channels`, a NumPy array or a "
            f"raylens.Channels, not {type(source).__name__}"
        )
    if settings is None or overrides:
        sizes = default_scenario(file) if array is None else _sizes(array) | {"rf_chains": array.shape[4]}
        settings = resolve(settings.model_dump() if settings else {"scenario": sizes}, dotted)
    if isinstance(source, Channels):
        return settings, source
    channels = (
        Channels(file, settings.data.seed) if array is None else ArrayChannels(array, settings.data.seed)
    )
    if source is not None:
        channels.check_mix(settings.scenario, settings.mix)
    return settings.model_copy(update={"scenario": channels.told(settings.scenario)}), channels


def _frames(overrides: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flatten(overrides).items() if key == "scenario.frames"}


def given_channels(
    options: Mapping[str, Any], rng: np.random.Generator, scenario: Scenario, count: int
) -> list[Any]:
    """The episodes that the options of `reset` give, one for each of `count` envs."""
    true = _given(options, "channel", scenario, count)
    seen = _given(options, "seen", scenario, count) if "seen" in options else None
    if seen is None and scenario.angular_error:
        raise InputError('an angular error cannot be added to a given channel: give the rough one as "seen"')
    if seen is not None and not scenario.has_error:
        raise InputError('"seen" needs an env that is told of an error, as by pilot_snr_db')
    draw = ArrayChannels.draw_tracks if scenario.moves else ArrayChannels.draw
    each: list[Any] = [draw(ArrayChannels(one[None]), rng, "train", scenario, 1) for one in true]
    if seen is None:
        return each
    pairs = zip(each, _as_drawn(seen), strict=True)
    return [dataclasses.replace(one, seen=rough.reshape(one.true.shape)) for one, rough in pairs]


def _given(options: Mapping[str, Any], key: str, scenario: Scenario, count: int) -> np.ndarray:
    if key not in options:
        raise InputError('"seen" needs the true channel beside it, as "channel"')
    leading = {name: size for name in ("frames", "subcarriers") if (size := getattr(scenario, name)) > 1}
    h, shape = np.asarray(options[key]), (*leading.values(), scenario.antennas, scenario.users)
    if h.shape not in (shape, (count, *shape)):
        axes = ", ".join([*leading, "beams", "users"])
        each = f", or be one such channel for each of the {count} envs" if count > 1 else ""
        raise InputError(f'"{key}" must have the shape ({axes}), here {shape}{each}, not {h.shape}')
    return _checked(np.broadcast_to(h, (count, *shape)), f'"{key}"', scenario.moves)


def _checked(h: np.ndarray, name: str, moves: bool) -> np.ndarray:
    """A copy, as (samples, frames, subcarriers, beams, users)."""
    try:
        batch = as_tracks(h) if moves else as_batch(h)[:, None]
        if not batch.any(axis=(1, 2, 3, 4)).all() or not len(batch):
            raise InputError("every sample needs a user whose channel is not zero")
        frames = as_batch(batch.reshape(-1, *batch.shape[2:]))
        return checked_chunk(frames, slice(0, None), 1.0).reshape(batch.shape).copy()
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _sizes(batch: np.ndarray) -> dict[str, int]:
    return dict(zip(("frames", "subcarriers", "antennas", "users"), batch.shape[1:], strict=True))


def _check_sizes(batch: np.ndarray, scenario: Scenario, name: str) -> None:
    for key, size in _sizes(batch).items():
        if size != getattr(scenario, key):
            raise InputError(
                f"{name} has {size} {key}, not {getattr(scenario, key)}: its axes are "
                "(samples, beams, users), or (samples, subcarriers, beams, users). "
                "Frames come after the samples"
            )


def _as_drawn(batch: np.ndarray) -> np.ndarray:
    """One subcarrier has no axis."""
    return batch[:, :, 0] if batch.shape[2] == 1 else batch
