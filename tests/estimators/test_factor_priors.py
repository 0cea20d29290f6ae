"""The hyperparameters of factor analysis, as a user sets them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparsebayes as sb

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

RNG = np.random.default_rng(0)
X = RNG.normal(RNG.normal(size=(60, 1)) * np.append(np.full(6, 2.0), np.zeros(6)))
WEAK = RNG.normal(RNG.normal(size=(60, 1)) * np.append(np.linspace(0.1, 1.5, 40), np.zeros(160)))
SHORT = {"max_factors": 2, "num_warmup": 100, "num_samples": 100, "num_chains": 1, "random_state": 0}


def fitted(table=X, **arguments):
    return sb.SparseFactorAnalysis(**SHORT | arguments).fit(table)


@pytest.mark.parametrize("as_views", [False, True])
def test_a_sparser_prior_selects_fewer_loadings(as_views):
    table = {"a": WEAK[:, ::2], "b": WEAK[:, 1::2]} if as_views else WEAK
    for name, values in (("expected_loadings", (0.2, 100)), ("inclusion_prior", (0.01, 0.5))):
        sparse, dense = (fitted(table, **{name: value}).inclusion_prob_[0].sum() for value in values)
        assert 10 < sparse < dense - 3


def test_hyperparameters_follow_the_datas_units():
    narrow, wide = (fitted(slab_variance=variance) for variance in (0.02, 4.0))
    assert_allclose(fitted(100 * X, slab_variance=4e4).loadings_, 100 * wide.loadings_, rtol=1e-6, atol=1e-6)
    assert np.abs(narrow.loadings_).max() < 0.7 * np.abs(wide.loadings_).max()


@pytest.mark.parametrize(
    ("method", "prior"),
    [
        ("vi", "spike_slab"),
        ("vi", "l_half"),
        pytest.param("svi", "l_half", marks=pytest.mark.slow),
        pytest.param("gibbs", "mgp", marks=pytest.mark.slow),
        pytest.param("nuts", "csp", marks=pytest.mark.slow),
    ],
)
def test_a_strong_noise_prior_sets_the_noise_under_every_method(method, prior):
    # The noise is truly a fifth of these features' variance.
    fit = fitted(X[:, :6], method=method, prior=prior, noise_prior=(1e4, 0.3e4))
    assert fit.n_factors_ == 1
    assert_allclose(fit.noise_variance_, 0.3 * X[:, :6].var(axis=0, ddof=1), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["vi", "svi", "gibbs", "nuts"])
def test_a_given_l_half_prior_sets_the_shrinkage_under_every_method(method):
    """The first column's λ is Gamma(a + 1 + 2p, 1 + Σ √|loading|), given the standardised loadings."""
    given = {"base_shape": 2.0, "shape_exponent": 1.0}
    posterior = fitted(method=method, prior="l_half", max_factors=1, shrinkage_prior=given).to_arviz()["posterior"]
    roots = np.sqrt(np.abs(posterior["loadings"]) / np.median(X.var(axis=0, ddof=1)) ** 0.5).sum("feature")
    assert posterior["shrinkage"].mean() == pytest.approx(float(((2 + 1 + 24) / (1 + roots)).mean()), rel=0.08)
    default = fitted(method=method, prior="l_half", max_factors=1)
    assert np.abs(default.loadings_).sum() < np.abs(posterior["loadings"].mean(["chain", "draw"])).sum()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"expected_loadings": -1}, "expected_loadings must be a number over 0"),
        ({"expected_loadings": 12}, "under the 12 varying features"),
        ({"inclusion_prior": 1.0}, "inclusion_prior must be"),
        ({"inclusion_prior": 0.1, "expected_loadings": 3}, "not both"),
        ({"slab_variance": np.nan}, "slab_variance must be"),
        ({"slab_variance": 1.0, "method": "gibbs"}, "belongs to prior='spike_slab'"),
        ({"noise_prior": 1.0}, "a shape and a rate"),
        ({"noise_prior": (1, "x")}, "The rate in noise_prior"),
        ({"shrinkage_prior": {"base_shape": 3}}, "belongs to prior='l_half'"),
        ({"shrinkage_prior": {"local_df": 3}, "prior": "l_half"}, "keys 'base_shape'"),
        ({"shrinkage_prior": (1, 2, 3), "prior": "l_half"}, "must be a dict"),
        ({"shrinkage_prior": {"local_df": -3}, "prior": "mgp", "method": "gibbs"}, "local_df.* over 0"),
    ],
)
def test_a_bad_hyperparameter_is_named(arguments, message):
    with pytest.raises(sb.InputError, match=message):
        fitted(**arguments)


def test_the_corrections_follow_the_prior(tmp_path):
    fitted(prior="l_half", shrinkage_prior={"base_shape": 9}, noise_prior=(2, 0.3)).save(tmp_path / "fit.nc")
    loaded = sb.load(tmp_path / "fit.nc")
    assert loaded.shrinkage_prior == {"base_shape": 9}
    assert set(loaded.corrections_) - set(fitted().corrections_) == {"scale_bias"}
