import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS, Predictive

from sparsebayes.inference import FactorGibbs
from sparsebayes.inference.factor import gibbs
from sparsebayes.models import factor_analysis
from sparsebayes.models.factor_priors import make_shrinkage_prior

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]
every_prior = pytest.mark.parametrize("prior", ["l_half", "mgp", "csp"])
KEY = jax.random.key(0)


def assert_same_means(first, second):
    errors = [
        az.mcse(az.from_dict({"posterior": {"x": np.asarray(draws)[None]}}))["x"].values for draws in (first, second)
    ]
    assert np.all(np.abs(first.mean(axis=0) - second.mean(axis=0)) < 4 * np.hypot(*errors))


@pytest.mark.parametrize(
    ("prior", "given"),
    [
        *((prior, None) for prior in ("l_half", "mgp", "csp")),
        ("l_half", {"base_shape": 10.0, "shape_exponent": 1.0, "rate_exponent": 0.3}),
        ("mgp", {"local_df": 6.0, "first_shape": 5.0, "later_shape": 2.5}),
        ("csp", {"expected_factors": 0.8, "slab_shape": 4.0, "slab_rate": 3.0, "spike_variance": 0.2}),
    ],
)
def test_geweke_joint_distribution(prior, given):
    """Alternating the sampler with fresh data from its state leaves the model's prior unchanged."""
    n, p, k, count, noise_prior = 4, 3, 3, 60_000, (3.0, 0.002 if prior == "l_half" else 1.0)

    def summarise(loadings, scores, noise):
        logs = [jnp.log(jnp.abs(loadings)).mean(axis=0), jnp.log(jnp.abs(scores)).mean(axis=0), jnp.log(noise)]
        products = [loadings[:, 0] @ loadings[:, 1], scores[:, 0] @ scores[:, 1], loadings[0] @ loadings[1]]
        return jnp.concatenate([*logs, jnp.log(jnp.abs(jnp.array(products)))])

    def as_target(X):
        return gibbs.Target(X, X * X, *noise_prior, make_shrinkage_prior(prior, given), centred=False, n_sheared=k)

    def one_step(state, key):
        data_key, key = jax.random.split(key)
        X = state.scores @ state.loadings + jnp.sqrt(state.noise_variance) * jax.random.normal(data_key, (n, p))
        state, _ = gibbs.step(key, state, as_target(X))
        return state, summarise(state.loadings.T, state.scores, state.noise_variance)

    @jax.jit
    def both(key):
        arguments = {"prior": prior, "noise_prior": noise_prior, "collapsed": False, "shape": (n, p)}
        arguments["shrinkage_prior"] = given
        exact = Predictive(factor_analysis, num_samples=count, parallel=True)(key, None, k, **arguments)
        start = gibbs.init(key, exact["loadings"][0].T, exact["noise_variance"][0], as_target(exact["X"][0]))
        chain = jax.lax.scan(one_step, start, jax.random.split(jax.random.fold_in(key, 1), count))[1]
        return chain, jax.vmap(summarise)(exact["loadings"], exact["scores"], exact["noise_variance"])

    assert_same_means(*both(KEY))


@every_prior
def test_agrees_with_nuts_on_the_model_function(prior):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(25, 1)) * [1.0, 0.8, -0.6, 0.0] + 0.6 * rng.normal(size=(25, 4))

    def covariances(kernel, num_samples):
        @jax.jit  # which drops the draws from the prior that NUTS makes only for their shapes, and that compile slowly
        def run(key):
            mcmc = MCMC(kernel, num_warmup=1000, num_samples=num_samples, progress_bar=False)
            mcmc.run(key, X, 2, prior=prior, scale_mixture=True)
            return mcmc.get_samples()["loadings"], mcmc.get_samples()["noise_variance"]

        loadings, noise = map(np.asarray, run(KEY))
        return np.hstack([np.tanh(loadings @ loadings.mT)[:, *np.triu_indices(4)], np.log(noise)])

    nuts = NUTS(factor_analysis, target_accept_prob=0.9)
    assert_same_means(covariances(FactorGibbs(), 30_000), covariances(nuts, 6000))


def test_arviz_names_the_kernels_dimensions():
    mcmc = MCMC(FactorGibbs(), num_warmup=1, num_samples=4, progress_bar=False)
    mcmc.run(KEY, np.random.default_rng(0).normal(size=(9, 4)), 1)
    assert az.from_numpyro(mcmc)["posterior"]["noise_variance"].dims == ("chain", "draw", "feature")
