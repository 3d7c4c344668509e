"""The RLModule: the Q-network and its target copy."""

import contextlib
import copy
from collections.abc import Mapping
from typing import Any

import torch
from ray.rllib.algorithms.dqn.dqn_learner import QF_NEXT_PREDS, QF_PREDS, QF_TARGET_NEXT_PREDS
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.apis import QNetAPI, TargetNetworkAPI
from ray.rllib.core.rl_module.torch import TorchRLModule

from raylens.env.observations import state_shape
from raylens.migrate.settings import restored_settings
from raylens.networks.own import OwnBody, seeded
from raylens.networks.q_networks import QNetwork


class BeamModule(TorchRLModule, QNetAPI, TargetNetworkAPI):
    """`model_config["settings"]` holds the trial's settings. All its randomness comes from `generator`.

    The learner's copy may be on a GPU. It takes observations on any device, and answers on theirs.
    """

    def setup(self) -> None:
        self.settings = restored_settings(self.model_config["settings"])
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.settings.seed)
            self.network = QNetwork(self.settings, state_shape(self.settings)).eval()
        self.generator = torch.Generator().manual_seed(self.settings.seed)

    def make_target_networks(self) -> None:
        self.target = copy.deepcopy(self.network).requires_grad_(False)

    def get_target_network_pairs(self) -> list[tuple[torch.nn.Module, torch.nn.Module]]:
        return [(self.network, self.target)]

    def forward_target(self, batch: dict[str, Any]) -> dict[str, Any]:
        return {QF_PREDS: _q_values(self.target, batch[Columns.OBS])}

    def compute_q_values(self, batch: dict[str, Any]) -> dict[str, Any]:
        return {QF_PREDS: _q_values(self.network, batch[Columns.OBS])}

    @torch.no_grad()
    def _forward_inference(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Any]:
        return {Columns.ACTIONS: _q_values(self.network, batch[Columns.OBS]).argmax(dim=1)}

    @torch.no_grad()
    def _forward_exploration(
        self, batch: dict[str, Any], epsilon: float = 0.0, **kwargs: Any
    ) -> dict[str, Any]:
        """The best action under fresh weight noise, or with probability ε any allowed one."""
        actions = _q_values(self.network, batch[Columns.OBS], self.generator).argmax(dim=1)
        if epsilon > 0:
            allowed = batch[Columns.OBS]["action_mask"]
            draws = torch.rand(len(allowed), allowed.shape[1] + 1, generator=self.generator)
            draws = draws.to(allowed.device)
            actions = torch.where(draws[:, 0] < epsilon, (draws[:, 1:] + allowed).argmax(dim=1), actions)
        return {Columns.ACTIONS: actions}

    def _forward_train(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Any]:
        """Targets use the mean weights.

        RLlib has put every layer in training mode, so MobileNet normalises them by the batch's statistics.
        A user's own network gives them in evaluation mode, without its dropout.
        """
        if isinstance(self.network.body, OwnBody):
            self.eval()
        following = batch[Columns.NEXT_OBS]
        following = following | {"state": following["state"].float()}
        with torch.no_grad():
            output = {QF_TARGET_NEXT_PREDS: _q_values(self.target, following)}
            if self.settings.dqn.double_q:
                output[QF_NEXT_PREDS] = _q_values(self.network, following)
        self.network.body.train()
        with self._own_stream():
            output[QF_PREDS] = _q_values(self.network, batch[Columns.OBS], self.generator)
        self.network.body.eval()
        return output

    def _own_stream(self) -> contextlib.AbstractContextManager[None]:
        """For the dropout in a user's own network."""
        if not isinstance(self.network.body, OwnBody):
            return contextlib.nullcontext()
        return seeded(int(torch.randint(2**31, (), generator=self.generator)))


def _q_values(
    network: QNetwork, observation: Mapping[str, torch.Tensor], generator: torch.Generator | None = None
) -> torch.Tensor:
    """Computed where the network is, and returned where the observation is."""
    device = next(network.parameters()).device
    moved = {key: value.to(device) for key, value in observation.items()}
    return network(moved, generator).to(observation["state"].device)
