import itertools

import jax
import numpy as np
import pytest
from numpyro.infer import SVI, Predictive, TraceGraph_ELBO
from numpyro.infer.util import log_density
from numpyro.optim import Adam
from scipy import stats
from scipy.special import logsumexp

from sparsebayes.datasets import make_spiked, projection_loss
from sparsebayes.models import NormLaplace, SpikedCovarianceGuide, spiked_covariance

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("slab", "slab_variance"), [("normal", 0.25), ("laplace", 0.5)])
def test_prior_predictive_has_the_moments_of_the_model(slab, slab_variance):
    settings = {"slab": slab, "slab_precision": 2.0, "inclusion_prior": 0.3, "noise_variance": 0.5}
    draws = Predictive(spiked_covariance, num_samples=4000)(jax.random.key(0), None, 2, shape=(5, 20), **settings)
    assert draws["X"].shape == (4000, 5, 20)
    zero = np.asarray(draws["loadings"] == 0)
    assert np.array_equal(zero[..., 0], zero[..., 1])
    assert zero.mean() == pytest.approx(0.7, abs=0.01)
    assert float(draws["X"].var()) == pytest.approx(0.5 + 0.3 * 2 * slab_variance, rel=0.02)


@pytest.mark.parametrize("support", ["shared", "per_component"])
def test_collapsed_density_is_a_sum_of_dense_gaussians(support, x64):
    rng = np.random.default_rng(0)
    X, scores, precision = rng.normal(size=(6, 4)), rng.normal(size=(6, 2)), np.array([0.5, 3.0])
    terms = []
    for on in itertools.product([0, 1], repeat=1 if support == "shared" else 2):
        covariance = 0.7 * (np.eye(6) + scores * np.array(on) / precision @ scores.T)
        terms.append(stats.bernoulli(0.2).logpmf(on).sum() + stats.multivariate_normal(cov=covariance).logpdf(X.T))
    settings = {"slab_precision": precision, "inclusion_prior": 0.2, "noise_variance": 0.7}
    found, _ = log_density(
        spiked_covariance, (X, 2), settings | {"support": support, "collapsed": True}, {"scores": scores}
    )
    assert float(found) == pytest.approx(logsumexp(terms, axis=0).sum() + stats.norm.logpdf(scores).sum())


def test_the_guide_trains_under_stock_svi(x64):
    data = make_spiked(40, 6, 3, 1, spikes=[6], noise_variance=0.3, random_state=0)
    guide = SpikedCovarianceGuide(np.full((6, 1), 0.99), np.full((6, 1), 0.1), np.full((6, 1), 0.01))
    svi = SVI(spiked_covariance, guide, Adam(0.01), TraceGraph_ELBO(4))
    fitted = svi.run(jax.random.key(0), 3000, data.X, 1, slab_precision=None, progress_bar=False).params
    assert projection_loss(np.asarray(fitted["mean"]), data.loadings) < 0.2
    assert float(fitted["noise_variance_mode"]) == pytest.approx(0.3, rel=0.3)


@pytest.mark.parametrize("order", [1, 2])
def test_norm_laplace_is_normalised_and_samples_from_itself(order, x64):
    rows, (nodes, step) = NormLaplace(2.0, 2, order), np.linspace(-9, 9, 900, retstep=True)
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1)
    mass = np.exp(rows.log_prob(grid)) * step**2
    assert mass.sum() == pytest.approx(1, abs=1e-3)
    draws = rows.sample(jax.random.key(0), (100_000,))
    assert float(np.mean(draws**2)) == pytest.approx(np.sum(mass * grid[..., 0] ** 2), rel=0.02)
