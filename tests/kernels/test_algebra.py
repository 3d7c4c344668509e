"""The hand-written products against NumPy's."""

import numpy as np
import pytest

from raylens.kernels.dense import LANES, dense, real_product
from raylens.kernels.linalg import error_matrix, gram
from raylens.kernels.probing.whitening import whiteners
from raylens.kernels.selection.candidates import shortlist
from raylens.kernels.selection.tracker import start_from


@pytest.mark.parametrize(("height", "depth", "vectors"), [(1, 1, 1), (5, 31, 2), (48, 48, 3), (50, 7, 9)])
def test_a_dense_layer_of_any_height_writes_its_output_and_nothing_else(height, depth, vectors):
    rng = np.random.default_rng(0)
    weights, bias = rng.standard_normal((height, depth), np.float32), rng.standard_normal(height, np.float32)
    inputs = rng.standard_normal((depth, vectors * LANES), np.float32)
    room = np.full((height + 8, vectors * LANES), -1, np.float32)
    dense(weights, bias, inputs, room[:height])
    np.testing.assert_allclose(room[:height], np.maximum(weights @ inputs + bias[:, None], 0), atol=1e-4)
    assert (room[height:] == -1).all()


@pytest.mark.parametrize(("beams", "users"), [(1, 1), (9, 3), (40, 7)])
def test_a_tracker_starts_from_a_known_selection(channels, beams, users):
    h, powers = channels(1, beams, users)[0], np.linspace(1.0, 9.0, users)
    np.testing.assert_allclose(gram(h), h.conj().T @ h, atol=1e-12)
    scaled = h * np.sqrt(powers)
    errors = np.linalg.inv(np.eye(users) + scaled.conj().T @ scaled)
    _, filters, gains, diagonal = start_from(h, powers, error_matrix(gram(h), powers))
    np.testing.assert_allclose(filters[:, 0] + 1j * filters[:, 1], errors @ scaled.conj().T, atol=1e-12)
    np.testing.assert_allclose(gains, np.diag(scaled @ errors @ scaled.conj().T).real, atol=1e-12)
    np.testing.assert_allclose(diagonal, np.diag(errors).real)


@pytest.mark.parametrize(("height", "depth", "columns"), [(1, 1, 1), (7, 5, 7), (6, 3, 8), (13, 40, 21)])
def test_a_product_of_any_size_writes_its_output_and_nothing_else(height, depth, columns):
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((height, depth)), rng.standard_normal((depth, columns))
    room = np.full((height + 8, columns), -1.0)
    real_product(a, b, room[1 : height + 1], False)
    np.testing.assert_allclose(room[1 : height + 1], a @ b, atol=1e-12)
    assert (room[0] == -1).all() and (room[height + 1 :] == -1).all()


@pytest.mark.parametrize("users", [1, 3, 4, 5, 11, 20])
def test_the_shortlist_has_the_beams_of_most_leverage(channels, users):
    h, noise = channels(1, 32, users)[0], 0.01
    inverse = np.linalg.inv(h.conj().T @ h + users * noise * np.eye(users))
    leverage = np.diag(h @ inverse @ h.conj().T).real
    found = shortlist(h, noise, 9)
    np.testing.assert_allclose(found.leverage, leverage, rtol=1e-8)
    np.testing.assert_allclose(found.full_errors, users * noise * np.diag(inverse).real, rtol=1e-8)
    assert found.beams.tolist() == np.argsort(-leverage)[:9].tolist()


@pytest.mark.parametrize("count", [0, 1, 5, 6, 7, 16, 37])
def test_a_whitener_is_the_inverse_of_the_cholesky_factor(count):
    paths = np.random.default_rng(count).normal(size=(3, count, count // 2 + 1))
    covariances = paths @ paths.mT
    expected = np.linalg.inv(np.linalg.cholesky(covariances + 1e-3 * np.eye(count)))
    np.testing.assert_allclose(whiteners(covariances, 1e-3), expected, atol=1e-8)
