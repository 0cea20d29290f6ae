"""A CCA's draws, passed through its model functions, and its groups in ArviZ."""

import pickle
import warnings
from pathlib import Path

import arviz as az
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from sklearn.exceptions import ConvergenceWarning

import sparsebayes as sb

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sparsebayes.errors.DataWarning")]

RNG = np.random.default_rng(0)
# One pair is spread over 40 + 30 features, and another is the last feature of each table.
SHARED, BATCH = RNG.normal(size=(2, 1100, 1))
A, B = (RNG.normal(size=(1100, p)) + 0.8 * SHARED * (np.arange(p) < p - 5) for p in (45, 35))
B[:, -1] = 0.8 * A[:, -1] + 0.6 * B[:, -1]
(X, NEW_X), (Y, NEW_Y) = (np.split(table * RNG.lognormal(size=table.shape[1]) + 5, [100]) for table in (A, B))
FLAT = np.column_stack([np.ones(100), X])
GAPS = np.where((RNG.random(X.shape) < 0.05) | (np.arange(100) == 3)[:, None], np.nan, X)
MIXED = np.column_stack([X[:, -9:-2], X[:, -2] > 5, X[:, -1]])
BRIEF = {"n_permutations": 19, "num_samples": 250, "random_state": 0}
CASES = {
    "a ridge pair and a sparse one": ({"n_components": 2}, (FLAT, Y), ["ridge_canonical", "sparse_canonical"]),
    "gaps and covariates": (
        {"n_components": 2, "size_decay": 0.5, "ridge": 1.0},
        (GAPS + BATCH[:100], Y + BATCH[:100], pd.DataFrame(BATCH[:100])),
        ["ridge_canonical", "sparse_canonical"],
    ),
    "two ridge pairs of ranks": (
        {"n_components": 2, "method": "ridge", "covariance": "kendall"},
        (X[:40], Y[:40]),
        ["ridge_canonical"] * 2,
    ),
    "latent correlations": (
        {"n_components": 2, "method": "tempering", "covariance": "kendall"},
        (MIXED, Y[:, -9:]),
        ["rayleigh_quotient"] * 2,
    ),
    "the default for mixed columns": ({"covariance": "kendall"}, (MIXED[:, -4:], Y[:, -4:]), ["rayleigh_quotient"]),
}


def fitted(settings, data):
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return sb.SparseCCA(**BRIEF | settings).fit(*data)


def replayed(exported, data, seed):
    """Return the model's log density and sites at one draw of the guide."""
    guide = handlers.trace(handlers.seed(exported.guide, seed)).get_trace(*data)
    values = {name: site["value"] for name, site in guide.items() if site["type"] == "sample"}
    return log_density(exported.model, data, {}, values)


def assert_draws_are_the_models(fit, data, seeds=(0, 1, 2)):
    """Each replayed draw must be one of ArviZ's, with the same correlation, weights and log likelihood."""
    exported, tree = pickle.loads(pickle.dumps(fit.to_numpyro())), fit.to_arviz()
    draws = tree["posterior"].to_dataset().stack(sample=("chain", "draw"))
    for seed in seeds:
        (density, sites), log_likelihood = replayed(exported, data, seed), 0.0
        assert np.isfinite(density)
        for name in fit.get_feature_names_out():
            own = {site.removeprefix(f"{name}/"): each for site, each in sites.items()}
            pair, r = draws.sel(component=name), own.get("correlation", own.get("quotient"))["value"]
            at = int(np.abs(pair["correlation"] - float(r)).argmin("sample"))
            assert float(pair["correlation"][at]) == pytest.approx(float(r), abs=1e-9)
            if "x_weights" in own:
                expected = pair["x_weights"].isel(sample=at).values
                assert_allclose(own["x_weights"]["value"], expected[-len(own["x_weights"]["value"]) :], atol=1e-8)
            log_likelihood += own.get("likelihood", own.get("quasi_likelihood"))["fn"].log_factor
        if tree["posterior"].attrs["inference"] == "independent" or fit.n_components_ == 1:
            assert log_likelihood == pytest.approx(tree["log_likelihood"]["likelihood"].values.ravel()[at])


@pytest.mark.parametrize("case", CASES)
def test_the_exported_model_gives_the_fits_own_draws(case, tmp_path, x64):
    settings, data, models = CASES[case]
    fitted(settings, data).save(tmp_path / "fit.nc")
    fit = sb.load(tmp_path / "fit.nc")
    model = fit.to_numpyro().model
    functions = [pair.func for pair in model.prepare(*data)["pairs"].values()] if len(models) > 1 else [model.func]
    assert functions == [getattr(sb.models, name) for name in models]
    assert_draws_are_the_models(fit, data)


def test_a_truncated_ridge_pair_is_exported_with_its_axes(monkeypatch, x64):
    monkeypatch.setattr("sparsebayes.inference.cca.ridge._MAX_EXACT_RANK", 40)
    monkeypatch.setattr("sparsebayes.inference.cca.ridge._TRUNCATED_RANK", 12)
    fit = fitted({"method": "ridge"}, (X, Y))
    assert [axes.shape for axes in fit.to_numpyro().model.prepare(X, Y)["axes"]] == [(45, 12), (35, 35)]
    assert_draws_are_the_models(fit, (X, Y))


@pytest.mark.parametrize("method", ["gibbs", "ridge"])
def test_on_new_samples_the_correlation_is_that_of_the_drawn_weights(method, x64):
    fit = fitted({"method": method}, (X, Y))
    model, guide, params = fit.to_numpyro()
    posterior = fit.to_arviz()["posterior"]
    fit.set_params(method="ridge").fit(X[:, :4], Y[:, :4])  # which must leave the export as it is
    drawn = Predictive(model, guide=guide, params=params, num_samples=400)(jax.random.key(0), NEW_X, NEW_Y)
    x, y = (
        (table - table.mean(axis=0)) @ posterior[name].values.reshape(-1, table.shape[1]).T
        for table, name in ((NEW_X, "x_weights"), (NEW_Y, "y_weights"))
    )
    held_out = np.mean(x * y, axis=0) / x.std(axis=0) / y.std(axis=0)
    assert np.abs(np.asarray(drawn["correlation"])[:, None] - held_out).min(axis=1).max() < 1e-9
    with pytest.raises(sb.InputError, match="constant: 'x0'"):
        model(np.column_stack([np.ones(1000), NEW_X[:, 1:]]), NEW_Y)


def test_nuts_goes_on_from_an_exported_ridge_pair(x64):
    fit = fitted({"method": "ridge"}, data := (X[:30, :40], Y[:30, :10]))
    exported, exact = fit.to_numpyro(), fit.to_arviz()["posterior"]["correlation"].values.ravel()
    mcmc = MCMC(NUTS(exported.model), num_warmup=300, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0), *data, init_params=exported.init_params(jax.random.key(1), *data))
    chain = np.asarray(mcmc.get_samples()["correlation"])
    error = np.hypot(az.mcse(az.from_dict({"posterior": {"r": chain[None]}}))["r"], exact.std() / len(exact) ** 0.5)
    assert abs(chain.mean() - exact.mean()) < 4 * error < 0.5 * exact.std()


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # within ArviZ
@pytest.mark.parametrize("settings", [{"method": "gibbs", "size_decay": 0.5}, {"method": "ridge"}, {"n_components": 2}])
def test_arviz_has_the_hyperparameters_and_runs_its_prior_checks(settings):
    fit = fitted(settings | {"num_samples": 1500}, (X, Y))
    tree = fit.to_arviz()
    posterior, prior = tree["posterior"], tree["prior"]
    assert ("rho" in posterior, "scale" in posterior) == ("few" in fit.pair_kinds_, "many" in fit.pair_kinds_)
    # ArviZ's own result has a dimension called component.
    sensitivity = az.psense_summary(tree.isel(component=0, drop=True), var_names=["correlation"])
    assert sensitivity.index.tolist() == ["correlation"]
    assert np.all(sensitivity[["prior", "likelihood"]].to_numpy() > 0)
    az.plot_prior_posterior(tree, var_names=["rho" if "rho" in posterior else "correlation"], backend="none")
    if settings.get("size_decay"):
        assert prior["x_n_included"].mean() == pytest.approx(2, abs=0.15)
        assert prior["rho"].mean() == pytest.approx(0.5, abs=0.03)
        total = sum(tree["log_prior"][f"{view}_n_included"] for view in "xy")
        sizes = tree["sample_stats"]["n_weights"]
        assert np.ptp((total - sizes * np.log(0.5)).values) < 1e-9
    if "scale" in posterior:
        assert_allclose(posterior["scale"], fit.scales_[0])
        assert abs(prior["correlation"].mean()) < 4 * prior["correlation"].std() / prior.sizes["draw"] ** 0.5


def test_features_without_draws_are_mentioned_and_have_their_estimates():
    wide, other, _ = sb.datasets.make_two_views(150, 650, 0.9, random_state=0)
    fit = fitted({"method": "gibbs", "num_samples": 1500}, (wide, other[:, :100]))
    tree = fit.to_arviz()
    assert "of 750 features" in tree["posterior"].attrs["features"] and "feature_screening" in fit.corrections_
    assert np.array_equal(tree["constant_data"]["x_weights_estimate"], fit.x_weights_)


def test_a_fit_saved_without_whole_draws_says_so():
    with pytest.raises(sb.InputError, match="Fit it again"):
        sb.load(Path(__file__).parents[1] / "saved" / "v1_04b88fe_cca_auto.nc").to_numpyro()
