import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sparsebayes as sb
from sparsebayes.datasets import make_spiked, projection_loss
from sparsebayes.errors import DataWarning
from sparsebayes.posterior.alignment import procrustes

DATA = make_spiked(120, 150, 15, 2, random_state=0)
FAST = [{}, {"slab": "laplace"}, {"method": "px_em"}, {"method": "px_em", "penalty": "l1"}]


@pytest.mark.parametrize("settings", FAST, ids=str)
def test_is_as_good_as_pca_on_the_true_features(settings):
    fit = sb.SparsePCA(2, random_state=0, **settings).fit(DATA.X)
    oracle = PCA(2).fit(DATA.X * DATA.support)
    assert np.array_equal(fit.support_, [DATA.support] * 2)
    assert_allclose(np.abs(fit.components_ @ oracle.components_.T), np.eye(2), atol=0.03)
    assert projection_loss(fit.loadings_, oracle.components_.T) < 0.01
    assert_allclose(fit.components_ @ fit.components_.T, np.eye(2), atol=1e-12)
    assert_allclose(fit.explained_variance_, oracle.explained_variance_, rtol=1e-3)
    assert_allclose(np.sum(fit.loadings_**2, axis=0), oracle.explained_variance_ - 0.1, rtol=0.02)
    assert_allclose(fit.explained_variance_ratio_, fit.explained_variance_ / DATA.X.var(axis=0, ddof=1).sum())
    assert fit.noise_variance_ == pytest.approx(0.1, rel=0.03)
    assert_allclose(fit.transform(DATA.X), (DATA.X - fit.mean_) @ fit.components_.T, atol=1e-10)


@pytest.mark.parametrize("slab", ["normal", "laplace"])
def test_per_component_support_separates_blocks_of_equal_variance(slab):
    rng = np.random.default_rng(0)
    truth = np.kron(np.eye(10, 3), np.ones((10, 1)))
    X = rng.normal(size=(100, 3)) @ truth.T + 0.5 * rng.normal(size=(100, 100))
    fit = sb.SparsePCA(support="per_component", slab=slab, random_state=0).fit(X)
    assert sorted(map(tuple, fit.support_)) == sorted(map(tuple, truth.T > 0))


@pytest.mark.parametrize("support", ["shared", "per_component"])
@pytest.mark.parametrize("standardize", [False, True])
def test_score_and_reconstruction_are_in_the_users_units(support, standardize):
    X = DATA.X * np.linspace(5, 6, 150) + 3
    fit = sb.SparsePCA(2, support=support, standardize=standardize, random_state=0).fit(X)
    covariance = fit.loadings_ @ fit.loadings_.T + np.diag(fit.noise_variance_ * fit.scale_**2)
    assert_allclose(fit.score_samples(X), stats.multivariate_normal(fit.mean_, covariance).logpdf(X))
    residual = (X - fit.inverse_transform(fit.transform(X))) / fit.scale_
    assert_allclose(residual @ fit.components_.T, 0, atol=1e-9)
    left = np.sum(residual**2) / np.sum(((X - fit.mean_) / fit.scale_) ** 2)
    assert fit.explained_variance_ratio_.sum() == pytest.approx(1 - left)


@pytest.mark.parametrize("rank", [1, 3, 10])
def test_auto_finds_the_rank(rank):
    found = [sb.SparsePCA(random_state=0).fit(make_spiked(n_components=rank, random_state=s).X) for s in range(5)]
    assert [fit.n_components_ for fit in found] == [rank] * 5


@pytest.mark.parametrize("shape", [(200, 1000), (8, 20_000), (500, 6), (30, 30)])
def test_auto_finds_no_component_in_noise(shape):
    for seed in range(3):
        with pytest.warns(DataWarning, match="Nothing was found"):
            assert sb.SparsePCA(random_state=0).fit(np.random.default_rng(seed).normal(size=shape)).n_components_ == 0


def test_finds_a_component_that_ordinary_pca_cannot_see():
    data = make_spiked(100, 5000, 4, 1, spikes=[5], noise_variance=1.0, random_state=0)
    assert projection_loss(PCA(1).fit(data.X).components_.T, data.loadings) > 1.3
    assert projection_loss(sb.SparsePCA(1, random_state=0).fit(data.X).loadings_, data.loadings) < 0.4


def test_one_huge_column_does_not_erase_the_rest():
    column = np.random.default_rng(0).normal(size=(120, 1))
    with pytest.warns(DataWarning, match=r"'x150' varies .* dominates"):
        fit = sb.SparsePCA(random_state=0).fit(np.hstack([DATA.X, 5e4 * column]))
    assert fit.noise_variance_ == pytest.approx(0.1, rel=0.03)
    assert np.array_equal(fit.support_[0, :-1], DATA.support)
    with pytest.raises(sb.InputError, match=r"'x150'.*standardize"):
        sb.SparsePCA().fit(np.hstack([DATA.X, 1e8 * column]))


@pytest.mark.parametrize("settings", [{}, {"method": "px_em"}, {"support": "per_component"}], ids=str)
def test_the_largest_possible_rank_selects_no_noise(settings):
    tall = make_spiked(5000, 10, 4, 2, random_state=0)
    with pytest.warns(DataWarning, match="of the 10 components"):
        assert np.array_equal(sb.SparsePCA(10, random_state=0, **settings).fit(tall.X).support_.any(0), tall.support)
    with pytest.warns(DataWarning, match="Nothing was found"):
        sb.SparsePCA(5, random_state=0, **settings).fit(np.random.default_rng(0).normal(size=(6, 1000)))


@pytest.mark.parametrize("method", ["px_cavi", "px_em"])
def test_components_beyond_the_true_rank_are_zero_and_said_to_be(method):
    with pytest.warns(DataWarning, match="support 2 of the 5"):
        fit = sb.SparsePCA(5, method=method, random_state=0).fit(DATA.X)
    assert_allclose(np.linalg.norm(fit.components_, axis=1), [1, 1, 0, 0, 0])
    assert fit.support_.any(axis=1).tolist() == [True, True, False, False, False]
    assert_allclose(
        fit.transform(DATA.X)[:, :2], sb.SparsePCA(2, method=method, random_state=0).fit_transform(DATA.X), atol=1e-3
    )


def test_intervals_cover_the_true_loadings():
    covered = []
    for seed in range(40):
        data = make_spiked(100, 100, 15, 2, random_state=seed)
        fit = sb.SparsePCA(2, random_state=0).fit(data.X)
        truth, rows = data.loadings @ procrustes(data.loadings, fit.loadings_), fit.summary(0.9)
        values = truth[rows["feature"].str[1:].astype(int), rows["component"].str[2:].astype(int) - 1]
        covered.extend((rows["lower"] <= values) & (values <= rows["upper"]))
    assert np.mean(covered) == pytest.approx(0.9, abs=0.04)


def test_draws_agree_with_the_summary():
    fit = sb.SparsePCA(2, random_state=0).fit(DATA.X)
    ends = fit.to_arviz()["posterior"]["loadings"].quantile([0.1, 0.9], ("chain", "draw"))
    for row in fit.summary(0.8).itertuples():
        drawn = ends.sel(feature=row.feature, component=row.component)
        assert_allclose(drawn, [row.lower, row.upper], atol=0.1 * (row.upper - row.lower))


@pytest.mark.parametrize(
    ("settings", "rescaled"),
    [
        ({"slab_precision": 1.0, "noise_variance": 0.1}, {"noise_variance": 1000.0}),
        ({"method": "cavi", "support": "per_component", "slab_variance": 0.5}, {"slab_variance": 5000.0}),
        ({"slab": "laplace", "slab_precision": 9.0}, {"slab_precision": 0.09}),
        ({"method": "px_em", "slab_precision": 9.0, "spike": [20, 150]}, {"slab_precision": 0.09, "spike": [0.2, 1.5]}),
    ],
)
def test_given_hyperparameters_are_in_the_users_units(settings, rescaled):
    fit = sb.SparsePCA(2, random_state=0, **settings).fit(DATA.X)
    other = sb.SparsePCA(2, random_state=0, **settings | rescaled).fit(100 * DATA.X)
    assert_allclose(other.loadings_, 100 * fit.loadings_, atol=1e-5)
    assert other.noise_variance_ == pytest.approx(rescaled.get("noise_variance", 1e4 * fit.noise_variance_))


@pytest.mark.filterwarnings("ignore::sparsebayes.errors.DataWarning")
def test_works_in_a_pipeline_and_a_grid_search():
    search = GridSearchCV(sb.SparsePCA(random_state=0), {"n_components": [1, 2]}, cv=3).fit(DATA.X)
    assert search.best_params_ == {"n_components": 2}
    y = DATA.X @ DATA.loadings[:, 1]
    pipeline = make_pipeline(sb.SparsePCA(2, random_state=0), LinearRegression()).set_output(transform="pandas")
    assert pipeline.fit(DATA.X[:80], y[:80]).score(DATA.X[80:], y[80:]) > 0.99
    assert pipeline[-1].feature_names_in_.tolist() == ["PC1", "PC2"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_components": 120}, "at most 119"),
        ({"n_components": 2.5}, "whole number"),
        ({"n_components": 0}, "at least 1 or 'auto'"),
        ({"method": "gibbs"}, "'px_cavi', 'px_em'"),
        ({"method": "px_em", "support": "per_component"}, "one of 'shared'"),
        ({"method": "nuts", "slab": "laplace"}, "'px_cavi', 'px_em'"),
        ({"method": "px_em", "spike": [3, 2]}, "increasing"),
        ({"method": "px_em", "spike": [2], "slab_precision": 5}, "above slab_precision"),
        ({"method": "svi", "support": "per_component", "n_components": 7}, "at most 6"),
        ({"method": "nuts", "n_components": 2, "num_samples": 10**10}, "needs about .* GiB"),
        ({"inclusion_prior": 1}, "under 1"),
        ({"noise_variance": float("nan")}, "over 0"),
        ({"standardize": "no"}, "True or False"),
        ({"random_state": -1}, "random_state"),
    ],
    ids=str,
)
def test_bad_arguments_are_refused_with_what_is_supported(settings, message):
    with pytest.raises(sb.InputError, match=message):
        sb.SparsePCA(**settings).fit(DATA.X)


@pytest.mark.parametrize("seed", range(5))
def test_support_and_subspace_match_the_authors_program(seed, shared, designs):
    reference = pd.read_csv(shared / "reference" / "px_cavi.csv").query(f"seed == {seed}").set_index("index")
    fit = sb.SparsePCA(3, random_state=0).fit(designs.spiked(seed)[0])
    assert len(set(np.flatnonzero(fit.support_[0])) ^ set(reference.index)) <= 1
    assert projection_loss(fit.loadings_, reference.filter(like="pc").reindex(range(1000), fill_value=0).values) < 0.03


def test_lung_genes_match_the_authors_program(shared):
    fit = sb.SparsePCA(8, random_state=0).fit(sb.read_table(shared / "data" / "lung" / "X.csv.gz"))
    assert fit.summary()["feature"][:5].tolist() == ["36924_r_at", "40808_at", "38691_s_at", "33426_at", "37004_at"]


@pytest.mark.parametrize("seed", range(3))
def test_a_component_is_found_in_the_flat_spectrum_of_wide_standardised_data(seed):
    X = (rng := np.random.default_rng(seed)).normal(size=(60, 5000))
    X[:, :25] += 1.6 * rng.normal(size=(60, 1))
    support = sb.SparsePCA(standardize=True, random_state=0).fit(X).support_
    assert support[:, :25].sum() == 25
    assert support[:, 25:].sum() <= 2
