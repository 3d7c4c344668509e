"""Between torch modules and the plain arrays that files and actors exchange."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import torch
from torch import nn

Module = TypeVar("Module", bound=nn.Module)


def tensor_of(values: np.ndarray) -> torch.Tensor:
    """A copy. NumPy makes it, as torch crashes on complex numbers that a file or Ray has left unaligned."""
    return torch.from_numpy(np.array(values))


def weights_of(module: nn.Module) -> dict[str, np.ndarray]:
    return {name: value.detach().cpu().numpy().copy() for name, value in module.state_dict().items()}


def set_weights(module: nn.Module, weights: Mapping[str, np.ndarray]) -> None:
    module.load_state_dict({name: tensor_of(value) for name, value in weights.items()})


def built_from(build: Callable[[], Module], weights: Mapping[str, np.ndarray]) -> Module:
    """A module for inference. Building it leaves torch's random stream where it was."""
    with torch.random.fork_rng(devices=[]):
        module = build()
    set_weights(module, weights)
    return module.eval()


def adam(parameters: Iterable[nn.Parameter]) -> torch.optim.Adam:
    """The fused form is faster, but takes no complex parameters, which a user's network may have."""
    listed = list(parameters)
    return torch.optim.Adam(listed, fused=all(one.is_floating_point() for one in listed))


def moments_of(optimizer: torch.optim.Optimizer) -> dict[str, Any]:
    """What an optimiser has accumulated, by parameter number."""
    return {
        str(index): {name: value.detach().cpu().numpy().copy() for name, value in moments.items()}
        for index, moments in optimizer.state_dict()["state"].items()
    }


def set_moments(optimizer: torch.optim.Optimizer, saved: Mapping[str, Any]) -> None:
    state = {
        int(index): {name: tensor_of(value) for name, value in moments.items()}
        for index, moments in saved.items()
    }
    optimizer.load_state_dict({**optimizer.state_dict(), "state": state})
