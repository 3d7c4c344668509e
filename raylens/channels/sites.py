"""Several sources of channels in one study. A scenario's `source` says which of them it draws from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from raylens.channels.copies import site_copy
from raylens.channels.data import ChannelData
from raylens.channels.fading import Fading
from raylens.channels.files.folders import is_present
from raylens.channels.ignored import OF_MOTION, OF_THE_GENERATOR, ignored_settings
from raylens.channels.options import read_file, sizes_of
from raylens.channels.rendering import Rendered
from raylens.channels.sets import PARTS, Channels, Part
from raylens.config.resolve import check
from raylens.config.scenario import UNNAMED_SOURCES, Scenario
from raylens.config.study import Study
from raylens.errors import InputError


@dataclass(frozen=True)
class Site:
    """A file, 3GPP's users or the generator, with the settings that describe its channels."""

    file: ChannelData | None
    settings: Mapping[str, Any] = field(default_factory=dict)

    def imposed_on(self, scenario: Scenario) -> dict[str, Any]:
        """The settings that a scenario has to take on here: the file's sizes, and its own error."""
        if self.file is None:
            return {}
        imposed = sizes_of(self.file, scenario)
        if scenario.users <= imposed["users"] and scenario.rf_chains <= imposed["antennas"]:
            del imposed["users"], imposed["rf_chains"]
        if self.file.estimates is not None:
            imposed |= {"angular_error": 0.0, "pilot_snr_db": None}
        return imposed


@dataclass(frozen=True)
class Sources:
    """All that a study draws channels from: its own file if it has one, and its sites by name."""

    file: ChannelData | None = None
    sites: Mapping[str, Site] = field(default_factory=dict)

    def channels(self, seed: int = 0) -> Channels:
        return SiteChannels(self, seed) if self.sites else Channels(self.file, seed)

    def file_of(self, source: str) -> ChannelData | None:
        """The file behind a value of `scenario.source`. None for generated channels."""
        if source in self.sites:
            return self.sites[source].file
        return None if source == "generated" else self.file

    def name_of(self, source: str) -> str:
        """The same for every value of `scenario.source` that means the same channels."""
        if source == "auto":
            return "generated" if self.file is None else "file"
        return source


def read_sites(study: Study, folder: Path | None = None) -> dict[str, Site]:
    """A study's sites, from the folder's copies where it is given and has them."""
    sites = {}
    for name in study.sites:
        if name in UNNAMED_SOURCES:
            raise InputError(f"a site cannot be called {name!r}, which has a meaning of its own as a source")
        options, settings = study.site(name)
        copy = site_copy(folder, name, options) if folder else None
        file = read_file(options, copy if copy and is_present(copy) else None)
        _check_settings(name, file, settings)
        sites[name] = Site(file, check(Scenario, settings).model_dump(include=set(settings)))
    return sites


def _check_settings(name: str, file: ChannelData | None, settings: Mapping[str, Any]) -> None:
    ignored = ignored_settings(file, Scenario(frames=2, subcarriers=2)) if file is not None else {}
    for key in settings:
        if key not in (*OF_THE_GENERATOR, *OF_MOTION):
            raise InputError(
                f"the site {name} cannot set {key}: it takes channels.*, and "
                f"{', '.join((*OF_THE_GENERATOR, *OF_MOTION))}"
            )
        if key in ignored:
            raise InputError(f"{key} would have no effect on the site {name}, as {ignored[key]}")


class SiteChannels(Channels):
    """Hands each scenario on to the channels of the site that it names."""

    def __init__(self, sources: Sources, seed: int = 0, split_seed: int | None = None) -> None:
        super().__init__(None, seed, split_seed)
        self.file, self.sites = sources.file, sources.sites
        self._opened: dict[str | None, Channels] = {}

    def at(self, scenario: Scenario) -> tuple[Channels, Scenario]:
        name = scenario.source if scenario.source in self.sites else None
        site = Site(self.file) if name is None else self.sites[name]
        if name not in self._opened:
            self._opened[name] = Channels(site.file, self.seed, self.split_seed)
        if name is not None:
            scenario = scenario.model_copy(update={**site.settings, "source": "auto"})
        return self._opened[name], scenario

    def uses_file(self, scenario: Scenario) -> bool:
        channels, there = self.at(scenario)
        return channels.uses_file(there)

    def part(self, part: Part, scenario: Scenario) -> ChannelData:
        channels, there = self.at(scenario)
        return channels.part(part, there)

    def check(self, scenario: Scenario, parts: tuple[Part, ...] = PARTS) -> None:
        channels, there = self.at(scenario)
        channels.check(there, parts)

    def ignored(self, scenario: Scenario) -> dict[str, str]:
        channels, there = self.at(scenario)
        fixed = self.sites[scenario.source].settings if scenario.source in self.sites else {}
        return channels.ignored(there) | dict.fromkeys(fixed, f"the site {scenario.source} sets it")

    def told(self, scenario: Scenario) -> Scenario:
        channels, there = self.at(scenario)
        return scenario.model_copy(update={"assumed_pilot_snr_db": channels.told(there).assumed_pilot_snr_db})

    def median_warning(self, scenario: Scenario) -> str:
        channels, there = self.at(scenario)
        return channels.median_warning(there)

    def _before_pilots(
        self,
        rng: np.random.Generator,
        part: Part,
        scenario: Scenario,
        samples: int,
        fading: Fading | None = None,
    ) -> Rendered:
        channels, there = self.at(scenario)
        return channels._before_pilots(rng, part, there, samples, fading)

    def _tracks_before_pilots(
        self, rng: np.random.Generator, part: Part, scenario: Scenario, samples: int
    ) -> Rendered:
        channels, there = self.at(scenario)
        return channels._tracks_before_pilots(rng, part, there, samples)


def sources_behind(channels: Channels) -> Sources:
    return Sources(channels.file, channels.sites if isinstance(channels, SiteChannels) else {})
