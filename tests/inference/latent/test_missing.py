import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsebayes.data.matrix.incomplete import IncompleteMatrix, observed_moments
from sparsebayes.data.matrix.operator import Matrix
from sparsebayes.datasets import make_spiked
from sparsebayes.inference.drivers.ascent import Control
from sparsebayes.inference.latent import cavi, missing
from sparsebayes.inference.latent.missing_diagonal import ImplicitGrams, grouped_scores
from sparsebayes.inference.latent.target import Prior, Target
from sparsebayes.inference.pca.model_selection import first_state, fit_px_cavi

X = make_spiked(30, 14, 7, 2, spikes=[9, 5], noise_variance=0.7, random_state=1).X
GAPS = np.where(np.random.default_rng(0).random(X.shape) < 0.25, np.nan, X)
PRIORS = [Prior(support, slab) for support in ("shared", "per_component") for slab in ("normal", "laplace")]
PRIORS += [Prior("per_component", noise_rates=np.full((14, 1), 0.1))]
every_prior = pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: f"{prior.support}-{prior.slab}")


def incomplete(values):
    return IncompleteMatrix(values, observed_moments(values), 1.0, np.ones(values.shape[1], dtype=bool))


def residual(state, matrix, prior):
    cross, gram = matrix.transpose_times(state.scores), cavi.feature_gram(state, matrix)
    return cavi.expected_residual(state, cross, gram, matrix, prior)


@every_prior
def test_without_a_gap_each_step_is_that_of_complete_data(prior):
    ours = usual = first_state(Target(Matrix.centred(X), prior), 2, np.random.default_rng(0))
    for _ in range(5):
        ours, info = cavi.step(ours, Target(incomplete(X), prior))
        usual, expected = cavi.step(usual, Target(Matrix.centred(X), prior))
        assert info.objective == pytest.approx(expected.objective, rel=1e-12)
        assert_allclose(ours.loadings, usual.loadings, atol=1e-10)


@every_prior
@pytest.mark.parametrize("by_batch", [False, True])
@pytest.mark.parametrize("exact_cells", [0, 10**6])
def test_no_step_lowers_the_objective(prior, by_batch, exact_cells, monkeypatch):
    monkeypatch.setattr("sparsebayes.data.matrix.missing_cells._MOST_EXACT_CELLS", exact_cells)
    absent = (np.arange(30)[:, None] // 10 == np.arange(14) % 3) & by_batch
    matrix, trace = incomplete(np.where(absent, np.nan, GAPS * (1 + 9 * by_batch * (np.arange(14) % 2)))), []
    state = first_state(Target(matrix, prior), 3, np.random.default_rng(0))
    for _ in range(60):
        state, info = cavi.step(state, Target(matrix, prior))
        trace.append(info.objective)
    assert np.diff(trace).min() > -1e-9


@every_prior
def test_the_fit_is_a_maximum_and_its_residual_is_that_of_draws(prior):
    matrix, rng = incomplete(GAPS), np.random.default_rng(0)
    run = fit_px_cavi(Target(matrix, prior), 2, Control(5000, 1e-10), rng)
    state = run.state
    assert state.mean.shape[1] == 2
    for field in ("mean", "variance", "scores", "score_covariance", "slab_variance", "noise_variance"):
        value = getattr(state, field)
        direction = value * rng.normal(size=np.shape(value))
        for step in (-1e-4, 1e-4):
            moved = state._replace(**{field: value + step * direction})
            if state.row_covariance is not None:
                stretch = np.sqrt(moved.variance / state.variance)
                moved = moved._replace(row_covariance=state.row_covariance * stretch[:, None] * stretch[..., None])
            assert sum(cavi.elbo(moved, residual(moved, matrix, prior), prior)) < run.objective + 1e-10, field

    rows = state.variance[..., None] * np.eye(2) if state.row_covariance is None else state.row_covariance
    loadings = state.mean + np.matvec(np.linalg.cholesky(rows), rng.normal(size=(8000, 14, 2)))
    loadings *= rng.random((8000, *state.inclusion.shape)) < state.inclusion
    covariance = state.score_covariance[slice(None) if state.group_sizes is None else matrix.missing_cells.groups]
    scores = state.scores + np.matvec(np.linalg.cholesky(covariance * 29 / 30), rng.normal(size=(8000, 30, 2)))
    means = np.nanmean(GAPS - state.scores @ loadings.mT, axis=1, keepdims=True)
    squares = np.nansum((GAPS - means - scores @ loadings.mT) ** 2, axis=1)
    gap = np.abs(squares.mean(axis=0) - residual(state, matrix, prior).squares[:, 0])
    assert np.all(gap < 4.5 * squares.std(axis=0) / np.sqrt(8000) + 1e-2)


@pytest.mark.parametrize("n_complete", [0, 1, 8])
@pytest.mark.parametrize("order", ["C", "F"])
def test_the_loops_over_missing_cells_agree_with_explicit_matrices(n_complete, order):
    matrix, rng = incomplete(np.where(np.arange(14) < n_complete, X, GAPS)), np.random.default_rng(0)
    scores, weights, extra = rng.normal(size=(30, 3)), rng.random(14), rng.random((14, 3))
    rows = np.array(rng.normal(size=(14, 3)), order=order)
    scores -= scores.mean(axis=0)
    squares = weights[:, None, None] * rows[:, :, None] * rows[:, None] + extra[:, None] * np.eye(3)
    expected = missing.updated_scores(matrix, scores, weights[:, None] * rows, squares)
    scores, covariance = grouped_scores(matrix, scores, weights, rows, extra)
    assert_allclose(scores, expected[0], atol=1e-12)
    assert_allclose(covariance[matrix.missing_cells.groups], expected[1], atol=1e-12)

    implicit, explicit = ImplicitGrams(matrix, scores, covariance), missing.feature_grams(matrix, *expected)
    assert_allclose(implicit.diagonal, np.linalg.diagonal(explicit))
    assert_allclose(implicit.quadratic_forms(rows), np.vecdot(rows, np.matvec(explicit, rows)))
    product = implicit.sweep(rows)
    for k in range(3):
        rows[:, k] = 0.0
        assert_allclose(product(k), np.vecdot(explicit[:, k], rows), atol=1e-12)
        rows[:, k] = rng.normal(size=14)


def test_groups_follow_absent_blocks_and_cost_the_fit_little(monkeypatch):
    rng = np.random.default_rng(0)
    lacks_block = np.arange(150) % 3 == 0
    absent = (rng.random((150, 600)) < 0.1) | (lacks_block[:, None] & (np.arange(600) < 300))
    values = np.where(absent, np.nan, make_spiked(150, 600, 200, 3, noise_variance=0.5, random_state=0).X)
    groups, prior = incomplete(values).missing_cells.groups, Prior("per_component")
    assert np.array_equal(groups == groups[0], lacks_block) and groups.max() == 1
    grouped = fit_px_cavi(Target(incomplete(values), prior), 3, Control(), np.random.default_rng(0))
    monkeypatch.setattr("sparsebayes.data.matrix.missing_cells._MOST_EXACT_CELLS", 10**6)
    exact = fit_px_cavi(Target(incomplete(values), prior), 3, Control(), np.random.default_rng(0))
    assert 0 < exact.objective - grouped.objective < 1
    assert_allclose(grouped.state.loadings, exact.state.loadings, atol=0.01)
