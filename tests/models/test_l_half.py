import jax
import numpy as np
import pytest
from numpyro.infer import Predictive
from scipy import integrate, stats

from sparsebayes.models import LHalf, factor_analysis, sample_l_half_mixture
from sparsebayes.models.factor_priors import LHalfPrior

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]
KEY = jax.random.key(0)


def test_density_cdf_and_variance_match_scipys_generalised_normal():
    ours, exact, points = LHalf(3.0), stats.gennorm(0.5, scale=1 / 9), np.array([-4.0, -0.1, 0.0, 0.7])
    assert ours.log_prob(points) == pytest.approx(exact.logpdf(points))
    assert ours.cdf(points) == pytest.approx(exact.cdf(points))
    assert ours.variance == pytest.approx(exact.var())
    assert stats.kstest(ours.sample(KEY, (20_000,)), exact.cdf).pvalue > 0.001


def test_the_scale_mixture_is_the_same_distribution():
    draws = Predictive(lambda: sample_l_half_mixture("x", np.array([3.0])), num_samples=20_000)(KEY)["x"]
    assert stats.kstest(draws[:, 0], stats.gennorm(0.5, scale=1 / 9).cdf).pvalue > 0.001


@pytest.fixture(scope="module")
def draws():
    return Predictive(factor_analysis, num_samples=20_000)(KEY, None, 6, shape=(1, 3))["loadings"]


@pytest.mark.parametrize("bound", [1e-5, 1e-3, 0.05])
def test_shrinkage_increases_with_the_column_as_lemma_2_3_says(bound, draws):
    def beyond(shape, rate):
        prior = stats.gamma(shape, scale=1 / rate)
        return integrate.quad(
            lambda x: stats.gamma(2).sf(x * bound**0.5) * prior.pdf(x), *prior.ppf([1e-14, 1 - 1e-14])
        )[0]

    exact = np.array([beyond(*pair) for pair in zip(*LHalfPrior().gamma_parameters(6), strict=True)])
    assert np.all(np.diff(exact) < 0)
    assert np.mean(np.abs(draws) > bound, axis=(0, 1)) == pytest.approx(exact, abs=0.01)
