"""Training, validation and test channels, kept apart."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from raylens.channels.band import across_band, draw_delays, subcarrier_frequencies
from raylens.channels.clusters import cluster_paths
from raylens.channels.data import ChannelData, PathData
from raylens.channels.fading import Fading
from raylens.channels.file_band import FileBand
from raylens.channels.median_user import SAMPLED_USERS, user_energies, weak_median_warning
from raylens.channels.paths import beamspace_from_paths, draw_paths
from raylens.channels.planar import (
    array_of,
    beamspace_on_array,
    check_angular_error,
    draw_vertical_and_polarisation,
)
from raylens.channels.standard import StandardChannels
from raylens.config.settings import BAND_ONLY, Mix, Scenario, Settings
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


class Channels:
    """The source of a study's channels: the generator, and a user's file if there is one.

    Generated parts have separate random streams. A file is split by user, or by sample if it holds
    ready samples. Subclass it and override `generate` for another channel model.
    """

    def __init__(self, file: ChannelData | None = None, seed: int = 0) -> None:
        self.file, self.seed = file, seed
        self._parts = _split(file, seed)
        self._estimates = _split(file.estimates if file is not None else None, seed)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes, and RLlib copies its config often

    def uses_file(self, scenario: Scenario) -> bool:
        return scenario.source == "file" or (scenario.source == "auto" and self.file is not None)

    def part(self, part: Part, scenario: Scenario) -> ChannelData:
        """The file's share for training, validation or testing."""
        return _following(self._parts[part], scenario)

    def check(self, scenario: Scenario, parts: tuple[Part, ...] = PARTS) -> None:
        """Raise InputError unless the scenario can be drawn."""
        array = array_of(scenario)
        check_angular_error(array, scenario.angular_error or scenario.assumed_angular_error)
        if not self.uses_file(scenario):
            return
        if self.file is None:
            raise InputError("scenario.source is 'file', but no file is given: add --channels FILE")
        _following(self.file, scenario).check(array, scenario.users)
        for part in parts:
            self.part(part, scenario).check(array, scenario.users)
        if scenario.subcarriers > 1:
            _check_band(_following(self.file, scenario), scenario.subcarriers)
        if scenario.angular_error and not self.file.has_paths:
            raise InputError(f"an angular error needs a path list, and {self.file.name} has no directions")
        if self.file.estimates is not None and (scenario.angular_error or scenario.pilot_snr_db is not None):
            raise InputError(
                "a file of estimates holds its own error: leave out angular_error and pilot_snr_db"
            )

    def generate(
        self, rng: np.random.Generator, scenario: Scenario, samples: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Path gains and directions, each (samples, users, paths), the line of sight first."""
        s = scenario
        paths = draw_paths(rng, samples, s.users, s.paths, s.scatter_power, s.sector, s.echo_spread, s.fading)
        return cluster_paths(rng, *paths, s.cluster_spread, s.blockage, s.shadowing_db)

    def draw(self, rng: np.random.Generator, part: Part, scenario: Scenario, samples: int) -> ChannelSet:
        """Errors and weights come last, so scenarios that differ only in them share true channels."""
        drawn = _with_pilot_noise(rng, self._before_pilots(rng, part, scenario, samples))
        if not (spread := scenario.weight_spread):
            return drawn
        return replace(drawn, weights=rng.lognormal(0, spread, (len(drawn.seen), scenario.users)))

    def over_time(self, part: Part, scenario: Scenario, drops: int) -> Iterator[ChannelSet]:
        """The `held_out` channels in each of the scenario's slots.

        The users stay where they are. Each generated path fades on its own, and a file's user as a whole.
        """
        rng, drops = self.stream(part, 1), self._available(part, scenario, drops)
        fading = Fading(rng, scenario.slot_correlation)
        for _ in range(scenario.slots):
            slot = self._before_pilots(self.stream(part), part, scenario, drops, fading)
            if self.uses_file(scenario):
                factors = fading.advance((drops, 1, scenario.users))
                slot = ChannelSet(scenario, slot.seen * factors, slot.true * factors)
            yield _with_pilot_noise(rng, slot)

    def _before_pilots(
        self,
        rng: np.random.Generator,
        part: Part,
        scenario: Scenario,
        samples: int,
        fading: Fading | None = None,
    ) -> ChannelSet:
        array, antennas, users = array_of(scenario), scenario.antennas, scenario.users
        check_angular_error(array, scenario.angular_error or scenario.assumed_angular_error)
        if scenario.subcarriers > 1:
            h = self._band(rng, part, scenario, samples)
            return ChannelSet(scenario, h, h)
        if not self.uses_file(scenario):
            gains, directions = self.generate(rng, scenario, samples)
            gains = gains * fading.advance(gains.shape) if fading else gains
            if not array.is_linear:
                spreads = scenario.echo_spread, scenario.cluster_spread
                others = draw_vertical_and_polarisation(rng, array, directions, *spreads)
                h = beamspace_on_array(array, gains, directions, *others)
                return ChannelSet(scenario, h, h)
        elif self.file is not None and self.file.estimates is not None:
            exact, estimates = self._parts[part], self._estimates[part]
            seen = estimates.draw(copy.deepcopy(rng), samples, array, users)  # the same picks
            seen *= exact.scale(array) / estimates.scale(array)
            return ChannelSet(scenario, seen, exact.draw(rng, samples, array, users))
        elif scenario.angular_error:
            gains, directions = self._parts[part].draw_paths(rng, samples, users, antennas)
        else:
            h = self.part(part, scenario).draw(rng, samples, array, users)
            return ChannelSet(scenario, h, h)
        seen = true = beamspace_from_paths(gains, directions, antennas)
        if scenario.angular_error:
            wrong = directions.copy()
            wrong[..., 0] += rng.choice([-1, 1], (samples, users)) * scenario.angular_error * np.pi / antennas
            seen = beamspace_from_paths(gains, wrong, antennas)
        return ChannelSet(scenario, seen, true)

    def _band(self, rng: np.random.Generator, part: Part, scenario: Scenario, samples: int) -> np.ndarray:
        """A file's own subcarriers, or else paths rendered across the scenario's band."""
        array, users, s = array_of(scenario), scenario.users, scenario
        paths: tuple[Any, ...]
        if not self.uses_file(scenario):
            gains, directions = self.generate(rng, scenario, samples)
            others = draw_vertical_and_polarisation(rng, array, directions, s.echo_spread, s.cluster_spread)
            paths = draw_delays(rng, scenario, gains.shape), gains, directions, *others
        elif isinstance(data := self.part(part, scenario), PathData) and len(data.subcarriers) == 1:
            delays = data.draw_delays(copy.deepcopy(rng), samples, users)
            paths = delays, *data.draw_planar_paths(rng, samples, users, array)
        else:
            return (band := FileBand(data)).take(band.first.draw_picks(rng, samples, users), array)
        return across_band(array, subcarrier_frequencies(s.subcarriers, s.bandwidth), s.carrier, *paths)

    def _drawn_from(self, part: Part, scenario: Scenario) -> ChannelData:
        data = self.part(part, scenario)
        return FileBand(data).first if scenario.subcarriers > 1 else data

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
        """Which of a file's users, or which of its samples, each `held_out` channel is made of."""
        if not self.uses_file(scenario):
            return None
        samples = self._available(part, scenario, samples)
        return self._drawn_from(part, scenario).draw_sources(self.stream(part), samples, scenario.users)

    def _available(self, part: Part, scenario: Scenario, samples: int) -> int:
        ready = self.uses_file(scenario) and self._parts[part].users is not None
        return min(samples, len(self._drawn_from(part, scenario))) if ready else samples

    def validation(self, scenario: Scenario, mix: Mix, samples: int) -> list[ChannelSet]:
        """The scenario's validation channels, or under a mix, small groups that follow it."""
        if mix == Mix():
            return [self.held_out("validation", scenario, samples)]
        rng = self.stream("validation")
        groups = range(-(-samples // GROUP))
        return [self.draw(rng, "validation", draw_scenario(rng, scenario, mix), GROUP) for _ in groups]

    def episode(self, rng: np.random.Generator, settings: Settings) -> ChannelSet:
        """One training channel."""
        if settings.data.train_samples is not None:
            rng = self.stream("train", int(rng.integers(settings.data.train_samples)))
        return self.draw(rng, "train", draw_scenario(rng, settings.scenario, settings.mix), 1)


def _following(data: ChannelData, scenario: Scenario) -> ChannelData:
    """A file has its own carrier and band, and 3GPP channels take the scenario's."""
    return data.following(scenario) if isinstance(data, StandardChannels) else data


def _check_band(file: ChannelData, subcarriers: int) -> None:
    if file.estimates is not None:
        raise InputError(BAND_ONLY)
    if isinstance(file, PathData) and len(file.subcarriers) == 1:
        if not np.any(file.delays):
            raise InputError(f"{file.name} has no delays, which scenario.subcarriers needs")
    elif (own := len(FileBand(file))) != subcarriers:
        raise InputError(
            f"{file.name} has {own} subcarrier(s), not {subcarriers}: add --wideband to use its own"
        )


def _with_pilot_noise(rng: np.random.Generator, drawn: ChannelSet) -> ChannelSet:
    if (pilot_snr_db := drawn.scenario.pilot_snr_db) is None:
        return drawn
    noise = rng.normal(0, np.sqrt(noise_power(pilot_snr_db) / 2), (*drawn.seen.shape, 2))
    return replace(drawn, seen=drawn.seen + noise.view(np.complex128)[..., 0])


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
    return scenario.model_copy(update=drawn)
