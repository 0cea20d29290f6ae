import jax
import jax.numpy as jnp
import pytest
from scipy import stats

from sparsebayes.inference.drivers import random

pytestmark = pytest.mark.usefixtures("x64")
KEY, SIZE = jax.random.key(0), 50_000


@pytest.mark.parametrize("concentration", [1.0, 2.5, 3000.0])
def test_gamma(concentration):
    assert stats.kstest(random.gamma(KEY, concentration, (SIZE,)), stats.gamma(concentration).cdf).pvalue > 0.001


@pytest.mark.parametrize(("mean", "exact"), [(0.01, stats.invgauss(0.02, scale=0.5)), (1e12, stats.levy(scale=0.5))])
def test_inverse_gaussian_even_at_huge_means(mean, exact):
    draws = random.inverse_gaussian(KEY, jnp.full(SIZE, mean), 0.5)
    assert draws.min() > 0
    assert stats.kstest(draws, exact.cdf).pvalue > 0.001


def test_the_two_uniforms_are_independent():
    first, second = random.uniform_pair(KEY, (SIZE,))
    assert stats.kstest(random.to_normal(first) + random.to_normal(second), stats.norm(0, 2**0.5).cdf).pvalue > 0.001
