"""The model functions agree on names, so that they compose."""

import arviz as az
import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import MCMC
from numpyro.infer.util import log_density

from sparsebayes import models
from sparsebayes.inference import FactorGibbs, SpikeSlabLassoGibbs
from tests.released.surface import shapes

pytestmark = pytest.mark.slow
X = np.random.default_rng(0).normal(size=(6, 4))
CALLS = [
    lambda: models.spiked_covariance(X, n_components=2, slab_precision=None),
    lambda: models.continuous_spiked_covariance(X, n_components=2, spike=9.0, slab_precision=2.0),
    lambda: models.sparse_probabilistic_pca(X, n_components=2),
    *(lambda prior=prior: models.factor_analysis(X, n_components=2, prior=prior) for prior in ("csp", "spike_slab")),
    lambda: models.spike_slab_lasso(X, X[:, 0], spike=9.0, slab_precision=2.0),
    lambda: models.sparse_outcome(X, X[:, 0]),
    lambda: models.summary_regression(X[0], np.eye(4), 1.0),
    lambda: models.summary_mixture(X[0], np.eye(4), 1.0, slab_variances=[2.0, 10.0]),
    lambda: models.rayleigh_quotient(np.eye(4), np.eye(4), 1.0),
]


def trace(model, *args, **kwargs):
    return handlers.trace(handlers.seed(model, 0)).get_trace(*args, **kwargs)


def test_a_dimension_has_one_name_in_every_model():
    plates = {(name, len(plate)) for call in CALLS for name, plate in shapes(call, True).items()}
    assert plates == {("observation", 6), ("feature", 4), ("component", 2), ("indicator", 1)}


@pytest.mark.parametrize(
    ("model", "kernel", "data", "own", "shared"),
    [
        (models.factor_analysis, FactorGibbs, (X,), {"n_factors": 2}, {"n_components": 2}),
        (models.spike_slab_lasso, SpikeSlabLassoGibbs, (X, X[:, 0]), {"slab": 3.0}, {"slab_precision": 3.0}),
    ],
)
def test_either_name_of_an_argument_means_the_same(model, kernel, data, own, shared):
    others = {"spike": 9.0} if "slab" in own else {}
    values = {name: site["value"] for name, site in trace(model, *data, **own, **others).items()}
    densities, draws = [], []
    for given in (own, shared):
        densities.append(log_density(model, data, given | others, values)[0])
        mcmc = MCMC(kernel(), num_warmup=1, num_samples=4, progress_bar=False)
        mcmc.run(jax.random.key(0), *data, **given, **others)
        draws.append(az.from_numpyro(mcmc)["posterior"].to_dataset())
    assert densities[0] == densities[1]
    assert draws[0].equals(draws[1])
    with pytest.raises(ValueError, match="not both"):
        trace(model, *data, **own, **shared, **others)


@pytest.mark.parametrize("call", CALLS)
def test_a_scope_renames_every_site_and_dimension_and_runs_share_nothing(call):
    marked = trace(handlers.infer_config(handlers.scope(call, "a", divider="_"), lambda _: {"mark": 1}))
    plain = trace(call)
    assert list(marked) == [f"a_{name}" for name in plain]
    for name, site in plain.items():
        if site["type"] == "sample":
            assert "mark" not in site["infer"]
            dims = [f"a_{dim}" for dim in site["infer"].get("event_dims", [])]
            assert marked[f"a_{name}"]["infer"].get("event_dims", []) == dims
