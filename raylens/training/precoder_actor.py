"""The one trainable copy of a trial's precoder, in a Ray actor."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ray
import torch

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.env.episodes import Episodes, candidate_slots
from raylens.kernels.episodes import finish_greedily
from raylens.kernels.evidence import Evidence
from raylens.kernels.selectors import greedy_beams
from raylens.networks.precoders import Weights, trainable_precoder
from raylens.networks.rates import sum_rates
from raylens.networks.weights import moments_of, set_moments, set_weights, weights_of
from raylens.schemes.scheduling import served

Batch = Mapping[str, np.ndarray]


class PrecoderTrainer:
    """Climbs the mean sum-rate over the latest selections. `begin` starts it afresh for a trial."""

    def begin(self, settings: Settings, channels: Channels) -> Weights:
        torch.set_num_threads(1)
        torch.manual_seed(settings.seed)
        self._settings, self._channels = settings, channels
        self._network: Any = trainable_precoder(settings)
        self._optimizer = torch.optim.Adam(self._network.parameters(), fused=True)
        self._rng = np.random.default_rng([settings.seed, 3])
        self._buffer: dict[str, np.ndarray] = {}
        return weights_of(self._network)

    def start_from(self, weights: Weights) -> None:
        set_weights(self._network, weights)

    def train(
        self, selected: np.ndarray, noise: np.ndarray, lr_share: float, hindsight: Sequence[Batch] = ()
    ) -> tuple[Weights, float | None]:
        """Add selections, (episodes, rf_chains, users), and take gradient steps.

        Returns the weights, and the mean loss: minus the sum-rate, under an error on the true channels.
        """
        settings, options = self._settings, self._settings.precoder
        if options.training == "separate":
            selected, noise, hindsight = self._greedy_selections(len(noise))
        self._keep(selected, noise, hindsight)
        self._optimizer.param_groups[0]["lr"] = (options.lr or settings.lr) * lr_share
        size, losses = options.batch_size or -(-settings.dqn.batch_size // 2), []
        updates = options.updates * (options.belief_effort if settings.has_belief else 1)
        for _ in range(updates if (kept := len(self._buffer["noise"])) else 0):
            picks = self._rng.integers(kept, size=size)
            loss = -self._sum_rates(
                {name: torch.from_numpy(v[picks]) for name, v in self._buffer.items()}
            ).mean()
            self._optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self._network.parameters(), 1.0)
            self._optimizer.step()
            losses.append(loss.item())
            if not np.isfinite(losses[-1]):
                break
        return weights_of(self._network), float(np.mean(losses)) if losses else None

    def _sum_rates(self, batch: Mapping[str, Any]) -> torch.Tensor:
        """The true rows enter only here, after the network has made its precoder."""
        if "true" not in batch:
            return self._network.sum_rate(batch["selected"], batch["noise"])
        seen = (
            Evidence(*map(batch.__getitem__, Evidence._fields))
            if self._settings.has_belief
            else batch["selected"]
        )
        return sum_rates(batch["true"], self._network(seen, batch["noise"]), batch["noise"])

    def _keep(self, selected: np.ndarray, noise: np.ndarray, hindsight: Sequence[Batch]) -> None:
        """The buffer holds the latest episodes, padded to the largest size."""
        new = {"selected": [selected], "noise": [noise]}
        for batch in hindsight:
            for name, values in batch.items():
                new.setdefault(name, []).append(self._padded(values))
        for name, parts in new.items():
            earlier = [self._buffer[name]] if name in self._buffer else []
            self._buffer[name] = np.concatenate(earlier + parts)[-self._settings.precoder.buffer_size :]

    def _padded(self, values: np.ndarray) -> np.ndarray:
        missing = self._settings.most_chains - values.shape[1]
        return (
            np.pad(values, [(0, missing * (axis == 1)) for axis in range(values.ndim)]) if missing else values
        )

    def _greedy_selections(self, count: int) -> tuple[np.ndarray, np.ndarray, list[Batch]]:
        """Fresh episodes, played by `greedy`."""
        settings, every = self._settings, np.ones(count, bool)
        episodes = Episodes(settings, count, candidate_slots(settings), settings.most_users)
        selected, free = (
            np.zeros((count, settings.most_chains, settings.most_users), np.complex128),
            episodes.free,
        )
        for n in range(count):
            drawn = served(self._channels.episode(self._rng, settings))
            h, problem = drawn.seen[0], drawn.problem.part(0)
            episodes.noise[n] = problem.noise
            if settings.in_hindsight:
                episodes.start(n, h, problem, drawn.true[0])
            else:
                selected[n, : problem.rf_chains, : h.shape[1]] = h[
                    greedy_beams(h, problem.rf_chains, problem.noise)
                ]
        if not settings.in_hindsight:
            return selected, episodes.noise, []
        episodes.free = finish_greedily(episodes.trackers, episodes.users, free, episodes.left)
        return self._padded(episodes.selected(every)), episodes.noise, [episodes.hindsight(every)]

    def snapshot(self) -> dict[str, Any]:
        return {
            "weights": weights_of(self._network),
            "moments": moments_of(self._optimizer),
            "random": self._rng.bit_generator.state,
            "buffer": self._buffer,
        }

    def return_to(self, snapshot: dict[str, Any]) -> None:
        set_weights(self._network, snapshot["weights"])
        set_moments(self._optimizer, snapshot["moments"])
        self._rng.bit_generator.state = snapshot["random"]
        self._buffer = dict(snapshot.get("buffer", {}))


# It works while its trial waits, so it needs no CPU of its own; asking for one, it would never be placed.
_PrecoderActor = ray.remote(num_cpus=0)(PrecoderTrainer)
_idle: list[tuple[str, Any]] = []


def acquire_actor() -> Any:
    """An actor for one trial alone. One that an earlier trial has left saves seconds of importing torch."""
    while _idle:
        cluster, actor = _idle.pop()
        try:
            if cluster == ray.get_runtime_context().get_node_id() and ray.get(actor.__ray_ready__.remote()):
                return actor
        except ray.exceptions.RayActorError:
            pass
    return _PrecoderActor.remote()


def release_actor(actor: Any) -> None:
    if ray.is_initialized() and not _idle:
        _idle.append((ray.get_runtime_context().get_node_id(), actor))
