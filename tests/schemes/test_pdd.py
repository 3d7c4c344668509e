import numpy as np
import pytest

from raylens.channels.paths import beamspace_from_paths, draw_paths
from raylens.link.rates import noise_power, take_beams, user_rates
from raylens.schemes import scheme
from raylens.schemes.pdd import PROGRESS, TOLERANCE, Lagrangian, pdd, pdd_trace
from raylens.schemes.precoders import wmmse


def channels(samples, antennas, users, seed=0):
    return beamspace_from_paths(*draw_paths(np.random.default_rng(seed), samples, users), antennas)


def lagrangian_value(state, h, noise):
    """The augmented Lagrangian at the best receivers and weights, from the covariance over beams."""
    uplink = np.sqrt(state.shares)[:, None] * h * state.amplitudes
    covariance = uplink @ uplink.conj().T + noise * np.eye(len(h))
    errors = 1 - np.einsum("mk,mk->k", uplink.conj(), np.linalg.solve(covariance, uplink)).real
    equality, binary = state.shares - state.copy, state.shares * (1 - state.copy)
    penalty = (equality @ equality / 2 + binary @ binary / 2 + binary.sum()) / state.penalty
    return np.log(errors).sum() + state.equality_dual @ equality + state.binary_dual @ binary + penalty


@pytest.mark.parametrize("snr_db", [10, 40])
def test_no_sweep_raises_the_augmented_lagrangian(snr_db):
    h, noise = channels(1, 24, 5)[0], noise_power(snr_db)
    state = Lagrangian(h, 6, noise)
    for _ in range(4):
        values = [lagrangian_value(state, h, noise)]
        for _ in range(6):
            state.sweep()
            values.append(lagrangian_value(state, h, noise))
        assert np.diff(values).max() < 1e-6
        assert values[-1] < values[0]
        state.update_duals()
        state.penalty /= 2


@pytest.mark.parametrize("snr_db", [10, 30, 50])
def test_the_violation_falls_to_tolerance_at_a_true_selection(snr_db):
    for h in channels(4, 64, 8):
        trace = pdd_trace(h, 10, noise_power(snr_db))
        assert trace.violation[0] > 0.1
        assert trace.violation[-1] < TOLERANCE
        np.testing.assert_allclose(np.sort(trace.shares), [0] * 54 + [1] * 10, atol=3 * TOLERANCE)


def test_the_penalty_tightens_exactly_when_the_violation_stalls():
    traces = [pdd_trace(h, 8, 1e-4) for h in channels(8, 64, 8)]
    stalled = np.concatenate([one.violation[1:-1] > PROGRESS * one.violation[:-2] for one in traces])
    tightened = np.concatenate([one.penalty[2:] < one.penalty[1:-1] for one in traces])
    np.testing.assert_array_equal(tightened, stalled)
    assert 0 < stalled.mean() < 1


def test_it_beats_magnitude_selection_at_40_db():
    h = channels(8, 256, 20)
    ours, theirs = (scheme(name).solve(h, rf_chains=20, snr_db=40) for name in ("pdd", "mm-wmmse"))
    assert ours.sum_rate.mean() > 1.05 * theirs.sum_rate.mean()


@pytest.mark.parametrize("snr_db, least_gain", [(10, -1e-6), (40, 0.5)])
def test_on_a_crowded_array_it_beats_its_starts_and_a_single_run(snr_db, least_gain):
    h, noise = channels(12, 32, 16), noise_power(snr_db)
    ours = scheme("pdd").solve(h, 16, snr_db).sum_rate
    single = take_beams(h, np.stack([np.argsort(-pdd_trace(one, 16, noise).shares)[:16] for one in h]))
    rivals = [scheme(name).solve(h, 16, snr_db).sum_rate for name in ("mm-wmmse", "greedy-wmmse")]
    best = np.max([*rivals, user_rates(single, wmmse(single, noise), noise).sum(axis=1)], axis=0)
    assert (ours > best - 1e-6).all() and ours.mean() > best.mean() + least_gain


def test_it_is_close_to_exhaustive_search():
    h = channels(20, 10, 3)
    ours, best = (scheme(name).solve(h, rf_chains=3, snr_db=30) for name in ("pdd", "exhaustive-wmmse"))
    assert (ours.sum_rate <= 1.01 * best.sum_rate).all()  # its polish can pass WMMSE a little
    assert ours.sum_rate.mean() > 0.98 * best.sum_rate.mean()


def test_the_order_of_the_users_does_not_matter():
    h = channels(4, 32, 5)
    np.testing.assert_array_equal(pdd(h, 6, 1e-3)[0], pdd(h[:, :, ::-1], 6, 1e-3)[0])


@pytest.mark.parametrize("rf_chains", [4, 6, 15, 16])
def test_degenerate_channels_get_feasible_designs(rf_chains):
    h = channels(7, 16, 4)
    h[0, :, 1] = 0  # a silent user
    h[1, :, 1] = h[1, :, 0]  # two identical users
    h[2] = 0
    h[3] = 1  # every beam alike
    h[4, 2:] = 0  # fewer live beams than RF chains
    h[5] *= 1e-9
    beams, precoder = pdd(h, rf_chains, 1e-4)
    assert (beams.dtype, precoder.dtype) == (np.int64, np.complex128)
    assert all(len(set(row)) == rf_chains for row in beams)
    np.testing.assert_allclose(np.linalg.norm(precoder, axis=(1, 2)), 1)
    assert np.isfinite(user_rates(take_beams(h, beams), precoder, 1e-4)).all()
    assert all(pdd_trace(one, rf_chains, 1e-4).violation[-1] < TOLERANCE for one in h)
