import itertools

import arviz as az
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs

import sparsebayes as sb
from sparsebayes.data.matrix.operator import Matrix

pytestmark = pytest.mark.slow
SETTINGS = {"slab_precision": 1.0, "inclusion_prior": 0.4, "noise_variance": 1.0}


@pytest.fixture(scope="module")
def tiny():
    """Three features at rank one, with inclusion probabilities and mean squares by quadrature."""
    rng = np.random.default_rng(5)
    X = rng.normal(size=(15, 1)) * [1.3, 0.8, 0.0] + rng.normal(size=(15, 3))
    gram, (nodes, step) = np.cov(X.T) * 14, np.linspace(-5, 5, 81, retstep=True)
    patterns, masses, squares = np.array(list(itertools.product([0, 1], repeat=3))), [], []
    for pattern in patterns:
        points = np.array(list(itertools.product(*[nodes if on else [0.0] for on in pattern])))
        size = np.sum(points**2, axis=1)
        log_density = np.sum(points @ gram * points, axis=1) / (2 + 2 * size) - 7 * np.log1p(size) - size / 2
        weights = np.exp(log_density) * np.prod(np.where(pattern, 0.4 * step / np.sqrt(2 * np.pi), 0.6))
        masses.append(weights.sum())
        squares.append(weights @ points**2)
    return X, masses @ patterns / np.sum(masses), np.sum(squares, axis=0) / np.sum(masses)


def assert_within_monte_carlo_error(draws, exact):
    error = az.mcse(az.from_dict({"posterior": {"x": draws}}))["x"].values
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - exact) < 4 * error)


def test_nuts_matches_quadrature(tiny):
    X, inclusion, squares = tiny
    fit = sb.SparsePCA(1, method="nuts", num_samples=2000, random_state=0, **SETTINGS).fit(X)
    loadings = fit.to_arviz()["posterior"]["loadings"].values[..., 0]
    assert_within_monte_carlo_error((loadings != 0) * 1.0, inclusion)
    assert_within_monte_carlo_error(loadings**2, squares)
    assert_allclose(fit.inclusion_prob_[0], inclusion, atol=0.02)
    assert not jax.config.jax_enable_x64


def test_discrete_hmc_gibbs_on_the_model_function_matches_quadrature(tiny, x64):
    X, inclusion, squares = tiny
    kernel = DiscreteHMCGibbs(NUTS(sb.models.spiked_covariance), modified=True)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=20_000, progress_bar=False)
    mcmc.run(jax.random.key(0), Matrix.centred(X).contrasts(), 1, **SETTINGS)
    loadings = np.asarray(mcmc.get_samples(group_by_chain=True)["loadings"])[..., 0]
    assert_within_monte_carlo_error((loadings != 0) * 1.0, inclusion)
    assert_within_monte_carlo_error(loadings**2, squares)


@pytest.mark.parametrize(("method", "support"), [("svi", "shared"), ("nuts", "per_component")])
def test_numpyro_methods_agree_with_px_cavi(method, support):
    rng = np.random.default_rng(0)
    truth = np.kron([[1.5, 0], [0, 1.0], [0, 0], [0, 0]], np.ones((4, 1)))
    X = 100 * (rng.normal(size=(60, 2)) @ truth.T + 0.6 * rng.normal(size=(60, 16)))
    fast, by_numpyro = (sb.SparsePCA(2, method=m, support=support, random_state=0).fit(X) for m in ("px_cavi", method))
    assert np.array_equal(by_numpyro.support_, fast.support_)
    assert by_numpyro.noise_variance_ == pytest.approx(fast.noise_variance_, rel=0.02)
    width = np.mean(fast.summary().eval("upper - lower"))
    assert_allclose(by_numpyro.loadings_, fast.loadings_, atol=width / 8)
    assert np.mean(by_numpyro.summary().eval("upper - lower")) == pytest.approx(width, rel=0.15)
