"""Trying a user's own parts on one tiny batch, so that a mistake is named before Ray starts."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from raylens.config.settings import Settings
from raylens.env.observations import state_shape
from raylens.errors import PartError
from raylens.link.problem import Problem
from raylens.networks.own import OwnBody, OwnEstimator, OwnPrecoder, seeded
from raylens.networks.rates import user_rates
from raylens.parts.losses.likelihood import LEAST_VARIANCE

BATCH = 3


def try_networks(settings: Settings) -> None:
    """Raises PartError for a wrong shape, a NaN or a missing gradient."""
    with seeded(0), torch.enable_grad():
        if ":" in settings.network.kind:
            _try_q_network(settings)
        if ":" in settings.precoder.kind:
            _try_precoder(settings)
        if ":" in settings.estimator.kind:
            _try_estimator(settings)


def _try_q_network(settings: Settings) -> None:
    shape = state_shape(settings)
    candidates, features = shape if len(shape) == 2 else (shape[1], shape[0] * shape[2])
    body = OwnBody(settings.network.kind, settings.network.arguments, features, settings.network.width)
    allowed = torch.arange(candidates) < torch.tensor([candidates, (candidates + 1) // 2, 1])[:, None]
    rows = torch.randn(BATCH, candidates, 1, features) * allowed[:, :, None, None]
    _try(body, lambda: body(rows, allowed / allowed.sum(dim=1, keepdim=True))[:1])


def _try_precoder(settings: Settings) -> None:
    precoder, scenario = OwnPrecoder(settings.precoder.kind, settings.precoder.arguments), settings.scenario
    noise = torch.full((BATCH,), Problem.of(scenario).noise)
    sizes = {(scenario.rf_chains, min(scenario.users, scenario.rf_chains))}
    sizes.add((settings.most_chains, settings.most_users))
    inputs = [(_channels(*size), noise, torch.rand(BATCH, size[1]) + 0.5) for size in sorted(sizes)]
    _try(precoder, lambda: [precoder.unscaled(*one) for one in inputs])

    def loss(selected: Tensor, noise: Tensor, weights: Tensor) -> Tensor:
        found = precoder(selected, noise, weights)
        return precoder.loss(user_rates(selected, found, noise), found, selected, noise)

    if precoder.has_loss:
        _try(precoder, lambda: [loss(*one) for one in inputs], "loss")


def _try_estimator(settings: Settings) -> None:
    estimator = OwnEstimator(settings.estimator.kind, settings.estimator.arguments)
    scenario, mix = settings.scenario, settings.mix
    noise = torch.full((BATCH,), Problem.of(scenario).pilot_noise or (0.0 if scenario.has_error else 0.01))
    sizes = {(scenario.subcarriers, scenario.antennas, scenario.users)}
    mixed = (mix.subcarriers, mix.antennas, mix.users)
    sizes.add(tuple(max(some, default=own) for some, own in zip(mixed, min(sizes), strict=True)))  # type: ignore[arg-type]
    inputs = [_channels(*size) for size in sorted(sizes)]
    _try(estimator, lambda: [part for seen in inputs for part in estimator(seen, noise)])

    def loss(seen: Tensor) -> Tensor:
        mean, variance = estimator(seen, noise)
        return estimator.loss(mean, variance + LEAST_VARIANCE / seen.shape[2], _channels(*seen.shape[1:]))

    if estimator.has_loss:
        _try(estimator, lambda: list(map(loss, inputs)), "loss")


def _channels(*shape: int) -> Tensor:
    """Users of unit mean energy."""
    return torch.randn(BATCH, *shape, dtype=torch.complex128) / math.sqrt(shape[-2])


def _try(
    part: OwnBody | OwnEstimator | OwnPrecoder, run: Callable[[], Sequence[Tensor]], what: str = "result"
) -> None:
    """Run it as when solving and as in training, and follow the gradient back to each parameter."""
    with torch.no_grad():
        part.eval()
        run()
    part.train()
    part.zero_grad()
    probe = torch.stack([(result * torch.randn_like(result)).real.sum() for result in run()]).sum()
    trained = {name: one for name, one in part.net.named_parameters() if one.requires_grad}
    if not trained:
        if isinstance(part, OwnBody):  # the heads still learn
            return
        raise PartError(
            f"{part.label} has no parameter for a gradient to train: "
            "write a fixed rule as a function, and name it among the baselines"
        )
    if probe.requires_grad:
        with part.blamed("when its gradient is taken"):
            probe.backward()
    gradients = {name: one.grad for name, one in trained.items() if one.grad is not None}
    missing = [name for name in trained if name not in gradients]
    if missing or not any(gradient.any() for gradient in gradients.values()):
        raise PartError(
            f"{part.label} gets no gradient for {', '.join((missing or list(trained))[:4])}: its {what} must "
            "depend on each parameter through torch, with no detach, NumPy or rounding on the way. "
            "Freeze a parameter that is unused with requires_grad_(False)"
        )
    if broken := [name for name, gradient in gradients.items() if not gradient.isfinite().all()]:
        raise PartError(f"{part.label} has a NaN or infinite gradient for {broken[0]}, which must be finite")
