"""The one trainable copy of a trial's precoder, in a Ray actor."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import ray
import torch

from raylens import aliases
from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.env.candidates import candidate_slots
from raylens.env.chosen_rows import ChosenRows, chosen_rows
from raylens.env.episodes import Episodes
from raylens.env.examples import Example, restored_examples, saved_examples
from raylens.kernels.estimation.features import Entries
from raylens.kernels.selection.classical import greedy_beams
from raylens.kernels.selection.episodes import finish_greedily
from raylens.networks.direction_powers import LearnedBayes
from raylens.networks.measurement import LearnedEstimator
from raylens.networks.own import seeded
from raylens.networks.precoders import PlainWmmse, Weights, ready_precoder, trainable_precoder
from raylens.networks.stages import probing_of
from raylens.networks.weights import adam, moments_of, set_moments, set_weights, weights_of
from raylens.own_code import OwnCode
from raylens.schemes.pipeline import Pipeline
from raylens.training.batches import rates_from_seen_rows, values_from_beliefs
from raylens.training.own_losses import negative_log_likelihood, objective_values
from raylens.training.sounding_loss import log_likelihoods

SOUNDED_ENTRIES = 64  # beams × users that count as one channel of a batch, in `train_directions`
DRAWS = 8  # for each channel of a batch, in search of those with few pilot slots


class PrecoderTrainer:
    """Maximises the mean objective over the latest selections. `begin` starts it afresh for a trial.

    Episodes without an error are kept as their chosen rows, and those with one as examples. For a user's own
    precoder, each is kept as its believed and its true rows.
    """

    _selected: np.ndarray
    _noise: np.ndarray
    _examples: list[Example]
    _entries: list[Entries | None]
    _chosen: list[ChosenRows]

    def begin(self, settings: Settings, channels: Channels, code: OwnCode | None = None) -> Weights:
        (code or OwnCode()).install()
        torch.set_num_threads(1)
        torch.manual_seed(settings.seed)
        self._settings, self._channels = settings, channels
        self._network: Any = trainable_precoder(settings)
        self._optimizer = adam(self._network.parameters())
        self._rng = np.random.default_rng([settings.seed, 3])
        self._estimator = LearnedEstimator(settings, None)
        self._restore_buffer({})
        return weights_of(self._network)

    def start_from(self, weights: Weights) -> None:
        set_weights(self._network, {**weights_of(self._network), **weights})

    def train(
        self,
        selected: np.ndarray,
        noise: np.ndarray,
        lr_share: float,
        hindsight: Sequence[Any] = (),
        chosen: Sequence[ChosenRows] = (),
    ) -> tuple[Weights, float | None]:
        """Add selections, (episodes, rf_chains, users), and take gradient steps.

        `hindsight` has each episode's `Example`, or None. Returns the weights, and the mean loss: minus the
        objective, under an error on the true channels.
        """
        settings, options = self._settings, self._settings.precoder
        if options.training == "separate":
            selected, noise, hindsight, chosen = self._greedy_selections(len(noise))
        if any(isinstance(one, Mapping) for one in hindsight):
            hindsight = aliases.retired("checkpoints:examples_of")(selected, noise, hindsight)
        self._keep(selected, noise, () if settings.has_own_estimator else hindsight)
        self._chosen = _latest([*self._chosen, *chosen], options.buffer_size)
        objectives = [self._on_exact_rows] * (options.updates if len(self._noise) else 0)
        effort = options.belief_effort if settings.has_belief else 1
        objectives += [self._on_examples] * (options.updates * effort if self._examples else 0)
        objectives += [self._on_chosen_rows] * (options.updates if self._chosen else 0)
        loss = self._optimise(objectives, lr_share)
        return weights_of(self._network), loss

    def train_estimator(self, lr_share: float) -> float:
        """Take gradient steps on a user's estimator. Returns the mean negative log-likelihood of an entry.

        It learns on whole training channels, as beams are chosen by its belief about all of them.
        """
        options = self._settings.precoder
        return (
            self._optimise([self._on_channels] * (options.updates * options.belief_effort), lr_share) or 0.0
        )

    def train_directions(self, lr_share: float) -> float:
        """Take gradient steps on the belief about beams that were not heard. Returns the mean loss.

        It too learns on whole training channels, as it steers the probing before any beam is chosen.
        """
        options = self._settings.probing
        return self._optimise([self._on_soundings] * options.updates, lr_share, options.lr) or 0.0

    def _optimise(
        self, objectives: Sequence[Callable[[int], torch.Tensor]], lr_share: float, lr: float | None = None
    ) -> float | None:
        """One gradient step on each. Returns the mean loss."""
        settings, options = self._settings, self._settings.precoder
        self._optimizer.param_groups[0]["lr"] = (lr or options.lr or settings.lr) * lr_share
        size, losses = options.batch_size or -(-settings.dqn.batch_size // 2), []
        for objective in objectives:
            with (
                seeded(int(self._rng.integers(2**31)))
                if settings.has_own_stages
                else contextlib.nullcontext()
            ):
                values = objective(size)
            if not len(values):
                continue
            loss = -values.mean()
            self._optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self._network.parameters(), 1.0)
            self._optimizer.step()
            losses.append(loss.item())
            if not np.isfinite(losses[-1]):
                break
        return float(np.mean(losses)) if losses else None

    def _on_chosen_rows(self, size: int) -> torch.Tensor:
        picks = [self._chosen[n] for n in self._rng.integers(len(self._chosen), size=size)]
        return objective_values(self._network.precoder, _latest(picks, size))

    def _on_channels(self, size: int) -> torch.Tensor:
        """Empty if a mix has drawn no channel with an error."""
        drawn, cost = [], 0
        while cost < size:
            drawn.append(self._channels.episode(self._rng, self._settings))
            cost += math.isqrt(drawn[-1].scenario.subcarriers)
        rough = [one for one in drawn if not one.problem.exact]
        if not rough:
            return torch.zeros(0)
        return -negative_log_likelihood(self._network.estimator, rough, probing_of(self._settings, None))

    def _on_soundings(self, size: int) -> torch.Tensor:
        """Empty if a mix has drawn no channel of which only some rows are heard."""
        probed, entries = [], 0
        for _ in range(DRAWS * size):
            drawn = self._channels.episode(self._rng, self._settings)
            if not drawn.problem.hears_all(drawn.seen.shape[-2]):
                probed.append(drawn)
                entries += math.prod(drawn.seen.shape[-2:])
            if entries >= SOUNDED_ENTRIES * size:
                break
        if not probed:
            return torch.zeros(0)
        infer = LearnedBayes(weights_of(self._network))
        probing = replace(probing_of(self._settings, None), infer=infer)
        of_site = self._channels.uses_file(self._settings.scenario)
        return log_likelihoods(self._network.directions, probing, probed, of_site)

    def _on_exact_rows(self, size: int) -> torch.Tensor:
        picks = self._rng.integers(len(self._noise), size=size)
        return self._network.sum_rate(
            torch.from_numpy(self._selected[picks]), torch.from_numpy(self._noise[picks])
        )

    def _on_examples(self, size: int) -> torch.Tensor:
        picks = self._rng.integers(len(self._examples), size=size)
        picks = picks[np.cumsum([0] + [_cost(self._examples[n]) for n in picks[:-1]]) < size]
        examples, settings = [self._examples[n] for n in picks], self._settings
        if not settings.has_belief:
            return rates_from_seen_rows(self._network, examples, settings.most_chains, settings.most_users)
        network = self._network.belief if settings.has_own_stages else self._network
        return values_from_beliefs(network, examples, [self._described(n) for n in picks], self._rng)

    def _described(self, n: int) -> Entries:
        """The entries of an example follow from it, so they are kept in memory but in no checkpoint."""
        example = self._examples[n]
        entries = (
            self._entries[n]
            or example.entries
            or self._estimator.measure(example.seen, example.problem).entries(example.beams)
        )
        self._entries[n] = entries
        return entries

    def _keep(self, selected: np.ndarray, noise: np.ndarray, hindsight: Sequence[Example | None]) -> None:
        """The buffers hold the latest episodes."""
        size = self._settings.precoder.buffer_size
        if self._settings.trains_exact_precoder:
            exact = [example is None for example in hindsight] or slice(None)
            self._selected = np.concatenate([self._selected, selected[exact]])[-size:]
            self._noise = np.concatenate([self._noise, noise[exact]])[-size:]
        new = [example for example in hindsight if example is not None]
        if self._settings.has_belief:  # after few pilot slots, the belief is that of `train_directions`
            new = [example for example in new if example.problem.hears_all(example.seen.shape[1])]
        self._examples, self._entries = self._examples + new, self._entries + [None] * len(new)
        fitting = np.cumsum([_cost(example) for example in reversed(self._examples)]) <= size
        kept = max(int(fitting.sum()), 1)
        self._examples, self._entries = self._examples[-kept:], self._entries[-kept:]

    def _greedy_selections(
        self, count: int
    ) -> tuple[np.ndarray, np.ndarray, list[Example | None], list[ChosenRows]]:
        """Fresh episodes, played by `greedy`."""
        settings, every = self._settings, np.ones(count, bool)
        episodes = Episodes(settings, count, candidate_slots(settings), settings.most_users)
        selected = np.zeros((count, settings.most_chains, settings.most_users), np.complex128)
        own = ready_precoder(settings, weights_of(self._network)) if settings.has_own_stages else None
        for n in range(count):
            drawn = self._channels.episode(self._rng, settings)
            h, problem = drawn.seen[0], drawn.problem.part(0)
            episodes.noise[n] = problem.noise
            if settings.in_hindsight or h.ndim == 3 or own:
                episodes.start(n, h, problem, drawn.true[0], own)
            else:  # among all beams, as no belief keeps it to the candidates
                h = Pipeline().pose(h[None, None], problem).belief.mean[0, 0]
                selected[n, : problem.rf_chains, : h.shape[1]] = h[
                    greedy_beams(h, problem.rf_chains, problem.noise)
                ]
        started = episodes.left > 0
        if not started.any():
            return selected, episodes.noise, [], []
        episodes.free = finish_greedily(episodes.trackers, episodes.users, episodes.free, episodes.left)
        rows, multipliers = episodes.selected(started), np.ones(episodes.weights.shape)
        selected[started, : rows.shape[1]] = rows
        if settings.has_objective:
            multipliers[started] = episodes.outcome(PlainWmmse(), started).multipliers
        chosen = chosen_rows(episodes, started) if settings.learns_on_rows else []
        return selected, episodes.noise, episodes.examples(every, multipliers), chosen

    def snapshot(self) -> dict[str, Any]:
        examples = saved_examples([*self._examples])
        chosen = {str(n): one._asdict() for n, one in enumerate(self._chosen)}
        return {
            "weights": weights_of(self._network),
            "moments": moments_of(self._optimizer),
            "random": self._rng.bit_generator.state,
            "buffer": {
                "selected": self._selected,
                "noise": self._noise,
                "examples": examples,
                "chosen": chosen,
            },
        }

    def return_to(self, snapshot: dict[str, Any]) -> None:
        set_weights(self._network, snapshot["weights"])
        set_moments(self._optimizer, snapshot["moments"])
        self._rng.bit_generator.state = snapshot["random"]
        self._restore_buffer(snapshot.get("buffer", {}))

    def _restore_buffer(self, buffer: Mapping[str, Any]) -> None:
        if "true" in buffer:
            buffer = aliases.retired("checkpoints:upgraded_buffer")(buffer)
        empty = np.zeros((0, self._settings.most_chains, self._settings.most_users), np.complex128)
        self._selected, self._noise = buffer.get("selected", empty), buffer.get("noise", np.zeros(0))
        self._examples = [example for example in restored_examples(buffer.get("examples", {})) if example]
        self._entries = [None] * len(self._examples)
        self._chosen = [ChosenRows(**one) for one in buffer.get("chosen", {}).values()]


def _cost(example: Example) -> int:
    """For how many narrowband episodes it counts, in a batch and in the buffer."""
    return math.isqrt(len(example.seen))


def _latest(episodes: list[ChosenRows], size: int) -> list[ChosenRows]:
    """As many as count for `size` narrowband episodes, and at least one."""
    fitting = np.cumsum([math.isqrt(len(one.true)) for one in reversed(episodes)]) <= size
    return episodes[-max(int(fitting.sum()), 1) :]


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
