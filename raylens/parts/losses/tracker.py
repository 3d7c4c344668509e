"""The loss of the learned tracker."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from raylens.channels.sets import Channels, TrackSet
from raylens.config.settings import Settings
from raylens.link.directions import grid_of
from raylens.link.lens import AntennaArray
from raylens.networks.compiled_tracker import CorrectedTracker
from raylens.networks.weights import weights_of
from raylens.parts.classical import classical_tracking, tracker_of_site
from raylens.parts.episode import FinishedEpisode
from raylens.parts.part import Loss
from raylens.parts.tracker import BONUS, LearnedTracker
from raylens.schemes.probing.heard import Heard
from raylens.schemes.tracking.aged import Aged, ranked_beams, useful_energy
from raylens.schemes.tracking.batch import as_tracks
from raylens.schemes.tracking.leakage import leakage_of

WINDOW = 8  # frames through which a gradient flows
ENTRIES = 1024  # users × beams in a batch
STREAMS = 4  # batches of tracks that take turns, so that successive steps differ
FRAMES = 96  # of a training track, where the scenario's users stand still
SUBCARRIERS = 2  # of a band, on which the belief is judged
BELIEF_WEIGHT = 5.0


class TrackingError(Loss):
    """The forecast's squared error in each beam's rate, and the rate that the belief's error would cost.

    The tracker follows training tracks by `aged`. Each step then takes the next few frames of such a record.
    """

    metric = "tracker_loss"

    def __init__(self, settings: Settings, channels: Channels) -> None:
        super().__init__(settings, channels)
        self._classical, _ = classical_tracking(tracker_of_site(settings, channels), settings.tracker.glance)
        frames = settings.scenario.frames if settings.scenario.moves else FRAMES
        scenario = settings.scenario.model_copy(update={"frames": frames, "slots": 1})
        self._moving = settings.model_copy(update={"scenario": scenario})
        self.keep([])

    @property
    def steps(self) -> int:
        return self.settings.tracker.updates

    @property
    def lr(self) -> float:
        return self.settings.tracker.lr or super().lr

    def keep(self, episodes: Sequence[FinishedEpisode]) -> None:
        """An iteration begins on new tracks, so a checkpoint need hold none."""
        self._streams: list[Iterator[Tensor]] = [iter(())] * STREAMS

    def __call__(self, network: Any, rng: np.random.Generator, size: int) -> Tensor:
        turn = rng.integers(STREAMS)
        while (losses := next(self._streams[turn], None)) is None:
            self._streams[turn] = self._windows(network, rng)
        return losses

    def _windows(self, network: Any, rng: np.random.Generator) -> Iterator[Tensor]:
        """The losses of each user, window after window."""
        tracks = self.channels.track_episode(rng, self._moving)
        scenario, part = tracks.scenario, LearnedTracker(self.settings, weights_of(network))
        array = tracks.problem.array_for(scenario.antennas)
        users = max(ENTRIES // (array.size * min(array.rows, 2)), 1)
        alike = self._moving.model_copy(update={"scenario": scenario, "mix": type(self.settings.mix)()})
        groups = [
            tracks,
            *(self.channels.track_episode(rng, alike) for _ in range(users // scenario.users - 1)),
        ]
        records = [_record(part(self._classical), one, users) for one in groups]
        whole = _Record(
            *(torch.from_numpy(np.concatenate(each, axis=1)) for each in zip(*records, strict=True))
        )
        hidden = torch.zeros(whole.inputs.shape[1], array.columns, network.width)
        edges = np.linspace(0, len(whole.inputs), -(-len(whole.inputs) // WINDOW) + 1).astype(int)
        for start, end in itertools.pairwise(edges):
            window = _Record(*(values[start:end] for values in whole))
            factors, hidden = network(window.inputs.mT, hidden.detach())
            now, following = factors[..., : grid_of(array).shape[2]].reshape(2, *window.powers.shape)
            losses = _forecast_error(window.forecast * following, window.coming, array)
            if tracks.problem.pilot_noise:
                relative_noise = tracks.problem.pilot_noise / tracks.problem.noise
                losses = losses + BELIEF_WEIGHT * _belief_error(window.powers * now, window, relative_noise)
            yield losses.mean(dim=0)


class _Record(NamedTuple):
    """Each is (frames, users, ...), but for the inputs, which have lines in place of the users."""

    inputs: Any
    powers: Any  # the classical tracker's once the frame is heard, over the pilots' noise
    atoms: Any  # of the serving beams, (…, rf_chains, directions)
    seen: Any  # their rows over the root of that noise, (…, rf_chains, real and imaginary parts)
    true: Any
    forecast: Any  # the classical tracker's powers for the next frame, over the useful energy
    coming: Any  # the next frame's true energies, (…, beams), likewise


def _record(tracker: CorrectedTracker, tracks: TrackSet, users: int) -> _Record:
    """Follow one group, and keep what its first so many users need."""
    problem, [seen], [true] = tracks.problem.part(0), as_tracks(tracks.seen), as_tracks(tracks.true)
    array, chains, ages = problem.array_for(seen.shape[2]), problem.rf_chains, Aged(BONUS).new_track()
    count, useful = (
        min((problem.pilot_slots or 1) * chains, array.size),
        useful_energy(problem, seen.shape[3]),
    )
    energies = np.mean(np.abs(true[..., :users]) ** 2, axis=1).mT / useful
    judged = np.s_[:: -(-seen.shape[1] // SUBCARRIERS)]
    rows, frames = np.arange(array.size), []
    for t in range(len(seen) - 1):
        heard = Heard(problem, array, rows, seen[t][:, rows])
        tracker.hear(heard)
        ages.hear(heard)
        serving, noise = rows[:chains], tracker.pilot_noise
        inputs = tracker.inputs.reshape(heard.users, -1, *tracker.inputs.shape[1:])[:users]
        powers, atoms = tracker.powers[:users] / noise, leakage_of(array).atoms(serving)
        values = [
            np.ascontiguousarray(h[t][judged][:, serving, :users].T / noise**0.5).view(float)
            for h in (seen, true)
        ]
        tracker.next_frame()
        ages.next_frame()
        rows = ranked_beams(tracker.energy, problem, ages.bonuses, count)
        if len(looked := tracker.looks(t + 1, serving)):
            rows = np.concatenate([rows, np.setdiff1d(looked, rows)])
        atoms = np.broadcast_to(atoms, (len(powers), *atoms.shape))
        forecast = tracker.powers[:users] / useful
        frames.append((np.concatenate(inputs), powers, atoms, *values, forecast, energies[t + 1]))
    return _Record(*(np.array(each, np.float32) for each in zip(*frames, strict=True)))


def _forecast_error(powers: Tensor, coming: Tensor, array: AntennaArray) -> Tensor:
    """A beam counts more if either energy is high. Returns (frames, users)."""
    leakage = leakage_of(array)
    energy = powers.unflatten(2, grid_of(array).shape) @ torch.from_numpy(leakage.across_energy).float()
    if array.rows > 1:
        energy = torch.from_numpy(leakage.up_energy).float() @ energy
    expected, real = energy.flatten(2).log1p(), coming.log1p()
    return ((expected - real).square() * (1 + torch.maximum(expected.detach(), real))).sum(dim=2)


def _belief_error(powers: Tensor, window: _Record, relative_noise: float) -> Tensor:
    """The error of `learn_from_rows`'s belief, taken as interference. Returns (frames, users)."""
    atoms, seen = window.atoms.double(), window.seen.double()
    covariance = (atoms * powers[:, :, None]) @ atoms.mT + torch.eye(atoms.shape[2])
    error = seen - torch.linalg.solve(covariance, seen) - window.true
    return torch.log1p(2 * relative_noise * error.square().mean(dim=(2, 3))).float()
