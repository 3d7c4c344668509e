import numpy as np
import pytest
import torch
from safetensors.torch import load, save

from raylens.channels.paths import beamspace_from_paths, draw_paths
from raylens.errors import InputError
from raylens.link.rates import take_beams
from raylens.networks import inverse_free
from raylens.networks.inverse_free import InverseFreeLayer, InverseFreePrecoder
from raylens.schemes import scheme
from raylens.schemes.precoders import wmmse

STARTS = ("rzf", "matched_filter")


def selected(samples, rf_chains, users, seed=0):
    h = beamspace_from_paths(*draw_paths(np.random.default_rng(seed), samples, users), 32)
    return torch.from_numpy(take_beams(h, scheme("greedy-zf").solve(h, rf_chains, 40).beams))


def sum_rate(h, precoder, noise=1e-4):
    gains = h.mH @ precoder
    power = gains.real**2 + gains.imag**2
    total = power.sum(dim=2) + noise
    return torch.log2(total / (total - power.diagonal(dim1=1, dim2=2))).sum(dim=1)


def perturbed(module):
    torch.manual_seed(0)
    with torch.no_grad():
        for parameter in module.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    return module


def run(network, h, noise=1e-4):
    return network(h, torch.full((len(h),), noise))


def printed_terms(h, precoder, noise):
    """Σ w|u|² h hᴴ, σ² Σ w|u|² and the columns w h u*, from the paper's u and w."""
    gains = h.conj().T @ precoder
    u = gains.diagonal().conj() / ((np.abs(gains) ** 2).sum(axis=1) + noise)
    w = 1 / (1 - u * gains.diagonal()).real
    return (h * w * np.abs(u) ** 2) @ h.conj().T, noise * (w * np.abs(u) ** 2).sum(), h * w * u.conj()


@pytest.mark.parametrize("size", [0.1, 10.0])
def test_a_layer_is_the_printed_formula(size):
    layer, h = perturbed(InverseFreeLayer(4, 3)), selected(1, 4, 3).to(torch.complex64)
    start = size * h / h.norm()
    matrix, multiplier, targets = printed_terms(h[0].numpy(), start[0].numpy(), 1e-4)
    scalars = (layer.shared + inverse_free.USER_SCALE * layer.per_user).numpy(force=True)
    matrices, offsets = (
        inverse_free.ENTRY_SCALE * torch.view_as_complex(free).numpy(force=True)
        for free in (layer.matrices, layer.offsets)
    )
    expected = np.empty((4, 3), complex)
    for k, own in enumerate(np.eye(3, 4)):
        x, y, z = (
            free + scalars[i, k] * np.eye(4) + scalars[3 + i, k] * np.diag(own)
            for i, free in enumerate(np.split(matrices[k], 3))
        )
        ridge = multiplier * np.exp(inverse_free.RIDGE_SCALE * scalars[7, k])
        scale = np.trace(matrix).real / 4 + ridge
        a, b = (matrix + ridge * np.eye(4)) / scale, targets[:, k] / scale
        offset = inverse_free.OFFSET_SCALE * (offsets[:, k] + scalars[6, k] * own)
        expected[:, k] = (np.diag(1 / a.diagonal()) @ x + a @ y + z) @ b + offset
    assert (np.linalg.norm(expected) > 1) == (size > 1)  # both sides of the projection
    expected /= max(1, np.linalg.norm(expected))
    np.testing.assert_allclose(layer(h, start, torch.tensor([[1e-4]])).detach()[0], expected, atol=1e-4)


def test_the_last_layer_is_an_exact_wmmse_update():
    h = selected(1, 5, 3)[0].numpy()
    matrix, multiplier, targets = printed_terms(h, h / np.linalg.norm(h, axis=0) / np.sqrt(3), 1e-4)
    expected = np.linalg.solve(matrix + multiplier * np.eye(5), targets)
    result = run(InverseFreePrecoder(5, 3, layers=1), torch.from_numpy(h)[None])[0]
    np.testing.assert_allclose(result, expected / np.linalg.norm(expected), atol=1e-5)


def test_from_rzf_the_exact_update_alone_comes_close_to_converged_wmmse():
    h = selected(40, 8, 6)
    converged = sum_rate(h, torch.from_numpy(wmmse(h.numpy(), 1e-4))).mean()
    rzf, matched = (sum_rate(h, run(InverseFreePrecoder(8, 8, 1, start), h)).mean() for start in STARTS)
    assert matched < 0.99 * converged and 0.998 * converged < rzf <= converged


def test_training_raises_the_rate_on_unseen_channels():
    torch.manual_seed(0)
    network, train, test = InverseFreePrecoder(8, 8), selected(2000, 8, 8), selected(1000, 8, 8, seed=1)
    before = sum_rate(test, run(network, test))
    optimiser = torch.optim.Adam(network.parameters(), 1e-2)
    for _ in range(60):
        batch = train[torch.randint(len(train), (40,))]
        optimiser.zero_grad()
        (-sum_rate(batch, run(network, batch)).mean()).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
    gain = (sum_rate(test, run(network, test)) - before).detach()
    assert gain.mean() > 3 * gain.std() / len(gain) ** 0.5


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("noise", [1e3, 1e-4, 1e-12])
@pytest.mark.parametrize("start", STARTS)
def test_degenerate_channels_give_unit_norm_and_finite_gradients(dtype, noise, start):
    network, h = perturbed(InverseFreePrecoder(6, 5, start=start)), selected(5, 5, 4).to(dtype)
    h[0, :, 1] = 0  # a silent user
    h[1, :, 1] = h[1, :, 0]  # two identical users
    h[2] = 0
    h[3] *= 1e-9
    precoder = run(network, h, noise)
    assert (precoder.shape, precoder.dtype) == (h.shape, dtype)
    np.testing.assert_allclose(precoder.detach().norm(dim=(1, 2)), 1, rtol=1e-5)
    sum_rate(h, precoder).sum().backward()
    assert all(parameter.grad.isfinite().all() for parameter in network.parameters())


def test_a_smaller_problem_is_padded_with_zeros():
    network, h = perturbed(InverseFreePrecoder(8, 6)), selected(4, 5, 3)
    padded = torch.nn.functional.pad(h, (0, 3, 0, 3))
    torch.testing.assert_close(run(network, h), run(network, padded)[:, :5, :3], atol=1e-5, rtol=0)


def test_order_phase_and_units_do_not_change_the_rate():
    network, h = perturbed(InverseFreePrecoder(8, 6)), selected(8, 7, 4)
    other = 1e-3 * h.flip(1, 2) * torch.exp(1j * torch.arange(4))
    expected = sum_rate(h, run(network, h))
    torch.testing.assert_close(
        sum_rate(other, run(network, other, 1e-10), 1e-10), expected, atol=1e-3, rtol=0
    )


def test_weights_survive_safetensors():
    network, restored, h = perturbed(InverseFreePrecoder(4, 3)), InverseFreePrecoder(4, 3), selected(2, 4, 3)
    assert not torch.equal(run(restored, h), run(network, h))
    restored.load_state_dict(load(save(network.state_dict())))
    assert torch.equal(run(restored, h), run(network, h))


def test_a_larger_problem_is_refused():
    with pytest.raises(InputError, match="at most 4 RF chains and 3 users"):
        run(InverseFreePrecoder(4, 3), selected(1, 5, 3))
