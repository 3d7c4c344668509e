"""The estimators `ep` and `shift`, and the exact conditioning that both rest on."""

import itertools
import pickle

import numpy as np
import pytest

import raylens
from raylens.kernels.estimation.markov import chain_messages
from raylens.link import observations
from raylens.link.directions import grid_of
from raylens.link.lens import AntennaArray
from raylens.schemes import mixture
from raylens.schemes.classical import ESTIMATORS
from raylens.schemes.shift import MOST_VECTORS, _training_vectors

SIZE = {"antennas": 32, "users": 6, "rf_chains": 8, "snr_db": 30, "pilot_snr_db": 15}
CLUSTERED = {"paths": 3, "scatter_power": 0.3, "cluster_spread": 0.03, "blockage": 0.3}


def drawn(samples, part="test", **changes):
    return raylens.Channels().held_out(part, raylens.Scenario(**SIZE | CLUSTERED | changes), samples)


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize(
    "array, rows",
    [("8", range(8)), ("7", range(7)), ("1x5x2", range(10)), ("3x4", range(12)), ("2x4x2", [1, 6, 9])],
)
def test_conditioning_is_that_of_the_dense_formulas(array, rows):
    rng, array, rows = np.random.default_rng(0), AntennaArray.of(array), np.array(rows)
    grid, y = grid_of(array), normal(rng, 1, 1, len(rows))
    powers, centres = 50 * rng.random((1, *grid.shape)) ** 4, np.zeros((1, *grid.shape), complex)
    atoms = grid.atoms(np.arange(array.size))
    covariance = atoms * powers.ravel() @ atoms.T
    inverse = np.linalg.inv(covariance[np.ix_(rows, rows)] + np.eye(len(rows)))
    heard = observations.observed(y, rows, array)
    match, precision = heard.statistics(centres, powers)
    np.testing.assert_allclose(abs(match.ravel()), abs(atoms[rows].T @ inverse @ y.ravel()), atol=1e-9)
    np.testing.assert_allclose(precision.ravel(), np.diag(atoms[rows].T @ inverse @ atoms[rows]), atol=1e-9)
    gain = covariance[:, rows] @ inverse
    mean, variance = heard.moments(centres, powers)
    np.testing.assert_allclose(mean[0], gain @ y.ravel(), atol=1e-9)
    np.testing.assert_allclose(variance[0], np.diag(covariance - gain @ covariance[rows]), atol=1e-9)
    # Centres at the posterior mean, with no power left around them, leave the same residual.
    np.testing.assert_allclose(heard.statistics(powers * match, 0 * powers)[0], match, atol=1e-9)


def test_a_chains_messages_sum_over_all_earlier_states():
    rng = np.random.default_rng(0)
    evidence, moves = rng.random((4, 3, 2), np.float32), rng.dirichlet(np.ones(3), 3).astype(np.float32)
    odds = np.zeros((3, 2))
    for a, b, c, d in itertools.product(range(3), repeat=4):
        odds[d] += evidence[0, a] * moves[a, b] * evidence[1, b] * moves[b, c] * evidence[2, c] * moves[c, d]
    np.testing.assert_allclose(chain_messages(evidence, moves)[3], odds / odds.sum(axis=0), rtol=1e-5)


def error_and_variance(name, held, training):
    seen, true = (h.reshape(len(h), -1, *h.shape[-2:]) for h in (held.seen, held.true))
    belief = ESTIMATORS[name].fitted(training).from_rows(seen, held.problem, None)
    return np.mean(abs(belief.mean - true) ** 2), belief.variance.mean()


@pytest.mark.parametrize(
    "shape", [{}, {"subcarriers": 4}, {"rows": 4}, {"rows": 32}, {"polarisations": 2}], ids=str
)
def test_both_beat_the_older_estimators_on_clusters_and_know_their_error(shape):
    held, training = drawn(12, **shape), drawn(150, "train", **shape).true
    older = min(error_and_variance(name, held, training)[0] for name in ("soft", "nomp", "wiener", "sbl"))
    for name in ("ep", "shift"):
        error, variance = error_and_variance(name, held, training)
        assert error < older and 0.6 * error < variance < 1.5 * error, name


def test_a_planar_array_that_is_too_large_is_taken_row_by_row(monkeypatch):
    held, training = drawn(12, rows=4), drawn(150, "train", rows=4).true
    together = [error_and_variance(name, held, training)[0] for name in ("ep", "shift")]
    monkeypatch.setattr(observations, "MOST_WORK", 0)
    for name, least in zip(("ep", "shift"), together, strict=True):
        assert least < error_and_variance(name, held, training)[0] < 1.4 * least


@pytest.mark.parametrize("name", ["ep-uplink-robust", "shift-uplink-robust"])
def test_they_infer_the_beams_that_were_not_heard(name):
    held, training = drawn(40, pilot_snr_db=30, pilot_slots=2), drawn(150, "train").true
    rates = [
        raylens.scheme(one)
        .fit(training)
        .solve_problem(held.seen, held.problem)
        .rates_on(held.true, 30)
        .mean()
        for one in (name, "soft-uplink-robust")
    ]
    assert rates[0] > 1.02 * rates[1]


@pytest.mark.parametrize("name", ["ep-uplink-robust", "shift-uplink-robust"])
def test_a_design_depends_on_no_unit_no_batch_and_no_copy(name):
    held, training = drawn(3), drawn(50, "train").true
    solver = raylens.scheme(name).fit(training)
    design = solver.solve(held.seen, 8, 30, pilot_snr_db=15)
    faint = raylens.scheme(name).fit(1e-25 * training).solve(1e-25 * held.seen, 8, 530, pilot_snr_db=515)
    np.testing.assert_allclose(faint.rates_on(held.true, 30), design.rates_on(held.true, 30), atol=0.01)
    alone = pickle.loads(pickle.dumps(solver)).solve(held.seen[1], 8, 30, pilot_snr_db=15)
    np.testing.assert_array_equal(alone.precoder, design.precoder[1])


def test_ep_needs_no_fit_and_shift_says_that_it_does():
    h = drawn(2).seen
    assert raylens.scheme("ep-uplink-robust").solve(h, 8, 30, pilot_snr_db=15).sum_rate.min() > 5
    with pytest.raises(raylens.InputError, match="learn the site first"):
        raylens.scheme("shift-uplink-robust").solve(h, 8, 30, pilot_snr_db=15)
    for name in ("ep", "shift"):
        with pytest.raises(raylens.InputError, match="fitted to 16 beams, not 32"):
            raylens.scheme(f"{name}-uplink-robust").fit(h[:, :16]).solve(h, 8, 30, pilot_snr_db=15)


def test_a_sample_of_too_many_training_vectors_stands_for_them_all():
    rng = np.random.default_rng(0)
    channels = normal(rng, 5000, 4, 4) * rng.lognormal(0, 1.5, (5000, 1, 4))
    vectors, counts = _training_vectors(channels)
    assert len(vectors) <= MOST_VECTORS and counts.sum() == pytest.approx(20_000, rel=0.1)
    assert counts @ (abs(vectors) ** 2).sum(axis=1) == pytest.approx((abs(channels) ** 2).sum(), rel=0.02)


def test_a_gaussian_mixture_loses_nothing_by_finding_its_leading_eigenvectors_alone(monkeypatch):
    held, training = drawn(30), drawn(300, "train").true
    whole = {name: error_and_variance(name, held, training)[0] for name in ("gmm", "lmmse")}
    monkeypatch.setattr(mixture, "LEADING", 12)
    for name, error in whole.items():
        assert error_and_variance(name, held, training)[0] < 1.05 * error
