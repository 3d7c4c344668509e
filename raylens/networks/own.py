"""A user's own torch modules, called as docs/extending.md says and with their results checked."""

import contextlib
import inspect
import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from raylens.errors import PartError
from raylens.networks.inverse_free import InverseFreePrecoder
from raylens.plugins import find


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Dropout draws from torch's global stream, which no checkpoint holds. So each call gets its own."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


class _Own(nn.Module):
    """Holds the user's module as `net`.

    Attributes:
        learning_rate: The module's own, if it has one.
        has_loss: Whether it brings its own loss.
    """

    role: str

    def __init__(self, name: str, arguments: Mapping[str, Any], *sizes: int) -> None:
        super().__init__()
        self.label = f"the {self.role} {name}"
        build: Any = find(self.role, name, {})
        written = [*map(str, sizes), *(f"{key}={value!r}" for key, value in arguments.items())]
        with self.blamed(f"when built as {name.partition(':')[2]}({', '.join(written)})"):
            self.net = build(*sizes, **_as_spelled(build, arguments))
        if not isinstance(self.net, nn.Module):
            raise PartError(f"{self.label} must be a torch.nn.Module, not {type(self.net).__name__}")
        double = any(one.dtype in (torch.float64, torch.complex128) for one in self.net.parameters())
        self._real = torch.float64 if double else torch.float32
        rate = getattr(self.net, "learning_rate", None)
        if rate is not None and not (isinstance(rate, numbers.Real) and 0 < float(rate) < math.inf):
            raise PartError(f"{self.label} must have a number above 0 as its learning_rate, not {rate!r}")
        self.learning_rate, self.has_loss = rate, hasattr(type(self.net), "loss")

    def loss(self, *inputs: Tensor) -> Tensor:
        """The module's own, for each of the batch. It may give one number for all."""
        with self.blamed("in its loss"):
            found = self.net.loss(*map(self._copy, inputs))
        if isinstance(found, Tensor) and not found.dim():
            found = found.expand(len(inputs[0]))
        return self._checked(found, "loss", "batch", inputs[0].shape[:1], False).double()

    @contextlib.contextmanager
    def blamed(self, when: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise PartError(f"{self.label} fails {when}: {type(error).__name__}: {error}") from error

    def _call(self, *inputs: Tensor, **named: Tensor) -> Any:
        """The inputs are copies, in the precision of the module's parameters."""
        given = [self._copy(one) for one in inputs]
        shapes = " and ".join(str(tuple(one.shape)) for one in inputs)
        stream = contextlib.nullcontext() if self.training or torch.compiler.is_exporting() else seeded(0)
        with self.blamed(f"on inputs of the shapes {shapes}"), stream:
            return self.net(*given, **{name: self._copy(one) for name, one in named.items()})

    def _copy(self, values: Tensor) -> Tensor:
        if values.dtype == torch.bool:
            return values.clone()
        return values.to(self._real.to_complex() if values.is_complex() else self._real, copy=True)

    def _checked(self, found: Any, what: str, axes: str, shape: tuple[int, ...], is_complex: bool) -> Tensor:
        if not isinstance(found, Tensor):
            was = type(found).__name__
        elif found.shape != shape or found.is_complex() != is_complex:
            was = f"a {'complex' if found.is_complex() else 'real'} one of {tuple(found.shape)}"
        elif not (torch.compiler.is_exporting() or found.isfinite().all()):
            raise PartError(f"{self.label} returns NaN or infinity in its {what}, which must be finite")
        else:
            return found
        raise PartError(
            f"{self.label} must return its {what} as a {'complex' if is_complex else 'real'} tensor of the "
            f"shape ({axes}), here {tuple(shape)}, not {was}"
        )


def _as_spelled(build: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Settings' keys are in lower case, and a constructor's need not be."""
    names = inspect.signature(build).parameters if arguments else ()
    spellings = {name.lower(): name for name in names if name.lower() not in names}
    return {spellings.get(key, key): value for key, value in arguments.items()}


class OwnBody(_Own):
    """A Q-network's body. The mean over the allowed candidates is the summary of the state."""

    role = "Q-network"

    def __init__(self, name: str, arguments: Mapping[str, Any], features: int, width: int) -> None:
        super().__init__(name, arguments, features, width)
        self._width = width

    def forward(self, rows: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
        mask = shares > 0
        mask |= ~mask.any(dim=1, keepdim=True)  # attention over no candidate at all would be NaN
        found = self._call(rows.flatten(2), mask)
        each = self._checked(found, "result", "batch, candidates, width", (*mask.shape, self._width), False)
        return each.float(), torch.bmm(shares[:, None], each.float())[:, 0]


class OwnPrecoder(_Own):
    role = "precoder"

    def __init__(self, name: str, arguments: Mapping[str, Any]) -> None:
        super().__init__(name, arguments)
        self.takes_weights = "weights" in inspect.signature(self.net.forward).parameters

    def unscaled(self, selected: Tensor, noise: Tensor, weights: Tensor) -> Tensor:
        found = self._call(selected, noise, **({"weights": weights} if self.takes_weights else {}))
        return self._checked(found, "result", "batch, rf_chains, users", selected.shape, True)

    def forward(self, selected: Tensor, noise: Tensor, weights: Tensor) -> Tensor:
        """Of Frobenius norm 1. With nobody to reach, the power is spread evenly."""
        precoder = self.unscaled(selected, noise, weights).to(torch.complex128)
        precoder = precoder + (precoder == 0).flatten(1).all(dim=1)[:, None, None]
        return precoder / torch.linalg.vector_norm(precoder, dim=(1, 2), keepdim=True)


class OwnEstimator(_Own):
    role = "estimator"

    def forward(self, seen: Tensor, pilot_noise: Tensor) -> tuple[Tensor, Tensor]:
        found, axes = self._call(seen, pilot_noise), "batch, subcarriers, beams, users"
        if not isinstance(found, tuple | list) or len(found) != 2:
            raise PartError(f"{self.label} must return (mean, variance), each of the shape ({axes})")
        mean, variance = self._checked(found[0], "mean", axes, seen.shape, True), found[1]
        if isinstance(variance, Tensor) and variance.dim() == seen.dim():
            with contextlib.suppress(RuntimeError):
                variance = variance.expand(seen.shape)
        if (self._checked(variance, "variance", axes, seen.shape, False) < 0).any():
            raise PartError(f"{self.label} returns a negative variance")
        return mean.to(torch.complex128), variance.double()


class InverseFreeOnEstimates(InverseFreePrecoder):
    """The paper's precoder behind another estimator than ours, called as a user's precoder is."""

    has_loss = False

    def forward(self, selected: Tensor, noise: Tensor, weights: Tensor | None = None) -> Tensor:
        precoder = super().forward(selected, noise).to(torch.complex128)
        return precoder / torch.linalg.vector_norm(precoder, dim=(1, 2), keepdim=True)
