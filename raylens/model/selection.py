"""The learned part for the stage `select`: the Q-network plays one greedy episode on each channel."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.env.candidates import Shortlisting, candidate_count, candidate_slots
from raylens.env.frames import Agent, FrameSelection
from raylens.env.observations import Observation, state_shape
from raylens.env.playing import Played, act, play
from raylens.kernels.selection.policy import PolicyWeights, choose_beams, cut_and_choose
from raylens.kernels.tracking.advantages import best_action
from raylens.link.belief import Estimate
from raylens.link.problem import Problem
from raylens.model.inheriting import inherited_q_network
from raylens.parts.part import LearnedPart, Loss, Weights, check_at_most
from raylens.schemes.precoding import DUAL, ROBUST
from raylens.schemes.selection import ByRule, Selection, backward, waterfilled
from raylens.schemes.tracking.aged import Aged
from raylens.schemes.uplink import uplink

if TYPE_CHECKING:
    from torch import nn

_POLICY = ("body.embed.weight", "body.embed.bias", "hidden.weight", "mixing.weight", "hidden.bias")
_BACKWARD = ByRule(backward, DUAL)


class QSelection(LearnedPart):
    """Any Q-network, in torch.

    One that was trained on tracks has never met a channel that was heard before its beams were chosen. So it
    leaves those to the strongest rule.
    """

    stage, is_own_code = "select", False

    @classmethod
    def untrained(cls, settings: Settings) -> "nn.Module":
        from raylens.networks.q_networks import QNetwork

        return QNetwork(settings, state_shape(settings))

    @classmethod
    def losses(cls, settings: Settings, channels: Channels) -> Sequence[Loss]:
        """None for the precoder's actor, as RLlib's learner trains it."""
        return []

    @classmethod
    def inherited(cls, source: LearnedPart, settings: Settings) -> Weights:
        if source.settings.scenario.moves != settings.scenario.moves:  # they see other features
            return {}
        return inherited_q_network(source.weights, source.settings, settings)

    def check_size(self, users: int, rf_chains: int) -> None:
        if self.settings.env.observation == "channel":
            check_at_most("users", users, self.settings.most_users)
        if self.settings.network.kind == "mobilenet":
            check_at_most("RF chains", rf_chains, self.settings.most_chains)

    def __call__(self, belief: Estimate, problem: Problem) -> Selection:
        if self.settings.scenario.moves:
            return (ByRule(waterfilled, DUAL) if belief.exact else ByRule(uplink, ROBUST))(belief, problem)
        if not (belief.exact and belief.shape[1] > 1):
            beams, candidates = self._choose(belief, problem)
            return Selection(beams, None, candidates)
        # The network sees a band as one matrix, which hides its squint. So a search may leave the candidates.
        if self.settings.dqn.on_exact_bands:
            return Selection(self._choose(belief, problem)[0])
        return _BACKWARD(belief, problem)

    def _choose(self, belief: Estimate, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        """The beams, and the candidates that they were among."""
        played = self.play(belief, problem)
        return played.beams, played.candidates

    def play(self, belief: Estimate, problem: Problem) -> Played:
        """The env's own episodes, without exploration."""
        return play(self.settings, self._q_values, belief, problem, self._slots)

    def on_tracks(self, rule: Aged) -> Agent:
        """The stage for users who move, if it was trained on them."""
        return Agent(
            self.settings,
            rule,
            functools.partial(act, self.settings, self._q_values, self._slots),
            self._slots,
        )

    @property
    def _slots(self) -> int | None:
        return candidate_slots(self.settings) if self.settings.network.kind == "mobilenet" else None

    def _q_values(self, observation: Observation) -> np.ndarray:
        import torch

        with torch.no_grad():
            return self.network({key: torch.from_numpy(one) for key, one in observation.items()}).numpy()


class CompiledQSelection(QSelection):
    """The set network as one kernel. The value head and the noise do not change which action is best."""

    threaded = True

    def __init__(self, settings: Settings, weights: Weights) -> None:
        super().__init__(settings, weights)
        arrays = [*(weights[name] for name in _POLICY), weights["advantage.weight"][0]]
        self._policy = PolicyWeights(*(np.array(values, np.float32) for values in arrays))
        self._shortlisting = Shortlisting(settings)

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return settings.env.observation == "features" and settings.network.kind == "set" and settings.env.mask

    def on_tracks(self, rule: Aged) -> Agent:
        return Agent(self.settings, rule, self._act)

    def _act(self, selection: FrameSelection) -> int:
        return best_action(selection.features, selection.free, self._policy, self.settings.dqn.reward_scale)

    def _choose(self, belief: Estimate, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        if self._shortlisting.only_cuts(belief, problem):
            return self._in_one_kernel(belief.mean, problem)
        beams, candidates, chains, noise = [], [], problem.rf_chains, problem.noise
        for n, one in enumerate(belief.samples()):
            found = self._shortlisting(one, problem.part(n))
            listed, leverage, full_errors = found.shortlist
            given = self._policy, found.water_filled, found.further
            beams.append(listed[choose_beams(found.rows, leverage, full_errors, chains, noise, *given)])
            candidates.append(listed)
        return np.array(beams), np.array(candidates)

    def _in_one_kernel(self, h: np.ndarray, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        """The fast path, for exact rows on one subcarrier."""
        chains, noise = problem.rf_chains, problem.noise
        water_filled = self.settings.env.powers == "water_filled"
        count = candidate_count(self.settings, h.shape[2], chains, noisy=False)
        beams, candidates = np.empty((len(h), chains), np.int64), np.empty((len(h), count), np.int64)
        for n in range(len(h)):
            beams[n], candidates[n] = cut_and_choose(
                h[n, 0], count, chains, noise, self._policy, water_filled
            )
        return beams, candidates

    def check_weights(self) -> None:
        """The kernel does not check bounds."""
        n, features = self.settings.network.width, state_shape(self.settings)[1]
        if [values.shape for values in self._policy] != [(n, features), (n,), (n, n), (n, n), (n,), (n,)]:
            raise ValueError("its Q-network does not fit its settings")
