"""The loss of the learned belief."""

import itertools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from raylens.channels.sets import Channels, ChannelSet
from raylens.config.settings import Mix, Settings
from raylens.networks.evidence import Evidence, Guide, in_parts
from raylens.networks.weights import weights_of
from raylens.parts.belief import (
    MOST_SUBCARRIERS,
    GuidedPosterior,
    LearnedBelief,
    array_seen,
    meets_few_pilots,
)
from raylens.parts.part import Loss
from raylens.plugins import find
from raylens.schemes.batches import as_batch
from raylens.schemes.probing.rules import PROBING_RULES
from raylens.schemes.probing.stage import Probing

ENTRIES = 64  # subcarriers × beams × users that count as one channel of a batch
TAILS = 8.0  # of Student's distribution on unheard rows, where a few missed paths would be all the loss


class EstimationError(Loss):
    """The mean's squared error over the root of the variance, and the variance's negative log-likelihood.

    Each step takes training channels of one scenario. With few pilots, it takes what is known after a random
    slot of the network's own probing, as the belief steers that too.
    """

    metric = "estimator_loss"

    def __init__(self, settings: Settings, channels: Channels) -> None:
        super().__init__(settings, channels)
        self._probing = Probing(find("probing rule", settings.probing.kind, PROBING_RULES))
        noisy = [snr for snr in settings.mix.pilot_snr_db if snr is not None]
        scenario = settings.scenario.model_copy(update={"angular_error": 0.0})
        mix = settings.mix.model_copy(update={"pilot_snr_db": noisy, "angular_error": []})
        self._with_noise_alone = settings.model_copy(update={"scenario": scenario, "mix": mix})

    @property
    def steps(self) -> int:
        more = self.settings.probing.updates if meets_few_pilots(self.settings) else 0
        usual = 5 * self.settings.precoder.belief_effort * self.settings.precoder.updates
        return (usual if self.settings.estimator.updates is None else self.settings.estimator.updates) + more

    @property
    def lr(self) -> float:
        if meets_few_pilots(self.settings):
            return self.settings.probing.lr
        return self.settings.estimator.lr or super().lr

    def __call__(self, network: Any, rng: np.random.Generator, size: int) -> Tensor:
        drawn = self._drawn(rng, ENTRIES * size)
        _, subcarriers, beams, _ = as_batch(drawn[0].seen).shape
        first = rng.integers(max(subcarriers - MOST_SUBCARRIERS, 0) + 1)
        band = _Band(
            slice(first, first + MOST_SUBCARRIERS), rng.choice([0, 0.5]), drawn[0].problem.pilot_noise
        )
        if drawn[0].problem.hears_all(beams):
            evidence, true = self._all_rows(drawn, band, rng, ENTRIES * size)
        else:
            evidence, true = self._few_rows(
                drawn, band, rng, LearnedBelief(self.settings, weights_of(network))
            )
        mean, variance = network(evidence)
        error = (mean - torch.from_numpy(true).view(mean.shape)).square().sum(1)
        if evidence.guide is None:
            terms = 2 * error / variance.detach().sqrt() + 0.3 * (error.detach() / variance + variance.log())
        else:
            terms = (TAILS + 1) * torch.log1p((error + 0.25) / (TAILS * (variance + 0.25))) + (
                variance + 0.25
            ).log()
        return terms.flatten(1).mean(dim=1)

    def _drawn(self, rng: np.random.Generator, entries: int) -> list[ChannelSet]:
        """Channels of one scenario, with at least so many entries in all."""
        first = self.channels.episode(rng, self._with_noise_alone)
        alike = self.settings.model_copy(update={"scenario": first.scenario, "mix": Mix()})
        return [first, *(self.channels.episode(rng, alike) for _ in range((entries - 1) // first.seen.size))]

    def _all_rows(
        self, drawn: list[ChannelSet], band: "_Band", rng: np.random.Generator, entries: int
    ) -> tuple[Evidence, np.ndarray]:
        seen = np.concatenate([band.taps(one.seen) for one in drawn])
        true = np.concatenate([band.taps(one.true) for one in drawn])
        users, beams = rng.permutation(len(seen))[: max(entries // seen[0].size, 2)], seen.shape[2]
        array = array_seen(self.settings, drawn[0].problem, beams)
        evidence = Evidence.of(seen[users], np.arange(beams), array, None)
        return Evidence(torch.from_numpy(evidence.seen)), in_parts(true[users])

    def _few_rows(
        self, drawn: list[ChannelSet], band: "_Band", rng: np.random.Generator, part: LearnedBelief
    ) -> tuple[Evidence, np.ndarray]:
        slots, each = drawn[0].problem.pilot_slots or 1, []
        slot = min(int(rng.integers(slots + 1)), slots - 1)  # the last one counts twice
        for one in drawn:
            sounding = self._probing.slots(as_batch(one.seen)[0], one.problem.part(0), part.posterior)
            heard, posterior = next(itertools.islice(sounding, slot, None))
            assert isinstance(posterior, GuidedPosterior)
            guide: Guide | None = Guide.of(heard, posterior.classical)
            seen, guide = Evidence.of(band.taps(one.seen)[..., heard.rows], heard.rows, heard.array, guide)
            assert guide is not None
            each.append([seen, *guide, in_parts(band.taps(one.true))])
        seen, *guides, true = (np.concatenate(parts) for parts in zip(*each, strict=True))
        return Evidence(torch.from_numpy(seen), Guide(*map(torch.from_numpy, guides))), true


class _Band:
    """Some subcarriers, taken to the delays as `raylens.schemes.by_delay` does for one of its two offsets."""

    def __init__(self, subcarriers: slice, offset: float, noise: float) -> None:
        self._subcarriers, self._offset, self._noise = subcarriers, offset, noise

    def taps(self, h: np.ndarray) -> np.ndarray:
        """From a batch of one channel to (users, delays, beams), in units of the pilots' noise."""
        band = as_batch(h)[0, self._subcarriers].transpose(2, 0, 1) / np.sqrt(self._noise)
        count = band.shape[1]
        turn = np.exp(2j * np.pi * self._offset * np.arange(count) / count)[:, None]
        return band if count == 1 else np.fft.fft(band * turn, axis=1, norm="ortho")
