"""A site of which only a few users have been measured, as when a model is fine-tuned there."""

import numpy as np

from raylens.channels.fading import Fading
from raylens.channels.rendering import Rendered
from raylens.channels.sets import PARTS, Channels, Part
from raylens.channels.sites import SiteChannels, sources_behind
from raylens.config.scenario import Scenario
from raylens.errors import InputError

# Settings that leave the users' channels as they are.
OF_THE_DESIGN = {"snr_db", "pilot_snr_db", "pilot_slots", "objective", "weights", "users", "rf_chains"}
_STREAM = 2**31  # beyond those of `data.train_samples`


class FewUsers(SiteChannels):
    """Training regroups three quarters of so many users, and validation the others. The test is as ever.

    Of users who move, each is known along one track.
    """

    def __init__(self, channels: Channels, users: int) -> None:
        super().__init__(sources_behind(channels), channels.seed, channels.split_seed)
        self._counts = {"train": users - users // 4, "validation": users // 4}
        self._pools: dict[tuple[Part, str], Rendered] = {}

    def check(self, scenario: Scenario, parts: tuple[Part, ...] = PARTS) -> None:
        super().check(scenario, parts)
        total = sum(self._counts.values())
        if self._counts["validation"] < scenario.users:
            raise InputError(
                f"a quarter of the {total} users for fine-tuning validate, which is too few for a sample of "
                f"{scenario.users}: raise fine_tune.users to {4 * scenario.users}"
            )
        for part in PARTS[:2] if self.uses_file(scenario) and scenario.frames == 1 else ():
            data = self.part(part, scenario)
            if (available := len(data.rows) * (data.users or 1)) < self._counts[part]:
                raise InputError(
                    f"{data.name} has {available} users, and a total of {total} takes {self._counts[part]}"
                )

    def _before_pilots(
        self,
        rng: np.random.Generator,
        part: Part,
        scenario: Scenario,
        samples: int,
        fading: Fading | None = None,
    ) -> Rendered:
        if part == "test":
            return super()._before_pilots(rng, part, scenario, samples, fading)
        drawn = self._regrouped(rng, part, scenario, samples)
        if not scenario.moves:
            return drawn
        frames = rng.integers(scenario.frames, size=samples)
        return Rendered(*(h[np.arange(samples), frames] for h in drawn))

    def _tracks_before_pilots(
        self, rng: np.random.Generator, part: Part, scenario: Scenario, samples: int
    ) -> Rendered:
        if part == "test":
            return super()._tracks_before_pilots(rng, part, scenario, samples)
        return self._regrouped(rng, part, scenario, samples)

    def _regrouped(self, rng: np.random.Generator, part: Part, scenario: Scenario, samples: int) -> Rendered:
        key = part, scenario.model_dump_json(exclude=OF_THE_DESIGN)
        if key not in self._pools:
            self._pools[key] = self._pool(part, scenario)
        groups = np.array([rng.choice(self._counts[part], scenario.users, False) for _ in range(samples)])
        return Rendered(*(np.ascontiguousarray(np.moveaxis(h[groups], 1, -1)) for h in self._pools[key]))

    def _pool(self, part: Part, scenario: Scenario) -> Rendered:
        """The part's users, (users, [frames,] [subcarriers,] beams)."""
        count = together = self._counts[part]
        if self.uses_file(scenario):
            together = 1 if scenario.frames > 1 else self.part(part, scenario).users or count
        grouped = scenario.model_copy(update={"users": together})
        draw = super()._tracks_before_pilots if scenario.moves else super()._before_pilots
        drawn = draw(self.stream(part, _STREAM), part, grouped, -(-count // together))
        return Rendered(*(np.concatenate(np.moveaxis(h, -1, 1))[:count] for h in drawn))


def limited_to(channels: Channels, users: int | None) -> Channels:
    """The channels themselves, or so many of their users."""
    return channels if users is None else FewUsers(channels, users)
