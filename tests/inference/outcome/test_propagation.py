"""Expectation propagation, against dense algebra, enumeration, and NUTS on the model function."""

import itertools
import tracemalloc

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs, Predictive
from numpyro.infer.util import log_density
from scipy import sparse, stats
from scipy.special import logsumexp, softmax

import sparsebayes as sb
from sparsebayes.data.groups import Groups
from sparsebayes.inference.drivers.sampling import Schedule
from sparsebayes.inference.outcome.ep import columns, gaussian
from sparsebayes.inference.outcome.ep.hyperparameters import Hyperprior, Values
from sparsebayes.inference.outcome.ep.iteration import Propagation
from sparsebayes.inference.outcome.problem import Options, Problem
from sparsebayes.models.likelihoods import Likelihood, Normal, Probit
from sparsebayes.models.outcome import sample_hyperparameters

pytestmark = pytest.mark.filterwarnings("ignore::sparsebayes.DataWarning")


def prepared(X, y, likelihood, covariates=None, weight=None, **more):
    n, p = X.shape
    covariates, weight = (
        np.empty((n, 0)) if covariates is None else covariates,
        np.ones(n) if weight is None else weight,
    )
    names = np.arange(p + covariates.shape[1]).astype(str)
    problem = Problem(X, y, likelihood, covariates, weight, np.ones(p), names, **more)
    return columns.prepare(problem, Options(Schedule(), 1, method="ep"))


@pytest.mark.parametrize(("n", "p"), [(12, 30), (40, 7)])
def test_both_forms_of_the_algebra_are_what_dense_matrices_give(n, p):
    rng = np.random.default_rng(0)
    model = prepared(rng.normal(size=(n, p)), rng.normal(size=n), Normal(), groups=Groups.of(np.arange(n) % 3))
    form = gaussian.make_gaussian(model.columns, Hyperprior(model, 1.0).blocks)
    assert isinstance(form, gaussian.Wide if n < p else gaussian.Tall)
    X, active, precision = model.columns.take(np.arange(p + 4)), np.array([1, 4]), rng.uniform(0.2, 2, n)
    form.factorize(precision, variance := form.tied(rng.uniform(0.1, 1, p + 4), active), active, True)
    S = np.linalg.inv(X * variance @ X.T + np.diag(1 / precision))
    np.testing.assert_allclose(form.information, np.diag(X.T @ S @ X), rtol=1e-4)
    np.testing.assert_allclose(form.joint_information(active), (X.T @ S @ X)[np.ix_(active, active)])
    np.testing.assert_allclose(form.cavity_variance, 1 / np.diag(S) - 1 / precision, rtol=1e-4)
    assert form.log_determinant == pytest.approx(-np.linalg.slogdet(S / precision)[1])
    slope = S @ ((shift := rng.normal(size=(n, 2))) / precision[:, None])
    for ours, theirs in zip(form.solve(shift), [slope, X.T @ slope, X * variance @ X.T @ slope], strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("n", "p"), [(40, 90), (120, 15)])
def test_data_that_are_too_large_to_copy_give_the_same_fit(monkeypatch, form, n, p):
    rng = np.random.default_rng(0)
    X, age, weight = rng.poisson(0.7, (n, p)) * 1.0, rng.normal(size=n), rng.integers(1, 3, n)
    y = np.digitize(2 * X[:, 0] + age + rng.normal(size=n), [0.5, 2])
    fits = []
    for limit in (2**24, 0):
        monkeypatch.setattr(columns, "BLOCK_CELLS", limit)
        monkeypatch.setattr(columns, "_MAX_COPIED_CELLS", limit)
        fits.append(sb.SparseClassifier(normalize="none").fit(form(X), y, age, weight))
    assert fits[0].found_
    np.testing.assert_allclose(fits[1].trace_, fits[0].trace_, rtol=1e-4)
    np.testing.assert_allclose(fits[1].predict_proba(X, age), fits[0].predict_proba(X, age), atol=0.03)


def test_tall_sparse_data_are_neither_made_dense_nor_multiplied_by_their_transpose():
    rng = np.random.default_rng(0)
    X = sparse.random_array((60_000, 600), density=0.01, format="csr", rng=rng)
    y = X @ (np.arange(600) < 30) * 6 + rng.normal(size=60_000) > 1
    sb.SparseClassifier().fit(X[:500, :20], y[:500])
    tracemalloc.start()
    fit = sb.SparseClassifier().fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.support_.nonzero()[0].tolist() == list(range(30))
    assert peak < 3 * 8 * np.prod(X.shape)


@pytest.mark.parametrize("n_classes", [2, 5])
def test_the_slopes_of_a_class_are_those_of_its_log_density(n_classes):
    rng, likelihood = np.random.default_rng(0), Probit(n_classes)
    given = rng.integers(n_classes, size=30), rng.normal(size=(30, n_classes - 1)), rng.uniform(1, 2, 30), np.ones(30)
    for ours, theirs in zip(likelihood.slopes(*given), Likelihood.slopes(likelihood, *given), strict=True):
        np.testing.assert_allclose(
            ours, theirs, rtol=2e-3, atol=1e-4
        )  # the two place their quadrature's nodes differently


def test_the_prior_of_the_hyperparameters_is_the_model_functions():
    rng = np.random.default_rng(0)
    model = prepared(rng.normal(size=(20, 90)), np.arange(20) % 2, Probit(2), views=np.arange(90) // 60)
    ours, gaps = Hyperprior(model, 1.0), []
    for _ in range(4):
        logs = ours.center + rng.normal(size=len(ours.center)) * np.isin(range(len(ours.center)), [1, 2, 3, 5, 6])
        values = Values.of(logs)
        sites = {name: getattr(values, name) for name in ("background_size", "effect_size", "very_large_size")}
        jacobian = np.log([*sites.values(), *values.inclusion_rate * (1 - values.inclusion_rate)]).sum()
        sites |= {"inclusion_rate": values.inclusion_rate, "has_background": 1}
        given = {"view_sizes": model.arguments.view_sizes}
        theirs = log_density(sample_hyperparameters, (Probit(2), model.prior, 90), given, sites)[0]
        gaps.append(theirs + jacobian - ours.log_density(logs))
    assert np.ptp(gaps) < 1e-3


@pytest.mark.parametrize("correlation", [0.0, 0.95])
def test_the_evidence_and_the_inclusion_probabilities_agree_with_enumeration(correlation):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(80, 8))
    X[:, 1] = correlation * X[:, 0] + np.sqrt(1 - correlation**2) * X[:, 1]
    y = 0.9 * X[:, 0] + 0.3 * X[:, 4] + rng.normal(size=80)
    fit = sb.SparseRegressor("ep", likelihood="normal").fit(X, y)
    run = Propagation(prepared(X, y, Normal(y.mean(), y.std()))).run(200, 0.05)
    design, (log_weights, variances) = run.prepared.columns.take(np.arange(9)), run.mixture
    states, logs, means = np.array(list(itertools.product([0, 1], repeat=8))), [], []
    for state in np.pad(states, [(0, 0), (0, 1)]):
        prior = run.unit**2 * variances[state, range(9)]
        covariance = design * prior @ design.T + (run.unit * run.values.noise_sd) ** 2 * np.eye(80)
        logs.append(stats.multivariate_normal(cov=covariance).logpdf(y - y.mean()) + log_weights[state, range(9)].sum())
        means.append((prior * (design.T @ np.linalg.solve(covariance, y - y.mean())))[:8] / X.std(axis=0))
    assert run.log_evidence - run.hyperprior.log_density(run.logs) == pytest.approx(logsumexp(logs), abs=0.5)
    np.testing.assert_allclose(fit.inclusion_prob_, softmax(logs) @ states, atol=0.04)
    np.testing.assert_allclose(fit.coef_, softmax(logs) @ means, atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["two classes", "three classes", "paired classes", "student_t", "survival", "views"])
def test_the_posterior_is_near_that_of_nuts_on_the_model_function(kind):
    rng = np.random.default_rng(2)
    X, age, groups = rng.normal(size=(120, 10)), rng.normal(size=120), np.arange(120) // (3 if "paired" in kind else 10)
    latent = X[:, 0] + 0.4 * X[:, 1] + 0.5 * age + 0.7 * rng.normal(size=40)[groups] + rng.normal(size=120)
    if "classes" in kind:
        fit = sb.SparseClassifier(paired="paired" in kind)
        y = np.digitize(latent, [-0.8, 0.8] if kind == "three classes" else [0.0])
    elif kind == "survival":
        follow_up = rng.exponential(4, 120)
        fit, y = sb.SparseSurvival("ep"), np.c_[np.minimum(np.exp(-latent), follow_up), np.exp(-latent) < follow_up]
    else:
        fit = sb.SparseRegressor("ep", likelihood=kind.replace("views", "normal"))
        y = latent + 15 * (np.arange(120) % 40 == 0) * (kind == "student_t")
    X = {"a": X[:, :4], "b": X[:, 4:]} if kind == "views" else X
    model = fit.fit(X, y, age, groups=groups).to_numpyro().model
    assert (fit.method_, fit.converged_) == ("ep", True)
    with jax.enable_x64(True):
        top = {name: np.asarray(value) for name, value in fit._result.coefficient_draws.point_sites.items()}
        kernel = DiscreteHMCGibbs(NUTS(handlers.condition(model.func, top), target_accept_prob=0.9), modified=True)
        mcmc = MCMC(kernel, num_warmup=500, num_samples=4000, progress_bar=False)
        mcmc.run(jax.random.key(0), **model.prepare(X, y, age, groups=groups))
        theirs = jax.device_get(mcmc.get_samples())
        _, guide, params = fit.to_numpyro()
        replay = Predictive(model, guide=guide, params=params, num_samples=1000, return_sites=list(theirs))
        ours = jax.device_get(replay(jax.random.key(0), X, y, age, groups=groups))
    included = np.maximum(theirs["included"], theirs.get("is_very_large", 0))
    np.testing.assert_allclose(fit.inclusion_prob_ / fit.background_prob_, included.mean(axis=0), atol=0.12)
    for name in {"coef", "fitted", "group_intercept"} & set(theirs):
        drawn, exact = ours[name], theirs[name]
        assert np.max(np.abs(drawn.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)) < 0.5
        assert 0.85 < np.median(drawn.std(axis=0) / exact.std(axis=0)) < 1.15


@pytest.mark.parametrize("options", [{}, {"background_scale": 0}])
def test_the_exported_draws_give_the_fits_own_coefficients(options):
    rng = np.random.default_rng(0)
    X, age = 3 * rng.normal(size=(150, 40)) + 5, rng.normal(size=150)
    y = X[:, 0] / 2 + X[:, 1] / 4 + age + rng.normal(size=150) > 4
    fit = sb.SparseClassifier(**options).fit(X, y, age)
    drawn = replayed(fit, X, age)
    np.testing.assert_allclose(drawn["coef"].mean(axis=0).T, fit.coef_, atol=0.03)
    np.testing.assert_allclose(drawn["fitted"].mean(axis=0), fit._result.outputs(X, age[:, None]), atol=0.35)


def replayed(fit, X, covariates):
    model, guide, params = fit.to_numpyro()
    predictive = Predictive(model, guide=guide, params=params, num_samples=400, return_sites=["coef", "fitted"])
    return jax.device_get(predictive(jax.random.key(0), X, covariates=covariates))


@pytest.mark.parametrize("seed", range(4))
def test_a_continuous_outcome_converges_where_the_background_can_stand_in_for_the_noise(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(100, 15_000))
    y = X[:, :3].sum(axis=1) * 1.5 + rng.normal(size=100)
    fit, sampled = (sb.SparseRegressor(method, random_state=0).fit(X, y) for method in ("ep", "gibbs"))
    assert fit.converged_ and fit.n_iter_ < 40
    assert np.flatnonzero(fit.support_).tolist() == [0, 1, 2]
    np.testing.assert_allclose(fit.coef_[:3], sampled.coef_[:3], atol=0.05)
