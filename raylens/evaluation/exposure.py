"""The data that a model has learned from. A baseline that is fitted or tuned gets the same, and no more."""

import contextlib
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from raylens.channels.data import ChannelData, PathData, VectorData
from raylens.channels.few_users import limited_to
from raylens.channels.sets import Channels
from raylens.channels.sites import sources_behind
from raylens.config.settings import Scenario, Settings
from raylens.errors import InputError


class Seen(NamedTuple):
    """One source of a baseline's data, in the problem that it is tested on."""

    scenario: Scenario
    users: int | None = None  # None for all of its training and validation users
    validates: bool = True  # whether it has a say in the tuning too


@dataclass(frozen=True)
class Exposure:
    """Each source is a value of `scenario.source`."""

    sources: tuple[str, ...]  # that its own trial trains and validates on
    earlier: tuple[str, ...] = ()  # those of the model that it fine-tunes
    users: int | None = None  # of `sources`, where fine-tuning has only so many

    @classmethod
    def of(cls, settings: Settings, earlier: Any = (), users: int | None = None) -> Self:
        return cls(tuple(settings.mix.source or [settings.scenario.source]), tuple(earlier), users)

    def __str__(self) -> str:
        own = " + ".join(self.sources)
        return " + ".join([*self.earlier, own if self.users is None else f"{self.users} users of {own}"])

    def is_at_home(self, channels: Channels, test: Scenario) -> bool:
        """Whether it is just the test's own source."""
        names = set(map(sources_behind(channels).name_of, [*self.earlier, *self.sources, test.source]))
        return len(names) == 1 and self.users is None

    def seen(self, channels: Channels, test: Scenario) -> tuple[Seen, ...]:
        """What a baseline learns from. It is empty where that is the test's own source.

        The test's source also stands in where the model's cannot supply the test's array, band or error.
        """
        if self.is_at_home(channels, test):
            return ()
        seen = [Seen(_moved(channels, test, source), validates=False) for source in self.earlier]
        seen += [Seen(_moved(channels, test, source), self.users) for source in self.sources]
        with contextlib.suppress(InputError):
            for one in seen:
                limited_to(channels, one.users).check(one.scenario, ("train", "validation"))
            return tuple(seen)
        return ()


def _moved(channels: Channels, test: Scenario, source: str) -> Scenario:
    """Noise stands in for the test's estimates where the source has none, and the other way round."""
    moved = test.model_copy(update={"source": source})
    if _has_estimates(channels, moved):
        return moved.model_copy(update={"pilot_snr_db": None, "assumed_pilot_snr_db": _pilot_snr(test)})
    if _has_estimates(channels, test):
        return moved.model_copy(update={"pilot_snr_db": test.assumed_pilot_snr_db})
    return moved


def _pilot_snr(scenario: Scenario) -> float | None:
    return scenario.pilot_snr_db if scenario.assumed_pilot_snr_db is None else scenario.assumed_pilot_snr_db


def _has_estimates(channels: Channels, scenario: Scenario) -> bool:
    file = sources_behind(channels).file_of(scenario.source)
    return file is not None and file.estimates is not None


def repeated_users(home: Channels, source: Channels) -> tuple[int, int]:
    """How many test users of one file are training or validation users of the other, and out of how many."""
    if home.file is None or source.file is None or home.file.fingerprint == source.file.fingerprint:
        return 0, 0
    seen = [_signatures(part) for part in home.file.split(home.split_seed)[:2]]
    tested = _signatures(source.file.split(source.split_seed)[2])
    return int(np.isin(tested, np.concatenate(seen)).sum()), len(tested)


def _signatures(part: ChannelData) -> np.ndarray:
    """A complex number for each user's stored channel, whatever its place in the file or its conjugation."""
    if isinstance(part, PathData):
        weights = np.sqrt(2 + np.arange(part.gains.shape[1]))
        sums = (part.gains.real + 1j * part.directions)[part.rows] @ weights
    elif isinstance(part, VectorData):
        weights = np.exp(1j * np.arange(part.vectors.shape[-1]) ** 2)
        sums = part.vectors[part.rows].real @ weights
    else:
        sums = np.empty(0)  # 3GPP's test users are drawn apart from all others
    return sums[sums != 0].astype(np.complex64)
