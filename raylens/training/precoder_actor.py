"""The one trainable copy of a trial's precoder and other learned parts, in a Ray actor."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ray
import torch

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.networks.own import seeded
from raylens.networks.weights import adam, moments_of, set_moments, set_weights, weights_of
from raylens.own_code import OwnCode
from raylens.parts import learned_stages, ready_parts
from raylens.parts.classical import site_of
from raylens.parts.episode import FinishedEpisode
from raylens.parts.networks import untrained_networks
from raylens.parts.part import Loss, Weights
from raylens.parts.pipeline import open_pipeline
from raylens.training.classical_episodes import greedy_episodes, selected_episodes


class PrecoderTrainer:
    """Takes gradient steps on every loss of every part. `begin` starts it afresh for a trial."""

    def begin(
        self, settings: Settings, channels: Channels, code: OwnCode | None = None
    ) -> dict[str, Weights]:
        """Returns the untrained weights by stage."""
        (code or OwnCode()).install()
        torch.set_num_threads(1)
        self._settings, self._channels, kinds = settings, channels, learned_stages(settings)
        self._site = site_of(settings, channels)
        self._runs_own_code = any(kind.is_own_code for kind in kinds.values())
        self._networks = untrained_networks(settings, kinds)
        self._optimizer = adam(self._networks.parameters())
        self._rng = np.random.default_rng([settings.seed, 3])
        losses = [(stage, loss) for stage, kind in kinds.items() for loss in kind.losses(settings, channels)]
        self._losses = sorted(losses, key=lambda pair: pair[1].buffer is not None)  # whole channels go first
        return self.weights()

    def weights(self) -> dict[str, Weights]:
        return {stage: weights_of(network) for stage, network in self._networks.items()}

    def start_from(self, weights: Mapping[str, Weights]) -> dict[str, Weights]:
        """Take some of the weights of some parts. Returns all."""
        for stage, network in self._networks.items():
            set_weights(network, {**weights_of(network), **weights.get(stage, {})})
        return self.weights()

    def train(
        self, episodes: Sequence[FinishedEpisode], lr_share: float
    ) -> tuple[dict[str, Weights], dict[str, float]]:
        """Learn after an iteration in which the DQN has finished these episodes.

        Returns the weights, and the mean loss under each metric.
        """
        if not self._settings.has_dqn:
            episodes = self._selected_episodes()
        elif self._settings.precoder.training == "separate":
            episodes = self._greedy_episodes(len(episodes))
        by_metric: dict[str, list[float]] = {}
        for stage, loss in self._losses:
            loss.keep(episodes)
            by_metric.setdefault(loss.metric, []).extend(
                self._minimise(loss, self._networks[stage], lr_share)
            )
        return self.weights(), {name: float(np.mean(values)) for name, values in by_metric.items() if values}

    def _selected_episodes(self) -> list[FinishedEpisode]:
        """None are played unless a loss keeps them."""
        if all(type(loss).keep is Loss.keep for _, loss in self._losses):
            return []
        pipeline = open_pipeline(self._settings, ready_parts(self._settings, self.weights()), self._site)
        return selected_episodes(self._settings, self._channels, pipeline, self._rng)

    def _greedy_episodes(self, count: int) -> list[FinishedEpisode]:
        """Classical twins stand in for the built-in parts."""
        parts = ready_parts(self._settings, self.weights()) if self._runs_own_code else {}
        pipeline = open_pipeline(self._settings, parts, self._site)
        return greedy_episodes(self._settings, self._channels, pipeline, self._rng, count, bool(parts))

    def _minimise(self, loss: Loss, network: torch.nn.Module, lr_share: float) -> list[float]:
        """Returns the loss at each step."""
        settings, values = self._settings, []
        lr = getattr(network, "learning_rate", None) or loss.lr
        self._optimizer.param_groups[0]["lr"] = lr * lr_share
        size = settings.precoder.batch_size or -(-settings.dqn.batch_size // 2)
        for _ in range(loss.steps):
            with self._torch_stream():
                batch = loss(network, self._rng, size)
            if not len(batch):
                continue
            mean = batch.mean()
            self._optimizer.zero_grad()
            mean.backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            self._optimizer.step()
            values.append(mean.item())
            if not np.isfinite(values[-1]):
                break
        return values

    def _torch_stream(self) -> contextlib.AbstractContextManager[None]:
        return seeded(int(self._rng.integers(2**31))) if self._runs_own_code else contextlib.nullcontext()

    def snapshot(self) -> dict[str, Any]:
        buffers: dict[str, dict[str, Any]] = {stage: {} for stage in self._networks}
        for stage, loss in self._losses:
            if loss.buffer:
                buffers[stage][loss.buffer] = loss.get_state()
        return {
            "weights": self.weights(),
            "moments": moments_of(self._optimizer),
            "random": self._rng.bit_generator.state,
            "buffers": buffers,
        }

    def return_to(self, snapshot: Mapping[str, Any]) -> None:
        """A snapshot without `buffers` leaves them empty."""
        for stage, network in self._networks.items():
            set_weights(network, snapshot["weights"][stage])
        set_moments(self._optimizer, snapshot["moments"])
        self._rng.bit_generator.state = snapshot["random"]
        for stage, loss in self._losses:
            loss.set_state(snapshot.get("buffers", {}).get(stage, {}).get(loss.buffer, {}))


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
