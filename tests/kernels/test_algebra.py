"""The hand-written products against NumPy's."""

import numpy as np
import pytest

from raylens.kernels.dense import LANES, dense
from raylens.kernels.linalg import error_matrix, gram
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
