import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sparsebayes.data.column_types import TYPES, detect_types
from sparsebayes.inference.cca import copula
from sparsebayes.inference.cca.kendall import kendall_tau

OBSERVE = {"continuous": lambda z, _: np.exp(z), "binary": lambda z, d: 1.0 * (z > d), "truncated": np.maximum}


def test_tau_equals_the_sum_over_all_pairs_of_rows():
    values = np.random.default_rng(0).integers([2, 5, 1000], size=(40, 3))
    signs = np.sign(values[:, None] - values).reshape(-1, 3)
    assert_allclose(kendall_tau(values), signs.T @ signs / (40 * 39))


@pytest.mark.parametrize("types", list(itertools.product(TYPES, repeat=2)), ids="-".join)
@pytest.mark.parametrize("r", [-0.8, 0.35])
def test_each_bridge_recovers_a_simulated_latent_correlation(types, r):
    latent = np.random.default_rng(0).multivariate_normal([0, 0], [[1, r], [r, 1]], 200_000)
    values = np.column_stack([OBSERVE[kind](z, d) for kind, z, d in zip(types, latent.T, (0.4, -0.7), strict=True)])
    assert tuple(detect_types(values)) == types
    assert copula.latent_correlation(values, np.array(types, dtype=object))[0, 1] == pytest.approx(r, abs=0.012)


def test_the_hardest_bridge_equals_its_published_formula():
    d, e, h, r = 0.3, -0.6, 0.5**0.5, np.sin(copula.ANGLES[100])

    def below(*above_diagonal):
        matrix = np.eye(4) / 2
        matrix[np.triu_indices(4, 1)] = above_diagonal
        return stats.multivariate_normal.cdf([-d, -e, 0, 0], cov=matrix + matrix.T, rng=0)

    exact = 2 * below(r, h, r * h, r * h, h, r) - 2 * below(0, h, -r * h, -r * h, h, -r)
    assert copula.bridge(*np.array([[2], [d], [2], [e]]))[0, 100] == pytest.approx(exact, abs=1e-4)


def test_an_indefinite_matrix_becomes_highams_nearest_shrunk_by_a_hundredth():
    factor = copula.correlation_factor(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert_allclose((factor @ factor.T)[0], [1, 0.99 * 0.7607, 0.99 * 0.1573], atol=2e-3)
