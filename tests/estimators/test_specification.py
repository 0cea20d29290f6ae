"""Every default's posterior, passed through its public model function, gives the fit's own predictions."""

import pickle
import warnings
from functools import cache
from importlib import import_module
from pathlib import Path

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import Predictive
from sklearn.base import clone

import sparsebayes as sb

pytestmark = pytest.mark.slow

FAMILIES = sorted({path.stem for path in Path(__file__).with_name("specifications").glob("*.py")} - {"row"})
TABLE = {
    name: row
    for family in FAMILIES
    for name, row in import_module(f"tests.estimators.specifications.{family}").ROWS.items()
}
N_DRAWS = 1000
every_row = pytest.mark.parametrize("name", TABLE)


@pytest.fixture(scope="module")
def saved_fit(tmp_path_factory):
    @cache
    def saved_fit(name):
        path = tmp_path_factory.mktemp("fits") / "fit.nc"
        with warnings.catch_warnings(action="ignore"):
            clone(TABLE[name].estimator).fit(**TABLE[name].data).save(path)
        return sb.load(path)

    return saved_fit


def latent_sites(function, data):
    trace = handlers.trace(handlers.seed(function, 0)).get_trace(**data)
    return {name: site for name, site in trace.items() if site["type"] == "sample" and not site["is_observed"]}


@every_row
def test_the_posterior_gives_the_fits_predictions_through_the_model_function(name, saved_fit):
    row, fit = TABLE[name], saved_fit(name)
    model, guide, params = pickle.loads(pickle.dumps(fit.to_numpyro()))
    assert model.func is row.function is getattr(sb.models, row.function.__name__)
    assert set(fit.corrections_) == row.corrections
    with jax.enable_x64(True):
        # Predictive would silently draw from the prior any site that the guide lacked.
        latent = latent_sites(model, row.data)
        assert latent.keys() <= latent_sites(handlers.substitute(guide, params), row.data).keys()
        every_site = [*handlers.trace(handlers.seed(model, 0)).get_trace(**row.data)]
        predictive = Predictive(model, guide=guide, params=params, num_samples=N_DRAWS, return_sites=every_site)
        draws = np.asarray(row.from_sites(jax.device_get(predictive(jax.random.key(0), **row.data))))
    expected = np.asarray(row.from_fit(fit))
    error = draws.std(axis=0) * np.sqrt(1 / N_DRAWS + 1 / row.n_independent)
    assert expected.shape == draws.shape[1:]
    assert np.ptp(expected) > 10 * np.median(error), "the predictions must be large enough to tell a fault"
    assert np.all(np.abs(draws.mean(axis=0) - expected) <= 5 * error + 1e-3 * np.abs(expected).max())


@every_row
def test_arviz_gets_the_prior(name, saved_fit):
    tree = saved_fit(name).to_arviz()
    assert tree["prior"].data_vars
    assert set(tree["prior"].data_vars) <= set(tree["posterior"].data_vars)
    assert tree["log_prior"].data_vars
    for values in tree["log_prior"].data_vars.values():
        assert values.shape == (tree["posterior"].sizes["chain"], tree["posterior"].sizes["draw"])
        assert np.isfinite(values).all()
