import arviz as az
import jax
import numpy as np
import pytest
from numpyro.infer import MCMC
from scipy import special, stats

import sparsebayes as sb
from sparsebayes.inference import SpikeSlabLassoGibbs
from sparsebayes.models import SpikeSlabLaplace

RNG = np.random.default_rng(0)
X = stats.zscore(RNG.normal(size=(20, 1)) * [1, -1] + 0.5 * RNG.normal(size=(20, 2)))
Y = 0.8 * X[:, 0] + RNG.normal(size=20)
Y -= Y.mean()
RATES = {"spike": 12.0, "slab": 1.0}


def by_quadrature(inclusion_prior=None, noise_variance=None, count=19, noise_prior=(1.0, 1.0), excluded=2.0):
    """Inclusion probabilities and means, with the rate and the noise integrated out where they are learnt."""
    nodes = np.linspace(-3, 3, 1201)
    coef = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1)
    squares = Y @ Y - 2 * coef @ (X.T @ Y) + np.sum(coef @ (X.T @ X) * coef, axis=-1)
    likelihood = (
        np.exp(-squares / (2 * noise_variance))
        if noise_variance
        else (noise_prior[1] + squares / 2) ** -(noise_prior[0] + count / 2)
    )
    masses = {}
    for pattern in [(0, 0), (0, 1), (1, 0), (1, 1)]:
        rates = np.where(pattern, RATES["slab"], RATES["spike"])
        chance = (
            stats.bernoulli(inclusion_prior).pmf(pattern).prod()
            if inclusion_prior
            else special.beta(1 + sum(pattern), excluded + 2 - sum(pattern))
        )
        masses[pattern] = chance * likelihood * rates.prod() * np.exp(-np.abs(coef) @ rates)
    total = sum(masses.values())
    inclusion = sum(np.array(pattern) * mass.sum() for pattern, mass in masses.items())
    return np.concatenate([inclusion, np.tensordot(total, coef, 2)]) / total.sum()


def assert_matches(draws, exact):
    found = np.concatenate([draws["included"], draws["coef"]], axis=-1)
    error = az.mcse(az.from_dict({"posterior": {"x": found}}))["x"].values
    assert error.max() < 0.02
    assert np.all(np.abs(found.mean(axis=(0, 1)) - exact) < 4 * error)


@pytest.mark.parametrize("method", ["gibbs", "nuts"])
def test_the_estimator_matches_quadrature(method):
    fixed = {"inclusion_prior": 0.3, "noise_variance": 0.8}
    fit = sb.SpikeSlabLasso(method, **RATES, **fixed, num_samples=4000, random_state=0).fit(X, Y + 7)
    posterior = fit.to_arviz()["posterior"]
    assert_matches(posterior, exact := by_quadrature(**fixed))
    assert [*fit.inclusion_prob_, *fit.coef_] == pytest.approx(exact, abs=0.03)
    assert (posterior["intercept"].mean(), posterior["intercept"].std()) == pytest.approx((7, 0.2), abs=0.01)


@pytest.mark.parametrize("method", ["gibbs", "nuts"])
def test_the_estimator_matches_quadrature_under_given_hyperpriors(method):
    fit = sb.SpikeSlabLasso(
        method, **RATES, expected_effects=1.6, noise_prior=(20, 8), num_samples=4000, random_state=0
    )
    assert_matches(fit.fit(X, Y).to_arviz()["posterior"], exact := by_quadrature(noise_prior=(20, 8), excluded=0.25))
    assert np.abs(exact - by_quadrature()).max() > 0.2


def test_the_numpyro_kernel_matches_quadrature_with_all_learnt():
    mcmc = MCMC(SpikeSlabLassoGibbs(), num_warmup=100, num_samples=10_000, progress_bar=False)
    mcmc.run(jax.random.key(0), X, Y, **RATES)
    assert_matches(az.from_numpyro(mcmc)["posterior"], by_quadrature(count=20))


def test_the_prior_is_the_mixture_that_it_claims_to_be(x64):
    prior, parts, points = (
        SpikeSlabLaplace(0.3, 12.0, 0.5),
        stats.laplace(scale=[2, 1 / 12]),
        np.array([[0.0], [-0.4], [3]]),
    )
    assert np.exp(prior.log_prob(points[:, 0])) == pytest.approx(parts.pdf(points) @ [0.3, 0.7])
    assert prior.slab_prob(points[:, 0]) == pytest.approx(
        0.3 * parts.pdf(points)[:, 0] / (parts.pdf(points) @ [0.3, 0.7])
    )
    draws = prior.sample(jax.random.key(0), (20_000,))
    assert stats.kstest(draws, lambda x: parts.cdf(x[:, None]) @ [0.3, 0.7]).pvalue > 0.001
    assert prior.variance == pytest.approx(parts.var() @ [0.3, 0.7])


def test_the_numpyro_kernel_refuses_the_terms_that_it_cannot_sample():
    mcmc = MCMC(SpikeSlabLassoGibbs(), num_warmup=1, num_samples=1, progress_bar=False)
    with pytest.raises(sb.InputError, match="does not take level_prior"):
        mcmc.run(jax.random.key(0), X, Y, **RATES, level_prior=(0.0, 1.0))
