"""Training, validation and test channels, kept apart."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Self, TypeVar

import numpy as np

from raylens.channels.band import draw_delays
from raylens.channels.clusters import cluster_paths
from raylens.channels.data import ChannelData, PathData, Picks
from raylens.channels.fading import Fading
from raylens.channels.file_band import FileBand
from raylens.channels.ignored import ignored_settings
from raylens.channels.median_user import SAMPLED_USERS, user_energies, weak_median_warning
from raylens.channels.motion import moving_paths
from raylens.channels.paths import draw_paths
from raylens.channels.picking import pick_samples, sources_of, sources_of_tracks, to_pick_from, tracks_of
from raylens.channels.planar import (
    array_of,
    draw_vertical_and_polarisation,
)
from raylens.channels.rendering import Paths, Rendered, from_paths, from_picks
from raylens.channels.standard import StandardChannels
from raylens.channels.tracks_table import BLOCKED
from raylens.config.settings import Mix, Scenario, Settings
from raylens.errors import InputError
from raylens.link.problem import Problem
from raylens.link.rates import noise_power

Part = Literal["train", "validation", "test"]
PARTS: tuple[Part, ...] = ("train", "validation", "test")
GROUP = 4  # validation channels for each scenario drawn from a mix


@dataclass(frozen=True)
class ChannelSet:
    """Channels (samples, beams, users) as seen and as they are. A band's subcarriers are the second axis."""

    scenario: Scenario
    seen: np.ndarray
    true: np.ndarray
    weights: np.ndarray | None = None  # of the users in the sum-rate, (samples, users)

    @property
    def problem(self) -> Problem:
        return Problem.of(self.scenario, self.weights)


@dataclass(frozen=True)
class TrackSet:
    """Tracks (samples, frames, [subcarriers,] beams, users) as seen and as they are. Blocked users are 0."""

    scenario: Scenario
    seen: np.ndarray
    true: np.ndarray
    weights: np.ndarray | None = None  # of the users in the sum-rate, (samples, users), in every frame

    @property
    def problem(self) -> Problem:
        return Problem.of(self.scenario, self.weights)

    def some(self, samples: slice) -> "TrackSet":
        weights = None if self.weights is None else self.weights[samples]
        return TrackSet(self.scenario, self.seen[samples], self.true[samples], weights)

    def frame(self, index: int) -> ChannelSet:
        """The channels of every sample in one frame."""
        return ChannelSet(self.scenario, self.seen[:, index], self.true[:, index], self.weights)


class Channels:
    """The source of a study's channels: the generator, and a user's file if there is one.

    Generated parts have separate random streams. A file is split so that no part knows another's
    users. Subclass it and override `generate` for another channel model.

    Args:
        file: The user's channels.
        seed: Draws the samples of each part.
        split_seed: Splits the file. It is `seed` by default.
    """

    def __init__(self, file: ChannelData | None = None, seed: int = 0, split_seed: int | None = None) -> None:
        self.file, self.seed = file, seed
        self.split_seed = seed if split_seed is None else split_seed
        self._parts = _split(file, self.split_seed)
        self._estimates = {part: data.estimates for part, data in self._parts.items() if data.estimates}

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes, and RLlib copies its config often

    def at(self, scenario: Scenario) -> tuple["Channels", Scenario]:
        """The one source that supplies a scenario, and the scenario as that source is asked for it."""
        return self, scenario

    def uses_file(self, scenario: Scenario) -> bool:
        return scenario.source == "file" or (scenario.source == "auto" and self.file is not None)

    def part(self, part: Part, scenario: Scenario) -> ChannelData:
        """The file's share for training, validation or testing."""
        return _following(self._parts[part], scenario)

    def check(self, scenario: Scenario, parts: tuple[Part, ...] = PARTS) -> None:
        """Raise InputError unless the scenario can be drawn."""
        if scenario.is_at_a_site:
            raise InputError(f"scenario.source is {scenario.source!r}, a site that only its own study knows")
        paired = self.file is not None and self.file.estimates is not None and self.uses_file(scenario)
        if scenario.pilot_slots and not paired and Problem.of(scenario).pilot_snr_db is None:
            raise InputError("scenario.pilot_slots needs scenario.pilot_snr_db, the SNR of the heard rows")
        if not self.uses_file(scenario):
            return
        if self.file is None:
            raise InputError("scenario.source is 'file', but no file is given: add --channels FILE")
        for data in (_following(self.file, scenario), *(self.part(part, scenario) for part in parts)):
            _check_sizes(data, scenario)
        if scenario.subcarriers > 1:
            _check_band(_following(self.file, scenario), scenario.subcarriers)
        if scenario.angular_error and not self.file.has_paths:
            raise InputError(f"an angular error needs a path list, and {self.file.name} has no directions")
        if scenario.angular_error and scenario.subcarriers > 1 and len(self.file.subcarriers) > 1:
            raise InputError(
                f"an angular error on a band needs the paths of {self.file.name} at one frequency: "
                "read it without subcarriers of its own, and set scenario.subcarriers"
            )
        if self.file.estimates is not None and (scenario.angular_error or scenario.pilot_snr_db is not None):
            raise InputError(
                "a file of estimates holds its own error: leave out angular_error and pilot_snr_db"
            )

    def check_mix(self, scenario: Scenario, mix: Mix) -> None:
        """Raise InputError unless training can draw with each of the mix's values."""
        sizes = itertools.product(mix.antennas or [scenario.antennas], mix.users or [scenario.users])
        changes: list[dict[str, Any]] = [{"antennas": antennas, "users": users} for antennas, users in sizes]
        for key in ("rows", "polarisations"):
            changes += [{key: count} for count in getattr(mix, key) if scenario.antennas % count == 0]
        bands = itertools.product(
            mix.subcarriers or [scenario.subcarriers], mix.bandwidth or [scenario.bandwidth]
        )
        changes += [{"subcarriers": count, "bandwidth": bandwidth} for count, bandwidth in bands]
        for key in ("angular_error", "pilot_snr_db", "source"):
            changes += [{key: value} for value in getattr(mix, key)]
        for change in changes:
            self.check(scenario.model_copy(update=change | {"pilot_slots": None}), PARTS[:2])

    def ignored(self, scenario: Scenario) -> dict[str, str]:
        """The scenario's settings that have no effect on its channels, each with the reason."""
        return ignored_settings(self.file if self.uses_file(scenario) else None, scenario)

    def check_acts(self, scenarios: Iterable[Scenario], keys: Iterable[str], mix: Mix | None = None) -> None:
        """Raise InputError if one of these settings has no effect in any of the scenarios, under the mix."""
        scenarios = list(scenarios)
        if mix and mix.subcarriers:
            scenarios += [one.model_copy(update={"subcarriers": max(mix.subcarriers)}) for one in scenarios]
        reasons = [self.ignored(scenario) for scenario in scenarios]
        for key in keys:
            if reasons and all(key in ignored for ignored in reasons):
                raise InputError(f"scenario.{key} would have no effect, as {reasons[0][key]}: leave it out")

    def generate(
        self, rng: np.random.Generator, scenario: Scenario, samples: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Path gains and directions, each (samples, users, paths), the line of sight first."""
        s = scenario
        paths = draw_paths(rng, samples, s.users, s.paths, s.scatter_power, s.sector, s.echo_spread, s.fading)
        return cluster_paths(rng, *paths, s.cluster_spread, s.blockage, s.shadowing_db)

    def draw(self, rng: np.random.Generator, part: Part, scenario: Scenario, samples: int) -> ChannelSet:
        """Errors and weights come last, so scenarios that differ only in them share true channels.

        Under `scenario.frames`, each sample is a random frame of a group of tracks of its own.
        """
        return ChannelSet(
            scenario, *_as_designs_see(rng, scenario, self._before_pilots(rng, part, scenario, samples))
        )

    def draw_tracks(self, rng: np.random.Generator, part: Part, scenario: Scenario, samples: int) -> TrackSet:
        """Groups of users, each followed through `scenario.frames`. Every frame has errors of its own."""
        if scenario.frames == 1:
            raise InputError("tracks need scenario.frames above 1")
        rendered = self._tracks_before_pilots(rng, part, scenario, samples)
        return TrackSet(scenario, *_as_designs_see(rng, scenario, rendered))

    def tracks(self, part: Part, scenario: Scenario, samples: int) -> TrackSet:
        """The same tracks at every call."""
        return self.draw_tracks(self.stream(part), part, scenario, samples)

    def over_time(self, part: Part, scenario: Scenario, drops: int) -> Iterator[ChannelSet]:
        """The `held_out` channels in each of the scenario's slots.

        The users stay where they are. Each generated path fades on its own, and a file's user as a whole.
        """
        rng, drops = self.stream(part, 1), self._available(part, scenario, drops)
        fading = Fading(rng, scenario.slot_correlation)
        for _ in range(scenario.slots):
            slot = self._before_pilots(self.stream(part), part, scenario, drops, fading)
            if self.uses_file(scenario):
                factors = fading.advance((drops, *[1] * (slot.true.ndim - 2), scenario.users))
                slot = Rendered(slot.seen * factors, slot.true * factors)
            yield ChannelSet(scenario, _with_pilot_noise(rng, scenario, slot.seen), slot.true)

    def _before_pilots(
        self,
        rng: np.random.Generator,
        part: Part,
        scenario: Scenario,
        samples: int,
        fading: Fading | None = None,
    ) -> Rendered:
        if self.uses_file(scenario):
            data = self.part(part, scenario)
            _check_sizes(data, scenario)
            return self._from_file(rng, part, scenario, pick_samples(rng, data, scenario, samples))
        if scenario.frames > 1:
            return from_paths(rng, scenario, self._paths_in_random_frames(rng, scenario, samples))
        return from_paths(rng, scenario, self._generated_paths(rng, scenario, samples, fading))

    def _tracks_before_pilots(
        self, rng: np.random.Generator, part: Part, scenario: Scenario, samples: int
    ) -> Rendered:
        if self.uses_file(scenario):
            return self._tracks_from_file(rng, part, scenario, samples)
        return self._generated_tracks(rng, scenario, samples)

    def _from_file(self, rng: np.random.Generator, part: Part, scenario: Scenario, picks: Picks) -> Rendered:
        data, array = self.part(part, scenario), array_of(scenario)
        rendered = from_picks(rng, scenario, data, picks)
        if part not in self._estimates:
            return rendered
        estimates = self._estimates[part]
        seen = from_picks(rng, scenario, estimates, picks).true
        return Rendered(seen * (data.scale(array) / estimates.scale(array)), rendered.true)

    def _tracks_from_file(
        self, rng: np.random.Generator, part: Part, scenario: Scenario, samples: int
    ) -> Rendered:
        data = self.part(part, scenario)
        _check_sizes(data, scenario)
        picks = tracks_of(data, scenario).draw_picks(rng, samples, scenario.frames, scenario.users)
        rows, subcarriers, slots = (indices.reshape(-1, scenario.users) for indices in picks)
        blocked = rows == BLOCKED
        frames = self._from_file(
            rng, part, scenario, Picks(np.where(blocked, data.rows[0], rows), subcarriers, slots)
        )
        for h in frames:
            np.moveaxis(h, -1, 1)[blocked] = 0
        return Rendered(*(h.reshape(samples, scenario.frames, *h.shape[1:]) for h in frames))

    def _generated_tracks(self, rng: np.random.Generator, scenario: Scenario, samples: int) -> Rendered:
        errors = np.random.default_rng(rng.integers(2**63))  # apart, so that they do not change the motion
        motion = moving_paths(rng, scenario, samples, partial(self._generated_paths, rng))
        seen, true = zip(*(from_paths(errors, scenario, paths) for paths in motion), strict=True)
        tracks = np.stack(true, axis=1)
        return Rendered(np.stack(seen, axis=1) if scenario.angular_error else tracks, tracks)

    def _paths_in_random_frames(self, rng: np.random.Generator, scenario: Scenario, samples: int) -> Paths:
        chosen = rng.integers(scenario.frames, size=samples)
        motion = moving_paths(rng, scenario, samples, partial(self._generated_paths, rng))
        kept = Paths(*(None if values is None else values.copy() for values in next(motion)))  # type: ignore[arg-type]
        for frame, paths in enumerate(itertools.islice(motion, chosen.max()), 1):
            for into, values in zip(kept, paths, strict=True):
                if into is not None and values is not None:
                    into[chosen == frame] = values[chosen == frame]
        return kept

    def _generated_paths(
        self, rng: np.random.Generator, scenario: Scenario, samples: int, fading: Fading | None = None
    ) -> Paths:
        gains, directions = self.generate(rng, scenario, samples)
        gains = gains * fading.advance(gains.shape) if fading else gains
        spreads = scenario.echo_spread, scenario.cluster_spread
        vertical, polarisation = draw_vertical_and_polarisation(rng, array_of(scenario), directions, *spreads)
        delays = draw_delays(rng, scenario, gains.shape) if scenario.subcarriers > 1 else None
        return Paths(delays, gains, directions, vertical, polarisation)

    def told(self, scenario: Scenario) -> Scenario:
        """The scenario with the estimates' error, measured on the training part, as a pilot SNR."""
        paired = self.file is not None and self.file.estimates is not None and self.uses_file(scenario)
        if not paired or scenario.assumed_pilot_snr_db is not None:
            return scenario
        try:
            self.check(scenario, ("train",))
        except InputError:
            return scenario  # whoever draws from it gets the error
        drawn = self.draw(self.stream("train"), "train", scenario, 200)
        error = max(float(np.mean(np.abs(drawn.seen - drawn.true) ** 2)), 1e-10)
        return scenario.model_copy(
            update={"assumed_pilot_snr_db": max(round(-10 * math.log10(error), 1), -40.0)}
        )

    def median_warning(self, scenario: Scenario) -> str:
        """Empty unless the median user is far below the mean one, to whom the SNR refers."""
        rng = np.random.default_rng(0)
        if self.file is None or not self.uses_file(scenario):
            gains = self.generate(rng, scenario.model_copy(update={"users": 1}), SAMPLED_USERS)[0]
            return weak_median_warning((np.abs(gains) ** 2).sum(axis=2))
        if self.file.keep_scale:
            return ""
        # Of 3GPP's endless pool, the test users are those that have to be drawn anyway.
        data = self.part("test", scenario) if isinstance(self.file, StandardChannels) else self.file
        return weak_median_warning(user_energies(data.draw(rng, SAMPLED_USERS, array_of(scenario), 1)))

    def stream(self, part: Part, index: int = 0) -> np.random.Generator:
        """A random stream that no other part or index shares."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(PARTS.index(part), index)))

    def held_out(self, part: Part, scenario: Scenario, samples: int) -> ChannelSet:
        """The same channels at every call. A file's ready samples are used once, so there may be fewer."""
        return self.draw(self.stream(part), part, scenario, self._available(part, scenario, samples))

    def sources(self, part: Part, scenario: Scenario, samples: int) -> np.ndarray | None:
        """Which of a file's users, tracks or samples make up each sample of `held_out` or `tracks`."""
        if not self.uses_file(scenario):
            return None
        if scenario.moves:
            return sources_of_tracks(self.stream(part), self.part(part, scenario), scenario, samples)
        data, samples = self.part(part, scenario), self._available(part, scenario, samples)
        return sources_of(data, scenario, pick_samples(self.stream(part), data, scenario, samples))

    def _available(self, part: Part, scenario: Scenario, samples: int) -> int:
        ready = self.uses_file(scenario) and self.part(part, scenario).users is not None
        return min(samples, len(to_pick_from(self.part(part, scenario), scenario))) if ready else samples

    def validation(self, scenario: Scenario, mix: Mix, samples: int) -> list[ChannelSet]:
        """The scenario's validation channels, or under a mix, small groups that follow it."""
        if mix == Mix():
            return [self.held_out("validation", scenario, samples)]
        rng = self.stream("validation")
        groups = range(-(-samples // GROUP))
        return [self.draw(rng, "validation", draw_scenario(rng, scenario, mix), GROUP) for _ in groups]

    def validation_tracks(self, scenario: Scenario, mix: Mix, samples: int) -> list[TrackSet]:
        """`validation` for users who move."""
        if mix == Mix():
            return [self.tracks("validation", scenario, samples)]
        rng = self.stream("validation")
        return [
            self.draw_tracks(rng, "validation", draw_scenario(rng, scenario, mix), 1) for _ in range(samples)
        ]

    def episode(self, rng: np.random.Generator, settings: Settings) -> ChannelSet:
        """One training channel."""
        rng = self._training_stream(rng, settings)
        return self.draw(rng, "train", draw_scenario(rng, settings.scenario, settings.mix), 1)

    def track_episode(self, rng: np.random.Generator, settings: Settings) -> TrackSet:
        """One group of training tracks."""
        rng = self._training_stream(rng, settings)
        return self.draw_tracks(rng, "train", draw_scenario(rng, settings.scenario, settings.mix), 1)

    def _training_stream(self, rng: np.random.Generator, settings: Settings) -> np.random.Generator:
        count = settings.data.train_samples
        return rng if count is None else self.stream("train", int(rng.integers(count)))


Drawn = TypeVar("Drawn", ChannelSet, TrackSet)


def in_turn(sets: Sequence[Drawn]) -> Drawn:
    """One set that takes a sample of each of these in turn, with the first one's scenario."""
    if len(sets) == 1:
        return sets[0]
    order = np.argsort(np.concatenate([np.arange(len(one.true)) for one in sets]), kind="stable")
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(one, name) for one in sets])[order]
        for name in ("seen", "true", "weights")
        if getattr(sets[0], name) is not None
    }
    return replace(sets[0], **joined)


def _following(data: ChannelData, scenario: Scenario) -> ChannelData:
    """A file has its own carrier, band and motion, and 3GPP channels take the scenario's."""
    return data.following(scenario) if isinstance(data, StandardChannels) else data


def _check_sizes(data: ChannelData, scenario: Scenario) -> None:
    if scenario.frames > 1:
        tracks_of(data, scenario).check(array_of(scenario), scenario.users, scenario.frames)
    else:
        data.check(array_of(scenario), scenario.users)


def _check_band(file: ChannelData, subcarriers: int) -> None:
    if isinstance(file, PathData) and file.takes_any_band:
        if not np.any(file.delays):
            raise InputError(f"{file.name} has no delays, which scenario.subcarriers needs")
    elif (own := len(FileBand(file))) != subcarriers:
        raise InputError(
            f"{file.name} has {own} subcarrier(s), not {subcarriers}: leave out scenario.subcarriers"
        )


def _as_designs_see(
    rng: np.random.Generator, scenario: Scenario, rendered: Rendered
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The channels with the pilots' noise, the true ones, and the users' weights if they have any."""
    seen, weights = _with_pilot_noise(rng, scenario, rendered.seen), None
    if scenario.weight_spread:
        weights = rng.lognormal(0, scenario.weight_spread, (len(seen), scenario.users))
    return seen, rendered.true, weights


def _with_pilot_noise(rng: np.random.Generator, scenario: Scenario, h: np.ndarray) -> np.ndarray:
    if scenario.pilot_snr_db is None:
        return h
    noise = rng.normal(0, np.sqrt(noise_power(scenario.pilot_snr_db) / 2), (*h.shape, 2))
    return h + noise.view(np.complex128)[..., 0]


def _split(file: ChannelData | None, seed: int) -> dict[Part, ChannelData]:
    return dict(zip(PARTS, file.split(seed), strict=True)) if file is not None else {}


def draw_scenario(rng: np.random.Generator, scenario: Scenario, mix: Mix) -> Scenario:
    """The scenario with one of the mix's values in each place that has some."""
    drawn = {name: values[rng.integers(len(values))] for name, values in mix if values}
    if not drawn:
        return scenario
    spare = drawn.pop("spare_chains", scenario.rf_chains - scenario.users)
    drawn["rf_chains"] = drawn.get("users", scenario.users) + spare
    drawn["antennas"] = max(drawn.get("antennas", scenario.antennas), drawn["rf_chains"])
    polarisations = math.gcd(drawn.get("polarisations", scenario.polarisations), drawn["antennas"])
    rows = math.gcd(drawn.get("rows", scenario.rows), drawn["antennas"] // polarisations)
    return scenario.model_copy(update=drawn | {"rows": rows, "polarisations": polarisations})
