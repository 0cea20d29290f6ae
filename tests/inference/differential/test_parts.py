"""The parts of differential analysis, each against an independent truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sparsebayes.data.groups import Groups
from sparsebayes.inference.differential.attribution import attribute
from sparsebayes.inference.differential.counts import log_counts, size_factors, weighted_logs
from sparsebayes.inference.differential.effects import Effects
from sparsebayes.inference.differential.mixture import Estimates, Loadings, fit_mixture
from sparsebayes.inference.differential.regression import Columns, regress
from sparsebayes.inference.differential.variances import learn_variance_prior
from sparsebayes.models.differential_terms import SPIKE_CONCENTRATION


@pytest.mark.parametrize("ratio", [0.0, 1.5, np.inf])
@pytest.mark.parametrize("n_weights", [1, 4])
def test_the_regressions_are_dense_generalised_least_squares(ratio, n_weights):
    rng, groups = np.random.default_rng(0), Groups.of(np.arange(18) % 6)
    values, weights = rng.normal(size=(18, 4)), rng.uniform(0.5, 2, (18, n_weights))
    weights[[0, 6, 12, 3], 0] = 0
    columns = Columns(*(rng.normal(size=(18, size)) for size in (1, 2, 3)))
    fit = regress(values, weights, columns, groups, ratio)
    for j in range(4):
        seen = (own := weights[:, j % n_weights]) > 0
        flat, scores, members = np.hstack(columns[:2])[seen], columns.scores[seen], np.eye(6)[groups.codes][seen]
        covariance = np.diag(1 / own[seen]) + scores @ scores.T + min(ratio, 1e7) * members @ members.T
        precision = np.linalg.inv(covariance)
        spread = np.linalg.inv(flat.T @ precision @ flat)
        residual = values[seen, j] - flat @ (coef := spread @ flat.T @ precision @ values[seen, j])
        assert_allclose(fit.estimate[j], coef[1:], rtol=1e-4)
        assert_allclose(fit.covariance[j], spread[1:, 1:], rtol=1e-4)
        assert fit.squares[j] == pytest.approx(residual @ precision @ residual, rel=1e-4)
        assert fit.df[j] == seen.sum() - 3 - np.isinf(ratio) * members.any(axis=0).sum()


@pytest.mark.parametrize("z", [0.3, -2.5, 4.0, 30.0])
def test_an_effects_posterior_matches_quadrature(z):
    slabs, weights, df, variance = np.array([0.0, 2, 300]), np.array([0.7, 0.2, 0.1]), 5.0, 1.4
    effects = Effects.of(Estimates(np.array([[z]]), np.array([[variance]]), np.array([df])), slabs, weights, np.ones(1))
    beta, log_noise = np.linspace(-60, 90, 30_001)[:, None], np.linspace(-5, 9, 150)
    sd, prior = np.exp(log_noise / 2), stats.invgamma.pdf(np.exp(log_noise), df / 2, scale=df / 2) * np.exp(log_noise)
    slab = sum(w * stats.norm.pdf(beta, 0, sd * r**0.5) for w, r in zip(weights[1:], slabs[1:], strict=True))
    mass = slab * stats.norm.pdf(z, beta, sd * variance**0.5) @ prior * 0.005
    spike = weights[0] * stats.norm.pdf(z, 0, sd * variance**0.5) @ prior
    mass[12_000] += spike
    mass, beta = mass / mass.sum(), beta[:, 0]
    assert effects.mean == pytest.approx(mass @ beta, abs=1e-3)
    for size in (0.0, 1.0):
        assert effects.false_sign_rate(size) == pytest.approx(mass[beta * np.sign(z) <= size + 1e-9].sum(), abs=2e-3)
    for level in (0.025, 0.975):
        assert effects.quantile(level) == pytest.approx(beta[np.searchsorted(mass.cumsum(), level)], abs=0.01)


def test_the_mixture_recovers_its_own_parameters():
    rng, p = np.random.default_rng(0), 20_000
    loadings, imbalance = rng.normal(size=(2, p)), np.array([0.7, -0.2])
    spread = np.sqrt(1.3 + 0.5 * imbalance @ imbalance + 40 * (rng.random(p) < 0.1))
    z = imbalance @ loadings + spread * rng.standard_t(12, p)
    estimates = Estimates(z[:, None], np.ones((1, 1)), np.full(p, 12.0))
    fit = fit_mixture(estimates, np.inf, 500, Loadings(loadings, np.full(2, 0.5), 30))
    assert_allclose(fit.imbalance, imbalance, atol=0.03)
    assert fit.weights[fit.slab_variances > 10].sum() == pytest.approx(0.1, abs=0.015)
    assert fit.null_variance == pytest.approx(1.3, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_mixture_reaches_its_mode_where_the_null_and_the_slabs_are_hard_to_tell_apart(seed):
    rng, p, df = np.random.default_rng(seed), 20_000, 6.0
    z = np.sqrt(1.5 + rng.choice([0, 2.5, 15, 100], p, p=[0.3, 0.4, 0.25, 0.05])) * rng.standard_t(df, p)
    fit, reordered = (
        fit_mixture(Estimates(each[:, None], np.ones((1, 1)), np.full(p, df)), 3.0, 500) for each in (z, z[::-1])
    )
    densities = stats.t.pdf(z[:, None], df, scale=np.sqrt(fit.null_variance + fit.slab_variances))
    prior_counts = (SPIKE_CONCENTRATION - 1) * (fit.slab_variances == 0)
    by_em = 0.999 * fit.weights + 0.001 / len(fit.weights)
    for _ in range(500):
        by_em = by_em * (1 / (densities @ by_em) @ densities) + prior_counts
        by_em /= by_em.sum()
    found, best = (np.log(densities @ each).sum() + prior_counts[0] * np.log(each[0]) for each in (fit.weights, by_em))
    assert best - found < 1e-3
    assert reordered.null_variance == pytest.approx(fit.null_variance, abs=0.005)


@pytest.mark.parametrize("seed", range(6))
def test_the_mixture_stops_where_it_would_with_no_tolerance(seed, monkeypatch):
    rng, p, df = np.random.default_rng(seed), 5000, 4.0
    z = 1.2 * rng.standard_t(df, p) + rng.normal(size=p) * rng.lognormal(size=p) * (rng.random(p) < 0.5)
    estimates = Estimates(z[:, None], np.ones((1, 1)), np.full(p, df))
    fit = fit_mixture(estimates, 3.0, 500)
    monkeypatch.setattr("sparsebayes.inference.differential.mixture._TOLERANCE", 0.0)
    assert fit.null_variance == pytest.approx(fit_mixture(estimates, 3.0, 2000).null_variance, abs=2e-4)


def test_the_variances_prior_recovers_its_trend_and_its_degrees_of_freedom():
    rng, mean = np.random.default_rng(0), np.linspace(0, 1, 20_000)
    df, scale = rng.integers(2, 6, len(mean)), np.exp(-2 * mean)
    prior = learn_variance_prior(scale * 7 / rng.chisquare(7, len(mean)) * rng.chisquare(df), df, mean)
    assert prior.df == pytest.approx(7, abs=1)
    assert_allclose(prior.scale, scale, rtol=0.1)


def test_log_counts_do_not_depend_on_depth_and_their_weights_follow_their_variance():
    rng, depth = np.random.default_rng(0), np.repeat([0.4, 2.5], 30)
    counts = rng.negative_binomial(5, 5 / (5 + np.outer(depth, np.repeat([1.0, 200], 400)))).astype(float)
    assert_allclose((sizes := size_factors(counts)).reshape(2, 30).mean(axis=1), [0.4, 2.5], rtol=0.05)
    values, weights = weighted_logs(counts, sizes, np.ones((60, 1)))
    plain, ours = (each[30:, :400].mean() - each[:30, :400].mean() for each in (log_counts(counts, sizes), values))
    assert abs(ours) < 0.04 < 0.25 < abs(plain)
    variances = values[:30, :400].var(axis=0).mean() / values[30:, :400].var(axis=0).mean()
    assert variances == pytest.approx(np.mean(weights[30:, :400]) / np.mean(weights[:30, :400]), rel=0.1)


def test_one_large_imbalance_is_a_batch_and_many_or_a_separating_one_are_the_response():
    chance = stats.norm.ppf((np.arange(10) + 0.5) / 10)[[4, 1, 8, 5, 2, 7, 0, 9, 3, 6]] / 10
    assert attribute(np.r_[0.6, chance], 100).removed.min() > 0.85
    assert attribute(np.r_[0.3, 3 * chance], 100).removed.mean() < 0.4
    assert attribute(np.r_[3.0, chance], 100).removed[0] < 0.01
