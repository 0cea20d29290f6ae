import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import CCA

import sparsebayes as sb
from sparsebayes.errors import DataWarning
from sparsebayes.inference.cca.problem import scaled
from sparsebayes.inference.cca.search import permutation_p_value
from sparsebayes.inference.drivers.sampling import Schedule

DATA = sb.datasets.make_two_views(1200, 30, random_state=0)
X, Y = (
    pd.DataFrame(view[:200]).add_prefix("s", axis=0).add_prefix(name) for view, name in zip(DATA, "gp", strict=False)
)
TRUE = DATA.weights != 0


def fit(X=X, Y=Y, **settings):
    return sb.SparseCCA(**{"random_state": 0} | settings).fit(X, Y)


@pytest.fixture(scope="module")
def plain():
    return fit()


def test_equals_cca_on_the_true_features(plain):
    oracle = CCA(1, tol=1e-12).fit_transform(X.loc[:, TRUE], Y.loc[:, TRUE])
    assert np.array_equal(plain.support_[0], np.tile(TRUE, 2))
    assert plain.p_values_.tolist() == [0.01]
    for ours, theirs in zip(plain.transform(X, Y), oracle, strict=True):
        assert abs(np.corrcoef(ours.T, theirs.T)[0, 1]) > 0.999
        assert ours.std(ddof=1) == pytest.approx(1)
    assert plain.correlations_[0] == pytest.approx(plain.score(X, Y))
    assert plain.score(DATA.X[200:], DATA.Y[200:]) == pytest.approx(0.8, abs=0.03)
    assert plain.summary().eval("lower < estimate < upper").all()
    assert any("not calibrated" in note for note in plain.summary().attrs["notes"])


def test_rows_are_matched_by_name_and_units_do_not_matter(plain):
    units = np.geomspace(1e-6, 1e6, 30)
    other = fit(X * units, Y[::-1] + 1e6)
    assert_allclose(other.x_weights_ * units[:, None], plain.x_weights_, atol=0.02)
    assert_allclose(plain.transform(X.iloc[:, ::-1], Y[::-1])[1], plain.transform(None, Y))


def test_a_second_pair_is_found_and_a_third_is_said_to_be_absent():
    second = X.copy()
    second["g20"] = 0.6 * Y["p25"] + 0.8 * np.random.default_rng(0).normal(size=200)
    with pytest.warns(DataWarning, match="Only 2 of the 3"):
        found = fit(second, n_components=3)
    assert found.found_.tolist() == [True, True, False]
    assert found.summary().query("component == 'CC2'")["feature"].tolist() == ["g20", "p25"]
    assert not found.support_[2].any()


def test_independent_views_give_nothing_and_everything_still_works(tmp_path):
    with pytest.warns(DataWarning, match="Nothing was found"):
        found = fit(X.to_numpy(), DATA.Y[200:400])
    found.save(tmp_path / "fit.nc")
    assert sb.load(tmp_path / "fit.nc").summary().empty
    assert sb.plots.canonical_weights(found).axes[0].texts[0].get_text() == "No feature was selected."


def test_p_values_are_uniform_on_independent_views():
    rng, estimator, p_values = np.random.default_rng(0), sb.SparseCCA(max_selected=8), []
    options = estimator._options(Schedule())
    for _ in range(150):
        views = scaled(estimator._problem(*rng.exponential(size=(2, 30, 6)))[1], options).tested
        p_values.append(permutation_p_value(options.target(views, 30), 9, rng, False))
    assert np.mean(np.array(p_values)[:, None] <= [0.1, 0.5], axis=0) == pytest.approx([0.1, 0.5], abs=0.08)


def test_kendall_sees_through_skew_truncation_and_binary_columns(tmp_path):
    mixed = np.exp(3 * X).assign(g5=1.0 * (X["g5"] > 0))
    found = fit(mixed, Y.mask(Y < -0.5), covariance="kendall", y_detection_limit="missing")
    assert found.feature_types_[[0, 5, 30]].tolist() == ["continuous", "binary", "truncated"]
    assert np.array_equal(found.support_[0], np.tile(TRUE, 2))
    assert found.correlations_[0] == pytest.approx(0.8, abs=0.07)
    declared = fit(mixed, Y, covariance="kendall", y_detection_limit=-0.5, x_types={"g5": "binary"})
    assert np.array_equal(declared.x_weights_, found.x_weights_)
    declared.save(tmp_path / "fit.nc")
    loaded = sb.load(tmp_path / "fit.nc")
    assert loaded.score(mixed, Y) == declared.score(mixed, Y) > 0.65
    assert loaded.summary().equals(declared.summary())
    assert loaded.to_arviz().identical(declared.to_arviz())


def test_a_one_column_view_gives_the_regression():
    y = X["g3"] - X["g17"] + 0.5 * np.random.default_rng(0).normal(size=200)
    with pytest.warns(DataWarning, match=r"constant.*'flat'"):
        found = fit(X.assign(flat=1.0), y.rename("y"))
    assert found.summary()["feature"].tolist() == ["g3", "g17", "y"]
    assert found.x_weights_[3, 0] / found.x_weights_[17, 0] == pytest.approx(-1, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"Y": Y.rename(index={"s3": "other"})}, "rows of X lack 1.*'other'"),
        ({"Y": Y[1:]}, "rows of Y lack 1.*'s0'"),
        ({"Y": Y.to_numpy()[1:]}, "200 rows and Y has 199"),
        ({"Y": X}, "identical"),
        ({"Y": Y.mask(Y > 3)}, "Y has .* missing"),
        ({"n_components": 31}, "at most 30"),
        ({"x_detection_limit": 0}, "'kendall'"),
        ({"covariance": "kendall", "x_types": "binary"}, "over two values"),
        ({"covariance": "kendall", "x_types": {"nope": "binary"}}, "'nope'"),
        ({"n_permutations": 5}, "cannot give"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(sb.InputError, match=message):
        fit(**arguments)
