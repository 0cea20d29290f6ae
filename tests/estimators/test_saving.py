import json
from pathlib import Path

import arviz as az
import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sparsebayes as sb
from tests.saved.record import answers

GENES = sb.datasets.load_nutrimouse().genes
RELEASED = Path(__file__).parents[1] / "saved"


@pytest.fixture
def saved(tmp_path):
    sb.SparsePCA(2, random_state=0).fit(GENES).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        sb.SparsePCA(np.int64(2), standardize=True),
        sb.SparsePCA(2, support="per_component"),
        sb.SparsePCA(2, method="px_em", spike=[30.0, 200.0]),
    ],
    ids=repr,
)
def test_a_saved_fit_comes_back_whole(estimator, tmp_path):
    X = GENES.rename(columns={"ACAT1": "基因", "ACAT2": "NA", "ACBP": ""})
    fit = estimator.set_params(random_state=0).fit(X)
    fit.save(tmp_path / "fit.nc")
    sb.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    loaded = sb.load(tmp_path / "fit.nc")
    assert loaded.get_params() == fit.get_params()
    for name, value in vars(fit).items():
        if name.endswith("_"):
            assert np.array_equal(getattr(loaded, name), value), name
            assert np.asarray(getattr(loaded, name)).dtype == np.asarray(value).dtype, name
    assert loaded.summary(0.8).equals(fit.summary(0.8))
    assert loaded.diagnostics().equals(fit.diagnostics())
    assert loaded.to_arviz().identical(fit.to_arviz())
    assert np.array_equal(loaded.transform(X), fit.transform(X))
    with az.from_netcdf(tmp_path / "fit.nc") as tree:
        assert np.array_equal(tree["posterior"]["loadings"], fit.to_arviz()["posterior"]["loadings"])


def test_a_failed_write_leaves_the_earlier_file_whole(saved, monkeypatch):
    before, fit = saved.read_bytes(), sb.load(saved)

    def fail(*_, **__):
        raise OSError("disk full")

    monkeypatch.setattr(h5netcdf.Group, "create_variable", fail)
    with pytest.raises(OSError, match="disk full"):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_files_that_cannot_be_opened_say_why(saved):
    whole = saved.read_bytes()
    number = whole.index(sb.load(saved).mean_.tobytes()) + 3
    flipped = whole[:number] + bytes([whole[number] ^ 1]) + whole[number + 1 :]
    for content in (whole[: len(whole) // 2], b"a,b\n1,2\n", b"", flipped):
        saved.write_bytes(content)
        with pytest.raises(sb.InputError, match="damaged, or is not a fit"):
            sb.load(saved)
    saved.write_bytes(whole)
    with h5py.File(saved, "r+") as file:
        file.attrs["sparsebayes_format"] = 99
    with pytest.raises(sb.InputError, match=r"format version 99.*Upgrade"):
        sb.load(saved)
    xr.Dataset({"a": ("x", [1])}).to_netcdf(saved, engine="h5netcdf")
    with pytest.raises(sb.InputError, match="but not a fit"):
        sb.load(saved)
    with pytest.raises(sb.InputError, match="no saved fit"):
        sb.load(saved.parent)


def test_an_outcome_fit_without_draws_of_its_background_says_so():
    with pytest.raises(sb.InputError, match="Fit it again"):
        sb.load(RELEASED / "v1_04b88fe_regressor.nc").to_numpyro()


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.nc")), ids=lambda path: path.name)
def test_files_of_every_format_version_still_open(path):
    """These files and their expected values are never regenerated."""
    fit, expected = sb.load(path), json.loads(path.with_suffix(".json").read_text())
    if "answers" in expected:
        given = answers(fit, expected["kind"])
        for name, values in expected["answers"].items():
            if np.asarray(values).dtype.kind == "f":
                assert_allclose(given[name], values, rtol=1e-9, atol=1e-12, err_msg=name)
            else:
                assert given[name] == values, name
        return
    summary = fit.summary()
    assert summary["feature"].tolist() == expected["summary"].pop("feature")
    for column, values in expected["summary"].items():
        assert_allclose(summary[column], values, rtol=1e-9)
    if "scores" in expected:
        assert_allclose(fit.transform(GENES[:2]), expected["scores"], rtol=1e-9)
    assert fit.diagnostics()["passed"].all() == fit.converged_
    assert fit.to_arviz()["posterior"].sizes["draw"] >= 1
