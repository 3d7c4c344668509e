"""The learned parts for the stage `select`: the Q-network plays one greedy episode on each channel."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from raylens.config.settings import Settings
from raylens.env.candidates import Shortlisting, candidate_count, candidate_slots
from raylens.env.episodes import Episodes
from raylens.env.observations import observe, state_shape
from raylens.kernels.selection.policy import PolicyWeights, choose_beams, cut_and_choose
from raylens.link.belief import Estimate
from raylens.link.problem import Problem
from raylens.networks.precoders import Weights
from raylens.schemes.precoding import DUAL
from raylens.schemes.selection import ByRule, Selection, backward

_POLICY = ("body.embed.weight", "body.embed.bias", "hidden.weight", "mixing.weight", "hidden.bias")


class Played(NamedTuple):
    """Where the network's first choice is a beam that it already has, the best free one is taken."""

    beams: np.ndarray  # (samples, rf_chains)
    repeat_share: float  # of the steps at which that happened


def can_be_compiled(settings: Settings) -> bool:
    return settings.env.observation == "features" and settings.network.kind == "set" and settings.env.mask


def _selection(beams: np.ndarray, candidates: np.ndarray, belief: Estimate) -> Selection:
    """A search on an exact band may leave the candidates, as squint spreads a user over many beams."""
    return Selection(beams, None, None if belief.exact and belief.shape[1] > 1 else candidates)


class SparingExactBands:
    """The Q-network sees a band as one matrix, which hides the squint that `backward` takes into account."""

    def __init__(self, learned: Callable[[Estimate, Problem], Selection]) -> None:
        self._learned, self._classical = learned, ByRule(backward, DUAL)

    def __call__(self, belief: Estimate, problem: Problem) -> Selection:
        is_exact_band = belief.exact and belief.shape[1] > 1
        return (self._classical if is_exact_band else self._learned)(belief, problem)


class CompiledSelection:
    """The set network as one kernel. The value head and the noise do not change which action is best."""

    def __init__(self, settings: Settings, weights: Weights) -> None:
        arrays = [*(weights[name] for name in _POLICY), weights["advantage.weight"][0]]
        self._policy = PolicyWeights(*(np.array(values, np.float32) for values in arrays))
        self._settings, self._shortlisting = settings, Shortlisting(settings)
        self._water_filled = settings.env.powers == "water_filled"

    def __call__(self, belief: Estimate, problem: Problem) -> Selection:
        if self._shortlisting.only_cuts(belief, problem):
            return self._in_one_kernel(belief.mean, problem)
        beams, candidates, chains, noise = [], [], problem.rf_chains, problem.noise
        for n, one in enumerate(belief.samples()):
            found = self._shortlisting(one, problem.part(n))
            listed, leverage, full_errors = found.shortlist
            given = self._policy, found.water_filled, found.further
            beams.append(listed[choose_beams(found.rows, leverage, full_errors, chains, noise, *given)])
            candidates.append(listed)
        return _selection(np.array(beams), np.array(candidates), belief)

    def _in_one_kernel(self, h: np.ndarray, problem: Problem) -> Selection:
        """The fast path, for exact rows on one subcarrier."""
        chains, noise, water_filled = problem.rf_chains, problem.noise, self._water_filled
        count = candidate_count(self._settings, h.shape[2], chains)
        beams, candidates = np.empty((len(h), chains), np.int64), np.empty((len(h), count), np.int64)
        for n in range(len(h)):
            beams[n], candidates[n] = cut_and_choose(
                h[n, 0], count, chains, noise, self._policy, water_filled
            )
        return Selection(beams, None, candidates)

    def check_weights(self) -> None:
        """The kernel does not check bounds."""
        n, features = self._settings.network.width, state_shape(self._settings)[1]
        if [values.shape for values in self._policy] != [(n, features), (n,), (n, n), (n, n), (n,), (n,)]:
            raise ValueError("its Q-network does not fit its settings")


class TorchSelection:
    """Any Q-network, on the env's own episodes."""

    def __init__(self, settings: Settings, weights: Weights) -> None:
        self._settings, self._weights = settings, weights

    def __call__(self, belief: Estimate, problem: Problem) -> Selection:
        played, candidates = self.play(belief, problem)
        return _selection(played.beams, candidates, belief)

    def play(self, belief: Estimate, problem: Problem) -> tuple[Played, np.ndarray]:
        """Also returns the candidates, (samples, candidates)."""
        import torch

        settings, rf_chains, (samples, _, beams, users) = self._settings, problem.rf_chains, belief.shape
        count = candidate_count(settings, beams, rf_chains)
        slots = candidate_slots(settings) if settings.network.kind == "mobilenet" else count
        columns = settings.most_users if settings.env.observation == "channel" else users
        episodes, every = Episodes(settings, samples, slots, columns), np.arange(samples)
        for n, one in enumerate(belief.samples()):
            episodes.open(n, one, problem.part(n))
        chosen, repeats = np.empty((samples, rf_chains), np.int64), 0
        for step in range(rf_chains):
            with torch.no_grad():
                q = self._network({k: torch.from_numpy(v) for k, v in observe(settings, episodes).items()})
            repeats += int((~episodes.free[every, q.argmax(dim=1).numpy()]).sum())
            actions = np.where(episodes.free, np.nan_to_num(q.numpy()), -np.inf).argmax(axis=1)
            chosen[:, step] = episodes.beams[every, actions]
            episodes.advance(actions)
        return Played(chosen, repeats / chosen.size), np.ascontiguousarray(episodes.beams[:, :count])

    @functools.cached_property
    def _network(self) -> Any:
        from raylens.networks.q_networks import QNetwork
        from raylens.networks.weights import built_from

        return built_from(lambda: QNetwork(self._settings, state_shape(self._settings)), self._weights)

    def check_weights(self) -> None:
        """Building the network fails unless they fit."""
        _ = self._network
