"""The Learner: the double-Q loss with importance weights, and the optimiser."""

from typing import Any

import torch
from ray.rllib.algorithms.dqn.dqn_learner import QF_NEXT_PREDS, QF_PREDS, QF_TARGET_NEXT_PREDS
from ray.rllib.algorithms.dqn.torch.dqn_torch_learner import DQNTorchLearner
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns

from raylens.errors import DivergedError
from raylens.networks.weights import adam, moments_of, set_moments, set_weights, weights_of
from raylens.training.module import BeamModule

GRADIENT_NORM = 10.0
LARGEST_ERROR = 1e6  # no return comes near this; a TD error beyond it means that training has blown up


class BeamLearner(DQNTorchLearner):
    """Unlike RLlib's DQN loss, this one lets a NaN show, and stops at it."""

    updates = 0

    @property
    def beam_module(self) -> BeamModule:
        return self.module[DEFAULT_MODULE_ID].unwrapped()

    def configure_optimizers_for_module(self, module_id: str, config: Any = None) -> None:
        self._trained = list(self.module[module_id].network.parameters())
        self.optimizer = adam(self._trained)
        self.register_optimizer(
            module_id=module_id, optimizer=self.optimizer, params=self._trained, lr_or_lr_schedule=config.lr
        )

    def compute_loss_for_module(
        self, *, module_id: str, config: Any, batch: dict[str, Any], fwd_out: dict[str, Any]
    ) -> torch.Tensor:
        """mean w · Huber(r + γ Q_target(s′, a*) − Q(s, a)), a* from the online network under double Q."""
        dqn, target = self.beam_module.settings.dqn, fwd_out[QF_TARGET_NEXT_PREDS]
        best = (fwd_out[QF_NEXT_PREDS] if dqn.double_q else target).argmax(dim=1, keepdim=True)
        future = torch.where(batch[Columns.TERMINATEDS], 0.0, target.gather(1, best)[:, 0])
        wanted = dqn.reward_scale * batch[Columns.REWARDS] + dqn.gamma * future
        q = fwd_out[QF_PREDS].gather(1, batch[Columns.ACTIONS][:, None])[:, 0]
        loss = (batch["weights"] * torch.nn.functional.huber_loss(q, wanted, reduction="none")).mean()
        self.td_errors, self.loss = (wanted - q.detach()).cpu().numpy(), loss.item()
        if not abs(self.td_errors).max() < LARGEST_ERROR:
            raise DivergedError(f"the Q-values diverged at update {self.updates}")
        return loss

    def update(self, *args: Any, training_data: Any, timesteps: dict[str, Any], **kwargs: Any) -> Any:
        """One gradient step on one batch, at the learning rate `timesteps["lr"]`.

        RLlib's own loop also splits minibatches, agrees with other learners and reduces its metrics. With a
        network this small, that would double the time.
        """
        batch = training_data.batch.policy_batches
        if self.device.type != "cpu":
            batch = self._convert_batch_type(training_data.batch).policy_batches
        output = {DEFAULT_MODULE_ID: self.beam_module.forward_train(batch[DEFAULT_MODULE_ID])}
        loss = self.compute_losses(fwd_out=output, batch=batch)[DEFAULT_MODULE_ID]
        self.optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._trained, GRADIENT_NORM, foreach=True)
        self.optimizer.param_groups[0]["lr"] = timesteps["lr"]
        self.optimizer.step()
        self.updates += 1
        if self.updates % self.beam_module.settings.dqn.target_period == 0:
            self.beam_module.target.load_state_dict(self.beam_module.network.state_dict())
        return {"td_errors": self.td_errors, "td_loss": self.loss}

    def snapshot(self) -> dict[str, Any]:
        module = self.beam_module
        return {
            "network": weights_of(module.network),
            "target": weights_of(module.target),
            "moments": moments_of(self.optimizer),
            "random": module.generator.get_state().numpy(),
            "updates": self.updates,
        }

    def return_to(self, snapshot: dict[str, Any]) -> None:
        module = self.beam_module
        set_weights(module.network, snapshot["network"])
        set_weights(module.target, snapshot["target"])
        set_moments(self.optimizer, snapshot["moments"])
        module.generator.set_state(torch.tensor(snapshot["random"]))
        self.updates = snapshot["updates"]
