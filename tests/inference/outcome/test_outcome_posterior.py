"""The sampler against enumeration, and against the NumPyro model."""

from itertools import product

import arviz as az
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer import Predictive, log_likelihood
from scipy import linalg, stats
from scipy.special import betaln, softmax

import sparsebayes as sb
from sparsebayes.models.likelihoods import Probit
from sparsebayes.models.outcome_prior import NUMBER_PRIOR

pytestmark = pytest.mark.filterwarnings("ignore::sparsebayes.DataWarning")


def columns(n, p, rng):
    return stats.zscore(rng.normal(size=(n, p)) + rng.normal(size=(n, 1)))


def enumerated(X, y, free, odds, expected_effects, effect_scale, background_scale):
    """Each term's weight, inclusion, background and the moments of its coefficients, with dense covariances."""
    (prior, p), contrasts = (NUMBER_PRIOR, X.shape[1]), linalg.null_space(free.T)
    X, y, (nodes, mass) = contrasts.T @ X, contrasts.T @ y, (grid := np.linspace(-3.9, 3.9, 27), stats.norm.pdf(grid))
    mass, rows = mass / mass.sum(), []
    backgrounds = [(0.0, 1.0), *zip(background_scale * np.exp(prior.background_log_sd * nodes), mass, strict=True)]
    effects = list(zip(effect_scale * np.exp(prior.effect_log_sd * nodes), mass, strict=True))
    for included, (s, a), (tau, b) in product(product([0, 1], repeat=p), backgrounds, effects):
        variance, k = s**2 / p + np.array(included) * tau**2 * (1 + s**2), sum(included)
        inverse = np.linalg.inv(np.eye(len(y)) + X * variance @ X.T)
        squares, mean = y @ inverse @ y, variance * (X.T @ inverse @ y)
        log_weight = (np.linalg.slogdet(inverse)[1] - len(y) * np.log(squares)) / 2 + np.log(a * b)
        log_weight += betaln(1 + k, p / expected_effects - 1 + p - k) + np.log(odds / odds.mean()) @ included
        noise = squares / (len(y) - 2)
        second = mean**2 + noise * (variance - variance**2 * np.diag(X.T @ inverse @ X))
        rows.append([log_weight, s > 0, noise, *included, *mean, *second])
    rows = np.array(rows)
    means = np.average(rows[:, 1:], axis=0, weights=np.exp(rows[:, 0] - rows[:, 0].max()))
    return means[0], means[1], *means[2:].reshape(3, p)


@pytest.mark.parametrize(
    ("n", "p", "settings"),
    [
        (25, 4, {}),
        (7, 6, {}),
        (25, 4, {"expected_effects": 3.0, "effect_scale": 2.0, "background_scale": 0.2}),
        (25, 4, {"background_scale": 0}),
    ],
)
def test_a_number_matches_enumeration(n, p, settings):
    rng = np.random.default_rng(1)
    X, age, odds = columns(n, p, rng), rng.normal(size=n), rng.uniform(0.3, 3, p)
    y = 2 * X[:, 0] + 0.4 * X[:, 1] + age + rng.normal(size=n) * (1 if n > 7 else 0.3)
    prior = {"expected_effects": p / 5, "effect_scale": 0.4, "background_scale": 1.0} | settings
    background, noise, inclusion, mean, second = enumerated(X, y, np.column_stack([np.ones(n), age]), odds, **prior)
    fit = sb.SparseRegressor(feature_weights=odds, num_samples=40_000, random_state=0, **settings).fit(
        X, y, covariates=age
    )
    assert_allclose(fit.inclusion_prob_, inclusion, atol=0.015)
    assert_allclose(fit.coef_, mean, atol=0.015)
    assert fit.background_prob_ == pytest.approx(background, abs=0.02)
    assert fit.noise_variance_ == pytest.approx(noise, rel=0.05)
    posterior, sd = fit.to_arviz()["posterior"], np.sqrt(second - mean**2)
    assert_allclose(posterior["coef"].std(["chain", "draw"])[:p], sd, rtol=0.15)
    assert_allclose(np.linalg.norm(fit._weight_errors[:, :p], axis=0), sd, rtol=0.25)
    left = np.linalg.lstsq(np.column_stack([np.ones(n), age]), y - X @ mean)[0]
    assert_allclose([fit.intercept_, *fit.covariate_coef_], left, atol=0.02)
    assert_allclose([posterior["intercept"].mean(), posterior["coef"][..., -1].mean()], left, atol=0.05)


@pytest.mark.parametrize("y", [[0, 0, 0, 1, 0, 1, 1], [0, 0, 1, 2]])
@pytest.mark.slow
def test_classes_match_importance_sampling_of_the_model(y):
    y, count = np.array(y), max(y) + 1
    X = columns(len(y), 3, np.random.default_rng(0))
    X = X[np.argsort(X[:, 0])]
    prior = Predictive(sb.models.sparse_outcome, num_samples=500_000, parallel=True)(
        jax.random.key(0), X, n_classes=count
    )
    del prior["y"]
    weight = np.exp(
        log_likelihood(sb.models.sparse_outcome, prior, X, y, n_classes=count, parallel=True)["y"].sum(axis=1)
    )
    weight, coef = np.asarray(weight / weight.sum(), float), np.asarray(prior["coef"])
    coef = coef[..., 0] if count == 2 else coef @ Probit(count).vertices.T
    fit = sb.SparseClassifier(num_samples=6000, random_state=0).fit(X, y)
    error = 2.5 * np.sqrt(np.sum(weight**2)) + 0.01
    assert error < 0.08
    assert_allclose(fit.inclusion_prob_, weight @ np.asarray(prior["included"]), atol=error)
    assert fit.background_prob_ == pytest.approx(weight @ np.asarray(prior["has_background"]), abs=error)
    drawn = np.tanh(fit.to_arviz()["posterior"]["coef"] / 3).mean(["chain", "draw"])
    assert_allclose(drawn, np.tensordot(weight, np.tanh(coef / 3), 1), atol=error + 0.02)


@pytest.mark.slow
def test_weighted_classes_match_importance_sampling_of_the_prepared_model():
    """Fractional weights, a narrowed prior, a constant feature and the user's prior are all arguments of the model."""
    y, weight = np.array([0, 0, 0, 1, 0, 1, 1]), np.array([2.2, 0.3, 1.0, 0.5, 1.5, 1.0, 0.5])
    X = np.column_stack([np.sort(columns(7, 2, np.random.default_rng(0)), axis=0) * 5 + 3, np.eye(7)[6], np.ones(7)])
    settings = {"expected_effects": 1.5, "effect_scale": 1.0, "background_scale": 0.5, "feature_weights": [3, 1, 1, 1]}
    fit = sb.SparseClassifier(num_samples=6000, random_state=0, **settings).fit(X, y, sample_weight=weight)
    model = fit.to_numpyro().model
    arguments = model.prepare(X, y, sample_weight=weight)
    assert arguments["feature_scale"][2] < 0.1 / X[:, 2].std() and arguments["feature_scale"][3] == 0

    def draw(key):
        trace = handlers.trace(handlers.seed(model.func, key)).get_trace(**arguments)
        observed = [site for site in trace.values() if site["type"] == "sample" and site["is_observed"]]
        terms = [
            site["fn"].log_prob(site["value"]) * (1 if site["scale"] is None else site["scale"]) for site in observed
        ]
        return sum(term.sum() for term in terms), {name: trace[name]["value"] for name in sites}

    sites = "included", "has_background", "fitted", "effect_size", "inclusion_rate"
    log_weight, prior = jax.device_get(jax.jit(jax.vmap(draw))(jax.random.split(jax.random.key(0), 500_000)))
    weight = softmax(log_weight.astype(float))
    error = 2.5 * np.sqrt(np.sum(weight**2)) + 0.01
    assert error < 0.04
    assert_allclose(fit.inclusion_prob_, weight @ prior["included"], atol=error)
    posterior = fit.to_arviz()["posterior"]
    for name in sites[1:]:
        drawn = np.tanh(posterior[name] / 3).mean(["chain", "draw"])
        assert_allclose(drawn, np.tensordot(weight, np.tanh(prior[name] / 3), 1).squeeze(), atol=error, err_msg=name)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_matches_refitting():
    rng = np.random.default_rng(0)
    X = columns(30, 60, rng)
    y = X @ rng.normal(0, 0.3, 60) + rng.normal(size=30)
    loo = az.loo(sb.SparseRegressor(random_state=0).fit(X, y).to_arviz(), pointwise=True)
    for i in range(4):
        fit = sb.SparseRegressor(random_state=0).fit(np.delete(X, i, 0), np.delete(y, i))
        lower, upper = fit.predict_interval(X[[i]])[0]
        law = stats.t(28, (lower + upper) / 2, (upper - lower) / 2 / stats.t.ppf(0.975, 28))
        assert float(loo.elpd_i[i]) == pytest.approx(law.logpdf(y[i]), abs=0.3)
