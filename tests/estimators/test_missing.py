import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.impute import KNNImputer

import sparsebayes as sb
from sparsebayes.errors import DataWarning

ESTIMATORS = [
    sb.SparsePCA(2),
    sb.SparsePCA(support="per_component", standardize=True),
    sb.SparseFactorAnalysis(),
    sb.SparseFactorAnalysis(standardize=True),
]


def with_gaps(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


WHOLE = 50 + 7 * sb.datasets.make_spiked(80, 30, 10, 2, noise_variance=0.3, random_state=0).X
GAPS = pd.DataFrame(with_gaps(WHOLE, 0.25)).add_prefix("s", axis=0).add_prefix("g")


@pytest.fixture(params=ESTIMATORS, ids=repr)
def fresh(request):
    return lambda: clone(request.param).set_params(random_state=0)


def noise_of(fit):
    return fit.noise_variance_ * (fit.scale_**2 if isinstance(fit, sb.SparsePCA) else 1)


def loadings_variance(fit):
    if isinstance(fit, sb.SparsePCA):
        return np.zeros_like(fit.loadings_)
    result = fit._result
    return result.inclusion_prob.T * (result.slab_mean**2 + result.slab_sd**2) - result.loadings**2


def test_imputed_cells_scores_and_densities_are_those_of_the_dense_normal(fresh):
    fit = fresh().fit(GAPS)
    covariance, filled = fit.loadings_ @ fit.loadings_.T + np.diag(noise_of(fit)), fit.impute(GAPS)
    assert filled.where(GAPS.notna()).equals(GAPS)
    assert_allclose(fit.transform(GAPS), fit.transform(filled), atol=1e-9)
    loadings, variance = fit.loadings_, loadings_variance(fit)
    for row, ours, density in zip(GAPS.to_numpy(), filled.to_numpy(), fit.score_samples(GAPS), strict=True):
        seen = ~np.isnan(row)
        known, centred = covariance[np.ix_(seen, seen)], (row - fit.mean_)[seen]
        # Doubt about the loadings narrows the scores as a tighter prior would.
        narrowed = loadings / (1 + (1 / noise_of(fit)[seen]) @ variance[seen]) @ loadings.T + np.diag(noise_of(fit))
        expected = fit.mean_ + narrowed[:, seen] @ np.linalg.solve(narrowed[np.ix_(seen, seen)], centred)
        assert_allclose(ours, np.where(seen, row, expected))
        assert density == pytest.approx(multivariate_normal.logpdf(row[seen], fit.mean_[seen], known))
    assert_allclose(fit.impute(GAPS.iloc[:1, ::-1]), filled[:1])


@pytest.mark.parametrize("estimator", [sb.SparsePCA(1), sb.SparseFactorAnalysis(1)], ids=repr)
def test_equals_maximum_likelihood_where_gaps_depend_on_another_feature(estimator):
    """The observed cells' own means and variances are far off here."""
    rng = np.random.default_rng(0)
    X = 3 + np.outer(rng.normal(size=2000), [2, 1.5, -1.5, 1, 1, 2]) + 0.7 * rng.normal(size=(2000, 6))
    X[(high := X[:, 0] > 3), 1:3] = np.nan

    def loss(values):
        mean, covariance = values[:6], np.outer(values[6:12], values[6:12]) + np.eye(6) * np.exp(values[12:])
        seen = [0, 3, 4, 5]
        part = multivariate_normal.logpdf(X[high][:, seen], mean[seen], covariance[np.ix_(seen, seen)])
        return -(part.sum() + multivariate_normal.logpdf(X[~high], mean, covariance).sum()) / 2000

    start = np.r_[np.full(6, 3), 2, 1, -1, 1, 1, 2, np.zeros(1 if isinstance(estimator, sb.SparsePCA) else 6)]
    best, fit = minimize(loss, start).x, clone(estimator).set_params(random_state=0).fit(X)
    assert abs(np.nanmean(X[:, 1]) - best[1]) > 1
    assert_allclose(fit.mean_, best[:6], atol=0.01)
    assert_allclose(fit.loadings_[:, 0], best[6:12], atol=0.01)
    assert_allclose(fit.noise_variance_, np.exp(best[12:]).squeeze(), rtol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_order_and_units_change_only_what_they_should(fresh, seed):
    rng, X = np.random.default_rng(seed), with_gaps(WHOLE, 0.2, seed)
    rows, columns, unit = rng.permutation(80), rng.permutation(30), 10.0 ** rng.integers(-6, 7)
    plain, moved = fresh().fit(X), fresh().fit(other := (X[rows][:, columns] + 1000) * unit)
    assert np.array_equal(moved.support_, plain.support_[:, columns])
    assert_allclose(moved.impute(other) / unit - 1000, plain.impute(X)[rows][:, columns], atol=0.02)


def test_explained_variance_is_close_to_that_of_the_complete_data(fresh):
    whole = sb.datasets.make_spiked(300, 30, 10, 2, noise_variance=0.3, random_state=0).X  # so that the supports agree
    ratios = [fresh().fit(X).explained_variance_ratio_ for X in (with_gaps(whole, 0.25), whole)]
    assert_allclose(*ratios, rtol=0.15)


def test_noise_thin_columns_and_empty_rows(fresh):
    noise = with_gaps(np.random.default_rng(1).normal(size=(50, 200)), 0.4)
    with pytest.warns(DataWarning, match="Nothing was found"):
        assert_allclose(fresh().fit(noise).impute(noise).mean(axis=0), np.nanmean(noise, axis=0), atol=1e-9)
    thin = GAPS.assign(once=pd.Series({"s3": 0.1}), twice=pd.Series({"s3": 49.0, "s4": 52.0}))
    with pytest.warns(DataWarning, match=r"constant.*'once'"):
        fit = fresh().fit(thin)
    assert np.isfinite(fit.summary().select_dtypes("number")).all(axis=None)
    assert_allclose(fit.impute(thin)["once"], 0.1)
    with pytest.warns(DataWarning, match="'s0' has no value"):
        assert_allclose(fit.transform(thin[:1] * np.nan), 0, atol=1e-9)


def test_the_pointwise_likelihood_is_of_the_observed_cells():
    tree = sb.SparseFactorAnalysis(random_state=0, standardize=True).fit(GAPS)
    draw, row = tree.to_arviz().isel(chain=0, draw=5), GAPS.to_numpy()[7]
    loadings, seen = draw["posterior"]["loadings"].values, ~np.isnan(row)
    covariance = (loadings @ loadings.T + np.diag(draw["posterior"]["noise_variance"]))[np.ix_(seen, seen)]
    expected = multivariate_normal.logpdf(row[seen], tree.mean_[seen], covariance)
    assert draw["log_likelihood"]["X"].values[7] == pytest.approx(expected)


def test_gaps_cost_little_accuracy_and_impute_beats_nearest_neighbours():
    data = sb.datasets.make_spiked(random_state=0)
    whole, gaps = (sb.SparsePCA(3, random_state=0).fit(X).loadings_ for X in (data.X, with_gaps(data.X, 0.3)))
    assert sb.datasets.projection_loss(gaps, data.loadings) < 1.5 * sb.datasets.projection_loss(whole, data.loadings)
    X = sb.datasets.make_factors(100, 300, random_state=0).X
    gaps = with_gaps(X, 0.2)
    ours = sb.SparseFactorAnalysis(random_state=0).fit(gaps).impute(gaps)
    assert np.linalg.norm(ours - X) < np.linalg.norm(KNNImputer().fit_transform(gaps) - X)


@pytest.mark.filterwarnings("ignore::sparsebayes.DataWarning")
@pytest.mark.parametrize("estimator", [sb.SparsePCA(1), sb.SparseFactorAnalysis(1)], ids=repr)
def test_a_component_is_extrapolated_only_if_many_samples_bear_it_out(estimator):
    rng = np.random.default_rng(0)
    loadings, noise, far = rng.choice([-1.0, 1.0], 40), 0.3 * rng.normal(size=(30, 40)), 20.0
    new = np.append(np.nan, far * loadings[1:])[None]
    even = estimator.set_params(random_state=0).fit(np.linspace(-2, 2, 30)[:, None] * loadings + noise)
    assert even.impute(new)[0, 0] == pytest.approx(far * loadings[0], rel=0.15)
    # One sample makes this component, and nothing is known of it five times further out.
    lone = estimator.fit(4.0 * (np.arange(30) == 0)[:, None] * loadings + noise)
    assert abs(lone.impute(new)[0, 0]) < 1
    assert lone.transform(new) == pytest.approx(lone.transform(far * loadings[None]), rel=0.05)
