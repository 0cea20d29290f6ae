"""A ridge pair's mode and exact draws, against its NumPyro model, quadrature and repeated samples."""

import jax
import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import log_density
from scipy.special import gammaln, hyp0f1, ive

from sparsebayes.inference.cca.corrections import competing_pairs
from sparsebayes.inference.cca.directions import DirectionSampler, Sphere, log_hyp0f1
from sparsebayes.inference.cca.pairs import likelihood_slope, sample_correlation
from sparsebayes.inference.cca.ridge import PrincipalAxes
from sparsebayes.inference.cca.ridge_posterior import RidgePosterior
from sparsebayes.models import ridge_canonical
from tests.inference.cca.examples import X, Y, ridge_of, views_of


def test_ridge_weights_are_the_models_mode(x64):
    views = views_of(X, Y)
    weights, values = ridge_of(views).weights(), {}
    for name, part in zip("xy", views.split(), strict=True):
        rows = views.rows[part]
        regularised = rows @ rows.T + 0.25 * len(rows) / 24 * np.eye(len(rows))
        values[f"{name}_values"] = np.linalg.cholesky(regularised).T @ weights[part]

    def correlation(values):
        return log_density(ridge_canonical, (X, Y, 1.0), {}, values)[1]["correlation"]["value"]

    assert_allclose(np.concatenate(list(jax.grad(correlation)(values).values())), 0, atol=1e-10)
    assert ridge_of(views).statistic(np.arange(25)) == pytest.approx(float(correlation(values)), rel=1e-6)
    assert_allclose(np.abs(RidgePosterior(ridge_of(views), views, 10.0).mode), np.abs(weights))


def test_the_series_equals_scipys_functions_where_those_work():
    small, large = np.linspace(0, 200, 41), np.geomspace(300, 1e8, 20)
    for b in (0.5, 3.0, 60.0):
        assert_allclose(log_hyp0f1(b, small), np.log(hyp0f1(b, small**2 / 4)), atol=1e-9)
        bessel = gammaln(b) - (b - 1) * np.log(large / 2) + np.log(ive(b - 1, large))
        assert_allclose(log_hyp0f1(b, large) - large, bessel, atol=1e-5)


@pytest.mark.parametrize("concentrations", [(0.0, 0.0), (3.0, 1.0), (200.0, 198.0), (50.0, 50.0)])
def test_directions_on_two_circles_match_quadrature(concentrations):
    def moments(u, v):
        return np.stack([u[0] ** 2, v[0] ** 2, u[0] * v[0], u[1] * v[1]])

    u, v = ([np.cos(angle), np.sin(angle)] for angle in np.meshgrid(*[np.arange(400) * 2 * np.pi / 400] * 2))
    density = np.exp(np.tensordot(concentrations, moments(u, v)[2:], 1))
    exact = np.sum(moments(u, v) * density, axis=(1, 2)) / density.sum()
    sampler = DirectionSampler(np.array(concentrations), (Sphere(2, 2), Sphere(2, 2)))
    drawn = moments(*(each.T for each in sampler.sample(np.random.default_rng(0), 40_000)))
    assert np.all(np.abs(drawn.mean(axis=1) - exact) < 4 * drawn.std(axis=1) / 200)


@pytest.mark.slow
@pytest.mark.parametrize("widths", [(30, 4), (18, 24), (1, 5)], ids=str)
def test_the_draws_agree_with_nuts_on_the_model_function(widths, x64):
    rng = np.random.default_rng(0)
    shared = rng.normal(size=(15, 2))
    A, B = (rng.normal(size=(15, p)) + shared @ rng.normal(size=(2, p)) for p in widths)
    views = views_of(A, B)
    posterior = RidgePosterior(ridge_of(views, 0.5), views, 30.0)
    # A single weight is only a sign, at whose jump NUTS would stall. No quantity below depends on the overall sign.
    model = handlers.condition(ridge_canonical, {"x_values": np.ones(1)} if widths[0] == 1 else {})
    mcmc = MCMC(NUTS(model, max_tree_depth=6), num_warmup=500, num_samples=6000, progress_bar=False)
    mcmc.run(jax.random.key(0), A, B, posterior.scale, ridge=0.5, unit_variance=True)
    chain, exact = jax.device_get(mcmc.get_samples()), posterior.sample(rng, 20_000)

    def quantities(weights, correlation):  # which do not depend on the draws' signs
        products = weights * (weights @ posterior.mode)[:, None]
        return np.column_stack([weights**2, products, correlation, correlation**2]).T

    theirs = quantities(np.hstack([chain["x_weights"], chain["y_weights"]]), chain["correlation"])
    ours = quantities(exact.weights, exact.correlation)
    error = np.hypot(np.nan_to_num(array_stats.mcse(theirs[:, None], method="mean")), ours.std(axis=1) / 20_000**0.5)
    assert np.all(np.abs(ours.mean(axis=1) - theirs.mean(axis=1)) < 4.5 * error + 1e-9)
    assert np.median(error / np.maximum(ours.std(axis=1), 1e-9)) < 0.04


def test_the_corrected_errors_are_those_of_repeated_samples():
    rng, estimates, errors = np.random.default_rng(0), [], []
    for _ in range(400):
        shared = rng.normal(size=(1500, 2))
        first, second = (rng.normal(size=(1500, p)) + np.pad(shared * [1.5, 1], [(0, 0), (0, p - 2)]) for p in (3, 4))
        weights = (cca := ridge_of(views := views_of(first, second))).weights()
        estimates.append(weights * np.sign(weights[0]))
        posterior = RidgePosterior(cca, views, likelihood_slope(sample_correlation(weights, views), 1500))
        variance = posterior.sample(rng, 100).weights.var(axis=0, ddof=1)
        errors.append(np.sqrt(variance + np.sum(competing_pairs(posterior) ** 2, axis=0)))
    free = [1, 2, 4, 5, 6]  # each view's first weight is set by the scale
    assert_allclose(np.mean(errors, axis=0)[free], np.std(estimates, axis=0)[free], rtol=0.12)


def test_the_leading_axes_of_a_large_view_are_those_of_an_exact_svd():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(700, 40)) * 0.9 ** np.arange(40) @ rng.normal(size=(40, 650)) + rng.normal(size=(700, 650))
    axes, (left, values, _) = PrincipalAxes.of(rows, 650, 0.25), np.linalg.svd(rows, full_matrices=False)
    assert_allclose(axes.loadings.T @ axes.loadings, np.eye(300), atol=1e-10)
    assert_allclose(np.abs(np.vecdot(axes.loadings.T[:15], left.T[:15])), 1, atol=1e-6)
    assert np.sum(axes.scores**2) > 0.99 * np.sum(values[:300] ** 2)
