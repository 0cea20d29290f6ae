import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sparsebayes.data.matrix import operator as module
from sparsebayes.data.matrix.operator import Matrix, column_moments
from sparsebayes.inference.latent.rotations import outer_change, varimax
from sparsebayes.inference.latent.svd import truncated_svd

FORMS = {
    "float64": lambda X: X,
    "fortran": np.asfortranarray,
    "float32": lambda X: X.astype(np.float32),
    "integers": lambda X: X.astype(np.int16),
    "far from zero": lambda X: X + 1e12,
    "sparse": sparse.csr_array,
}


@pytest.mark.parametrize("form", FORMS)
def test_operator_equals_the_explicit_matrix(form, monkeypatch):
    monkeypatch.setattr(module, "BLOCK_CELLS", 20)
    rng = np.random.default_rng(0)
    X = rng.poisson(1.0, (16, 7)).astype(float)
    X[:, 2] = 3
    values, scale = FORMS[form](X), rng.uniform(1, 2, 7)
    moments = column_moments(values)
    keep = moments.sum_squares > 0
    assert keep.tolist() == [True, True, False, True, True, True, True]
    operator, explicit = Matrix(values, moments, scale, keep), ((X - X.mean(0)) / scale)[:, keep]
    W, Z = rng.normal(size=(6, 2)), rng.normal(size=(16, 2))
    assert_allclose(operator.times(W), explicit @ W, atol=1e-10)
    assert_allclose(operator.transpose_times(Z), explicit.T @ Z, atol=1e-10)
    assert_allclose(operator.column_squares, np.sum(explicit**2, axis=0))
    contrasts = operator.contrasts()
    assert len(contrasts) == 15
    assert_allclose(contrasts.T @ contrasts, explicit.T @ explicit, atol=1e-10)
    assert_allclose(Matrix.from_contrasts(contrasts), explicit, atol=1e-10)


@pytest.mark.parametrize("n", [3, 50, 100_000])
def test_a_constant_that_floats_cannot_sum_exactly_is_constant(n):
    assert not column_moments(np.tile([0.1, 1e6 + 0.1, 1 / 3], (n, 1))).sum_squares.any()


def test_truncated_svd_matches_the_full_one():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(40, 3)) * [9, 6, 3] @ rng.normal(size=(3, 90)) + rng.normal(size=(40, 90))
    left, values, _ = np.linalg.svd(X - X.mean(0), full_matrices=False)
    found = truncated_svd(Matrix.centred(X), 3, rng)
    assert_allclose(found.values, values[:3], rtol=1e-6)
    assert_allclose(np.abs(found.left.T @ left[:, :3]), np.eye(3), atol=1e-5)


@pytest.mark.parametrize("step", [1.0, 1e-9])
def test_outer_change_is_exact_even_for_small_steps(step):
    a, direction = np.random.default_rng(2).normal(size=(2, 30, 3))
    b = a + step * direction
    assert outer_change(a, b) == pytest.approx(np.linalg.norm(b @ b.T - a @ a.T), rel=1e-5)


def test_varimax_undoes_a_rotation_of_blocks():
    blocks = np.kron(np.eye(3), np.ones((4, 1)))
    turned = blocks @ np.linalg.qr(np.random.default_rng(3).normal(size=(3, 3)))[0]
    assert_allclose(np.abs(turned @ varimax(turned)).max(axis=1), 1, atol=1e-4)
