"""The one trainable copy of a trial's precoder, in a Ray actor."""

from typing import Any

import numpy as np
import ray
import torch

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.kernels.selectors import greedy_beams
from raylens.networks.precoders import Weights, trainable_precoder
from raylens.networks.weights import moments_of, set_moments, set_weights, weights_of


class PrecoderTrainer:
    """Climbs the mean sum-rate over the latest selections. `begin` starts it afresh for a trial."""

    def begin(self, settings: Settings, channels: Channels) -> Weights:
        torch.set_num_threads(1)
        torch.manual_seed(settings.seed)
        self._settings, self._channels = settings, channels
        self._network: Any = trainable_precoder(settings)
        self._optimizer = torch.optim.Adam(self._network.parameters(), fused=True)
        self._rng = np.random.default_rng([settings.seed, 3])
        self._selected = np.zeros((0, settings.most_chains, settings.most_users), np.complex128)
        self._noise = np.zeros(0)
        return weights_of(self._network)

    def train(self, selected: np.ndarray, noise: np.ndarray, lr_share: float) -> tuple[Weights, float | None]:
        """Add selections, (episodes, rf_chains, users), and take gradient steps.

        Returns the weights, and the mean loss: minus the sum-rate.
        """
        settings, options = self._settings, self._settings.precoder
        if options.training == "separate":
            selected, noise = self._greedy_selections(len(noise))
        self._selected = np.concatenate([self._selected, selected])[-options.buffer_size :]
        self._noise = np.concatenate([self._noise, noise])[-options.buffer_size :]
        self._optimizer.param_groups[0]["lr"] = (options.lr or settings.lr) * lr_share
        size, losses = options.batch_size or -(-settings.dqn.batch_size // 2), []
        for _ in range(options.updates if len(self._noise) else 0):
            picks = self._rng.integers(len(self._noise), size=size)
            batch = torch.from_numpy(self._selected[picks]), torch.from_numpy(self._noise[picks])
            loss = -self._network.sum_rate(*batch).mean()
            self._optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self._network.parameters(), 1.0)
            self._optimizer.step()
            losses.append(loss.item())
            if not np.isfinite(losses[-1]):
                break
        return weights_of(self._network), float(np.mean(losses)) if losses else None

    def _greedy_selections(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        selected, noise = np.zeros((count, *self._selected.shape[1:]), np.complex128), np.zeros(count)
        for n in range(count):
            drawn = self._channels.episode(self._rng, self._settings)
            h, problem, noise[n] = drawn.seen[0], drawn.problem, drawn.problem.noise
            selected[n, : problem.rf_chains, : h.shape[1]] = h[
                greedy_beams(h, problem.rf_chains, problem.noise)
            ]
        return selected, noise

    def snapshot(self) -> dict[str, Any]:
        return {
            "weights": weights_of(self._network),
            "moments": moments_of(self._optimizer),
            "random": self._rng.bit_generator.state,
            "buffer": {"selected": self._selected, "noise": self._noise},
        }

    def return_to(self, snapshot: dict[str, Any]) -> None:
        set_weights(self._network, snapshot["weights"])
        set_moments(self._optimizer, snapshot["moments"])
        self._rng.bit_generator.state = snapshot["random"]
        buffer = snapshot.get("buffer", {"selected": self._selected[:0], "noise": self._noise[:0]})
        self._selected, self._noise = buffer["selected"], buffer["noise"]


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
