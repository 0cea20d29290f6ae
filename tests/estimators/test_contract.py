"""What holds for every estimator that takes a table of samples by features."""

import re
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import check_estimator

import sparsebayes as sb
from sparsebayes.errors import DataWarning

ESTIMATORS = [
    sb.SparsePCA(2),
    sb.SparsePCA("auto"),
    sb.SparsePCA(2, slab="laplace"),
    sb.SparsePCA(2, support="per_component"),
    sb.SparsePCA(2, method="px_em"),
    sb.SparsePCA(2, method="cavi", support="per_component"),
    sb.SparseFactorAnalysis(),
    sb.SparseFactorAnalysis(prior="l_half"),
]
VALUES = np.round(100 * sb.datasets.make_spiked(60, 40, 8, 2, noise_variance=0.3, random_state=0).X)
FRAME = pd.DataFrame(VALUES, [f"s{i}" for i in range(60)], [f"g{j}" for j in range(40)])


@pytest.fixture(params=ESTIMATORS, ids=repr)
def fresh(request):
    return lambda **settings: clone(request.param).set_params(**{"random_state": 0} | settings)


def assert_same_fit(fit, clean, scale=1.0, order=slice(None)):
    assert np.array_equal(fit.support_, clean.support_[:, order])
    assert_allclose(fit.loadings_ / scale, clean.loadings_[order], atol=2e-3 * np.abs(clean.loadings_).max())


def assert_finite(fit):
    for name, value in vars(fit).items():
        if isinstance(value, float) or getattr(value, "dtype", None) == np.float64:
            assert np.all(np.isfinite(value)), name
    assert np.isfinite(fit.summary().select_dtypes("number")).all(axis=None)


def with_cell(row, column, value):
    frame = FRAME.astype(object) if isinstance(value, str) else FRAME.copy()
    frame.loc[row, column] = value
    return frame


@pytest.mark.filterwarnings("ignore::sparsebayes.errors.DataWarning", "ignore::sklearn.exceptions.SkipTestWarning")
def test_passes_scikit_learns_checks(fresh):
    assert len(check_estimator(fresh())) > 40


def test_every_container_gives_the_same_fit_and_is_not_modified(fresh):
    clean, read_only = fresh().fit(VALUES), VALUES.copy()
    read_only.flags.writeable = False
    forms = [FRAME, VALUES.tolist(), VALUES.astype(np.int32), VALUES.astype(np.float32), np.asfortranarray(VALUES)]
    forms += [read_only, FRAME.astype("Int64"), FRAME.astype(object), sparse.csc_matrix(VALUES)]
    for form in forms:
        fit = fresh().fit(form)
        assert_same_fit(fit, clean)
        assert_allclose(fit.transform(form), clean.transform(VALUES), atol=1e-4)
        assert np.array_equal(form.toarray() if sparse.issparse(form) else form, read_only)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e6), (1e-6, 1e6)])
def test_units_change_the_estimates_and_nothing_else(fresh, scale, shift):
    clean, fit = fresh().fit(VALUES), fresh().fit(VALUES * scale + shift)
    assert_same_fit(fit, clean, scale)
    assert_allclose(fit.noise_variance_, clean.noise_variance_ * scale**2, rtol=1e-4)


def test_the_order_of_rows_and_columns_does_not_matter(fresh):
    rows, columns = (np.random.default_rng(0).permutation(size) for size in VALUES.shape)
    assert_same_fit(fresh().fit(VALUES[rows][:, columns]), fresh().fit(VALUES), order=columns)


def test_the_same_seed_gives_the_same_result(fresh):
    first, second = fresh().fit(FRAME), fresh().fit(FRAME)
    assert first.summary().equals(second.summary())
    assert first.to_arviz().identical(second.to_arviz())


@pytest.mark.parametrize(
    ("columns", "name"),
    [(FRAME.columns, "g{}"), (range(100, 140), "1{:02}"), (pd.MultiIndex.from_product([["a"], range(40)]), "a/{}")],
)
def test_names_reach_the_summary_and_arviz(fresh, columns, name):
    fit = fresh().fit(FRAME.set_axis(columns, axis=1))
    assert set(fit.summary()["feature"]) == {name.format(j) for j in np.flatnonzero(fit.support_.any(axis=0))}
    assert fit.to_arviz()["posterior"]["feature"].values.tolist() == [name.format(j) for j in range(40)]


def test_repeated_names_are_numbered_in_results(fresh):
    repeated = FRAME.set_axis(["a"] * 40, axis=1)
    fit = fresh().fit(repeated)
    assert fit.to_arviz()["posterior"]["feature"].values[:3].tolist() == ["a", "a.1", "a.2"]
    assert_allclose(fit.transform(repeated), fresh().fit_transform(VALUES), atol=1e-4)


def test_a_constant_column_is_reported_and_changes_nothing(fresh):
    with pytest.warns(DataWarning, match=r"constant.*'flat'"):
        fit = fresh().fit(FRAME.assign(flat=0.1))
    assert not fit.support_[:, -1].any()
    assert_allclose(fit.loadings_[:-1], fresh().fit(FRAME).loadings_, atol=1e-6)
    assert_allclose(fit.inverse_transform(fit.transform(FRAME.assign(flat=0.1)))[:, -1], 0.1)
    assert np.isfinite(fit.score(FRAME.assign(flat=0.1)))


@pytest.mark.filterwarnings("ignore::sparsebayes.errors.DataWarning", "ignore::sklearn.exceptions.ConvergenceWarning")
def test_degenerate_data_give_a_finite_fit(fresh):
    collinear = np.column_stack([VALUES, VALUES[:, :9], VALUES[:, 0] + VALUES[:, 1]])
    for X in (collinear, np.outer(VALUES[:, 0], [1, 2, 3, 4]), VALUES[:3], VALUES[:, :2], np.tile(VALUES[:2], (5, 1))):
        fit = fresh().fit(X)
        assert_finite(fit)
        assert np.all(np.isfinite(fit.transform(X)))


def test_pure_noise_finds_nothing_and_everything_still_works(fresh, tmp_path):
    X = np.random.default_rng(0).normal(size=(50, 200))
    with pytest.warns(DataWarning, match="Nothing was found"):
        fit = fresh().fit(X)
    assert_finite(fit)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, sb.load(tmp_path / "fit.nc")):
        assert each.summary().empty
        assert "Nothing was found" in each.summary().attrs["notes"][0]
        assert_allclose(each.inverse_transform(each.transform(X)), np.tile(X.mean(axis=0), (50, 1)))
        assert each.score(X) == pytest.approx(-200 * np.log(2 * np.pi * np.e) / 2, rel=0.02)
        assert "posterior" in each.to_arviz().children
    for figure in (sb.plots.loadings(fit), sb.plots.scores(fit, X), sb.plots.variance(fit), sb.plots.convergence(fit)):
        figure.savefig(tmp_path / "figure.png")


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (FRAME[:1], "1 sample"),
        (VALUES[0], r"has 1 dimension\."),
        ([[1, 2], [3]], "not all of the same length"),
        (np.ones((9, 4)), "Every column of X is constant"),
        (with_cell("s3", "g7", -np.inf), "-inf at row 's3', column 'g7'"),
        (with_cell("s3", "g7", 1e200), "row 's3', column 'g7'"),
        (with_cell("s3", "g7", "high"), "'high' at row 's3', column 'g7'"),
        (FRAME.assign(day=pd.Timestamp("2020-01-01")), "column 'day'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_data_are_refused_by_name_and_the_earlier_fit_is_kept(fresh, X, message):
    fit = fresh().fit(FRAME)
    before = fit.summary()
    with pytest.raises(sb.InputError, match=message):
        fit.fit(X)
    assert fit.summary().equals(before)


def test_an_empty_row_or_column_is_left_out_by_name(fresh):
    gaps = FRAME.assign(blank=np.nan).reindex([*FRAME.index, "nobody"])
    with pytest.warns(DataWarning) as caught:
        fit = fresh().fit(gaps)
    assert re.search("no value.*'nobody'.*no value.*'blank'", " ".join(str(each.message) for each in caught))
    assert_allclose(fit.transform(gaps[:-1]), fresh().fit(FRAME).transform(FRAME), atol=1e-9)
    assert fit.impute(gaps[:-1])["blank"].isna().all()


def test_every_form_of_a_missing_cell_is_fitted_alike_or_refused_by_name(fresh):
    gap = with_cell("s3", "g7", np.nan)
    for form in (gap, gap.astype("Float64"), np.ma.masked_invalid(gap.to_numpy()), sparse.csr_array(gap.to_numpy())):
        if get_tags(fresh()).input_tags.allow_nan:
            assert_same_fit(fresh().fit(form), fresh().fit(gap.to_numpy()))
        else:
            with pytest.raises(
                sb.InputError, match=r"1 missing.*row 's?3', column 'g?7'. Use .*method=.* accepts? missing values"
            ):
                fresh().fit(form)
    assert fresh().fit(FRAME).impute(gap).notna().all(axis=None)


def test_new_data_are_aligned_by_label(fresh):
    fit = fresh().fit(FRAME)
    assert_allclose(fit.transform(FRAME.iloc[:, ::-1].assign(note="text")), fit.transform(FRAME))
    used = FRAME.columns[fit.loadings_.any(axis=1)]
    assert_allclose(fit.transform(FRAME[used]), fit.transform(FRAME), atol=1e-9)
    with pytest.raises(sb.InputError, match=f"lack 1 .*'{used[0]}'"):
        fit.transform(FRAME.rename(columns={used[0]: "other"}))
    with pytest.raises(sb.InputError, match="'g5' occurs more than once"):
        fit.transform(pd.concat([FRAME, FRAME[["g5"]]], axis=1))


def test_a_fit_too_large_for_memory_is_refused_before_it_starts(fresh, monkeypatch):
    monkeypatch.setattr("sparsebayes.data.memory.available_bytes", lambda: 2**25)
    with pytest.raises(sb.InputError, match=r"needs about \d\.\d GiB.*(fewer|Reduce max_factors)"):
        fresh().fit(np.random.default_rng(0).normal(size=(5, 200_000)))


def test_an_unconverged_fit_warns_and_says_what_to_change(fresh):
    with pytest.warns(ConvergenceWarning, match="Increase max_iter"):
        fit = fresh(max_iter=1, tol=1e-14).fit(FRAME)
    assert not fit.converged_
    assert not fit.diagnostics()["passed"].all()


def test_intervals_and_draws_say_what_kind_of_fit_they_come_from(fresh):
    with pytest.raises(NotFittedError):
        fresh().summary()
    fit = fresh().fit(FRAME)
    posterior = fit.to_arviz()["posterior"]
    assert posterior.sizes["chain"] == 1
    assert "r_hat" not in fit.diagnostics().index
    if fit.method == "px_em":
        assert posterior.attrs["inference"] == "point"
        assert "lower" not in fit.summary()
    else:
        assert posterior.attrs["inference"] == "variational"
        assert np.all(fit.summary(0.99)["lower"] <= fit.summary(0.5)["lower"])
        assert (
            az.ess(fit.to_arviz())["loadings"].sel(feature=fit.summary()["feature"][0]).max()
            > posterior.sizes["draw"] / 2
        )
    with pytest.raises(sb.InputError, match="ci_prob"):
        fit.summary(95)


def test_the_default_fit_and_the_help_import_no_jax():
    code = (
        "import sys, contextlib; from sparsebayes.cli.main import main\n"
        "with contextlib.suppress(SystemExit): main(['pca', '--help'])\n"
        "assert not {'jax', 'sklearn', 'pandas'} & set(sys.modules)\n"
        "import sparsebayes as sb; sb.SparsePCA(2).fit(sb.datasets.make_spiked().X).summary()\n"
        "X = sb.datasets.make_spiked(30, 20, 5).X; sb.SparseRegressor().fit(X[:, 1:], X[:, 0])\n"
        "assert not {'jax', 'arviz', 'arviz_stats'} & set(sys.modules)"
    )
    assert b"--components" in subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout
