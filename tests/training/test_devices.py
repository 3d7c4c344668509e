"""The learner away from the CPU. Torch's `meta` device has shapes but no numbers, and plays the GPU."""

import sys

import numpy as np
import pytest
import torch
from ray.rllib.core.columns import Columns
from ray.rllib.core.learner.torch import torch_learner
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from raylens.cluster.local import local_ray
from raylens.config.resolve import resolve
from raylens.training.algorithm import algorithm_config

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*copying from a non-meta parameter")]

TINY = {
    "scenario": {"antennas": 16, "users": 4, "rf_chains": 4, "snr_db": 20},
    "budget": {"iterations": 4, "steps_per_iteration": 64},
    "dqn": {"learning_starts": 32, "envs": 4, "fragment": 8, "target_period": 1, "epsilon_greedy": True},
    "precoder": {"kind": "wmmse"},
    "data": {"validation_samples": 4},
}
aten = torch.ops.aten


class LikeAGpu(TorchDispatchMode):
    """Refuses to mix devices, as CUDA does and `meta` not always. What is copied to the CPU reads as 1."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        if not any(tensor.is_meta for tensor in tensors):
            return operation(*args, **kwargs)
        if operation is aten._local_scalar_dense.default:
            return 1
        if operation is aten._to_copy.default and kwargs.get("device") == torch.device("cpu"):
            return torch.ones(args[0].shape, dtype=kwargs.get("dtype") or args[0].dtype)
        if operation is not aten.copy_.default and any(t.dim() and not t.is_meta for t in tensors):
            raise RuntimeError(f"{operation} got tensors on two devices")
        return operation(*args, **kwargs)


@pytest.fixture(scope="module")
def running_ray():
    with local_ray(1):
        yield


@pytest.fixture(params=["default", "paper"])
def algorithm(request, running_ray, monkeypatch):
    monkeypatch.setattr(torch_learner, "get_device", lambda *_: torch.device("meta"))
    for module, kernels in (("torch.optim.optimizer", "fused"), ("torch.utils._foreach_utils", "foreach")):
        supported = f"_get_{kernels}_kernels_supported_devices"  # as CUDA is
        monkeypatch.setattr(sys.modules[module], supported, lambda: ["cpu", "meta"])
    with LikeAGpu():
        algorithm = algorithm_config(resolve(TINY, {"preset": request.param})).build_algo()
        assert all(weight.is_meta for weight in algorithm.get_module().parameters())
        yield algorithm
        algorithm.stop()


def test_it_trains_evaluates_saves_and_restores(algorithm, tmp_path):
    assert algorithm.train()["train/updates"] > 0
    assert np.isfinite(algorithm.evaluate()["env_runners"]["episode_return_mean"])
    algorithm.start_from(algorithm.model())
    algorithm.save(str(tmp_path / "tune"))
    algorithm.restore(str(tmp_path / "tune"))
    algorithm.restore_from_path(algorithm.save_to_path(tmp_path / "rllib"))
    assert algorithm.train()["training_iteration"] == 2
    assert all(weight.is_meta for weight in algorithm.get_module().parameters())


def test_the_module_answers_on_the_device_of_the_observations(algorithm):
    module = algorithm.get_module()
    for device in ("cpu", "meta"):
        seen = {
            key: torch.tensor(value).to(device) for key, value in algorithm.env_runner.env.observe().items()
        }
        batch = {Columns.OBS: seen, Columns.NEXT_OBS: seen}
        answers = [
            module.forward_inference(batch),
            module.forward_exploration(batch, epsilon=0.5),
            module.forward_train(batch),
            module.forward_target(batch),
            module.compute_q_values(batch),
        ]
        assert {(tensor.device.type, len(tensor)) for tensor in tree_leaves(answers)} == {(device, 4)}
