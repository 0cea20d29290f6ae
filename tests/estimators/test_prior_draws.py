import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

from sparsebayes.estimators.prior_draws import draw_from_prior

pytestmark = pytest.mark.slow


def prior():
    with numpyro.plate("feature", 2):
        shape = numpyro.sample("gamma", dist.Gamma(3.0, np.array([0.5, 2.0])))
        numpyro.sample("child", dist.Gamma(shape, 1.0))
        numpyro.sample("inverse", dist.InverseGamma(2.0, 5.0))
    numpyro.sample("beta", dist.Beta(1.0, 1e5).expand([2]).to_event(1))
    numpyro.sample("dirichlet", dist.Dirichlet(np.array([0.5, 1.0, 2.0])))


def test_numpys_draws_have_the_sites_distributions_and_are_independent():
    draws = draw_from_prior(prior, 4000, 0)
    uniforms = [
        stats.gamma(3, scale=[2, 0.5]).cdf(draws["gamma"]),
        stats.gamma(draws["gamma"]).cdf(draws["child"]),
        stats.invgamma(2, scale=5).cdf(draws["inverse"]),
        stats.beta(1, 1e5).cdf(draws["beta"]),
        stats.beta(0.5, 3).cdf(draws["dirichlet"][:, :1]),
    ]
    assert stats.kstest(np.hstack(uniforms), "uniform").pvalue.min() > 1e-3
    assert np.abs(np.corrcoef(np.hstack(uniforms).T) - np.eye(9)).max() < 4 / np.sqrt(4000)
    assert np.array_equal(draw_from_prior(prior, 4000, 0, ["beta"])["beta"], draws["beta"])
