"""What the agent is paid for a beam that it has not chosen before."""

from abc import ABC, abstractmethod

import numpy as np

from raylens.config.settings import Settings
from raylens.env.episodes import Episodes
from raylens.schemes.precoding import Precoding


class Reward(ABC):
    """One object serves all episodes of an env. Its array attributes go into checkpoints.

    Under an error, `sum_rates` and `episodes.sum_rates` are on the true channels. Under another objective,
    `pay` gets that objective's values as `sum_rates`, and `episodes.values` computes them.
    """

    def __init__(self, settings: Settings, episodes: Episodes) -> None:
        self.weights, self.episodes = settings.reward, episodes

    def refresh(self, which: np.ndarray, precoder: Precoding) -> None:  # noqa: B027
        """Called when the episodes marked in `which` have begun, or their precoder has changed."""

    @abstractmethod
    def pay(self, actions: np.ndarray, sum_rates: np.ndarray, precoder: Precoding) -> np.ndarray:
        """The rewards (episodes,) of the step just taken. `sum_rates` is 0 until an episode ends."""


class PotentialReward(Reward):
    """Φ(s′) − Φ(s), where Φ is the problem's objective after finishing the selection greedily.

    Over an episode it adds up to the final value less `greedy`'s, so it is the true objective with the
    channel's luck taken out.
    """

    def __init__(self, settings: Settings, episodes: Episodes) -> None:
        super().__init__(settings, episodes)
        self.plans = np.zeros_like(episodes.free)  # the beams that a greedy finish leaves free
        self.potentials = np.zeros(len(episodes.free))

    def refresh(self, which: np.ndarray, precoder: Precoding) -> None:
        e = self.episodes
        self.plans[which] = e.finished(e.left * which)[which]
        self.potentials[which] = e.values(precoder, which, self.plans)

    def pay(self, actions: np.ndarray, sum_rates: np.ndarray, precoder: Precoding) -> np.ndarray:
        e, before = self.episodes, self.potentials.copy()
        plans = e.finished(e.left)
        changed = (plans != self.plans).any(axis=1) & (e.left > 0)  # most steps keep to the plan
        if changed.any():
            self.potentials[changed] = e.values(precoder, changed, plans)
        self.plans, self.potentials = plans, np.where(e.left > 0, self.potentials, sum_rates)
        return self.potentials - before


class RelativeReward(PotentialReward):
    """The same in percent of Φ, so that in a mix a scenario with low rates counts as much as any other."""

    def pay(self, actions: np.ndarray, sum_rates: np.ndarray, precoder: Precoding) -> np.ndarray:
        before = self.potentials + 1.0  # a rate near 0 must not make the reward explode
        return 100 * super().pay(actions, sum_rates, precoder) / before


class PaperReward(Reward):
    """The paper's weighted sum of beam energy, approximate SINR, fairness and the terminal sum-rate."""

    def pay(self, actions: np.ndarray, sum_rates: np.ndarray, precoder: Precoding) -> np.ndarray:
        e, weights = self.episodes, self.weights
        energies = np.abs(e.true) ** 2
        beam = energies[np.arange(len(actions)), actions]
        total = beam.sum(axis=1)
        norm = np.sqrt(total / np.maximum(energies.sum(axis=2).max(axis=1), 1e-300))
        sinr = (beam / (total[:, None] - beam + e.noise[:, None])).sum(axis=1)
        served = (energies * ~e.free[..., None]).sum(axis=1)
        needy = np.sign(weights.fairness_threshold - (served - beam)) + 1
        fairness = (beam / (served + weights.fairness_offset) * needy).sum(axis=1)
        return (
            weights.energy * norm
            + weights.sinr * sinr * (e.left > 0)
            + weights.fairness * fairness * (2 * e.left <= e.rf_chains)
            + weights.sum_rate * sum_rates
        )


REWARDS: dict[str, type[Reward]] = {
    "potential": PotentialReward,
    "relative": RelativeReward,
    "paper": PaperReward,
}
