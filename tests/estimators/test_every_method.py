"""What holds for every estimator under every method. Chains and optimisers are cut short, and need not converge."""

import pickle
import subprocess
import sys
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import sparsebayes as sb

NAMES = ["<script>", "=1+1", "$x_$", "基因", "NA", "", *"abcdef"]
RNG = np.random.default_rng(0)
SIGNAL = RNG.normal(size=(80, 1))
X = pd.DataFrame(RNG.normal(size=(80, 12)) + 2 * SIGNAL * (np.arange(12) < 6), columns=NAMES)
Y = pd.DataFrame(RNG.normal(size=(80, 4)) + 3 * SIGNAL * (np.arange(4) < 1), columns=list("wxyz"))
EFFECTS = pd.Series(RNG.normal(size=12) + 8.0 * (np.arange(12) < 3), NAMES)
VARIANTS = pd.DataFrame({"id": [*NAMES[:4], *"stuvwxyz"], "chromosome": "1", "position": np.arange(12)})
GWAS = VARIANTS.assign(effect_allele="A", other_allele="C", z=EFFECTS.to_numpy(), n=5000)
LD = sb.genetics.ld_from_matrices(
    [np.eye(12) - 0.01 * (1 - np.eye(12))], VARIANTS.assign(allele_1="A", allele_2="C", frequency=0.3)
)

ESTIMATORS = {  # the methods, and a call of fit
    sb.SparsePCA(1): (["px_cavi", "px_em", "svi", "nuts"], lambda fit: fit(X)),
    sb.SparsePCA(1, support="per_component"): (["cavi"], lambda fit: fit(X)),
    sb.SparseFactorAnalysis(2): (["vi", "gibbs", "svi", "nuts"], lambda fit: fit(X)),
    sb.SparseCCA(n_permutations=19): (["tempering", "nuts"], lambda fit: fit(X, Y)),
    sb.SpikeSlabLasso(): (["coordinate", "em", "gibbs", "svi", "nuts"], lambda fit: fit(X, 5 * X["基因"] + Y["z"])),
    sb.SummaryRegression(): (["cavi", "gibbs", "svi"], lambda fit: fit(EFFECTS, np.eye(12), noise_variance=1.0)),
    sb.SummaryRegression(spike_variance=0.1): (
        ["naive_cavi"],
        lambda fit: fit(EFFECTS, np.eye(12), noise_variance=1.0),
    ),
    sb.PolygenicScore(): (["cavi", "gibbs"], lambda fit: fit(GWAS, LD)),
}
SHORT = {"num_warmup": 30, "num_samples": 30, "num_chains": 1, "max_iter": 12, "random_state": 0}
CASES = {
    f"{type(estimator).__name__}-{method}": (clone(estimator).set_params(method=method), call)
    for estimator, (methods, call) in ESTIMATORS.items()
    for method in methods
}
RESULTS = """
def results(fit):
    arrays = {name: value for name, value in vars(fit).items() if name.endswith("_")}
    takes_a_table = not hasattr(fit, "qc_")
    uses = {name: getattr(fit, name)(X) for name in ("transform", "predict") if takes_a_table and hasattr(fit, name)}
    return fit.summary(0.8), fit.diagnostics(), fit.to_arviz(), arrays | uses
"""
every_case = pytest.mark.parametrize("case", CASES)


@pytest.fixture(scope="module")
def fits():
    with warnings.catch_warnings(action="ignore"):
        return {
            case: call(clone(estimator).set_params(**{k: v for k, v in SHORT.items() if hasattr(estimator, k)}).fit)
            for case, (estimator, call) in CASES.items()
        }


@pytest.fixture(scope="module")
def reloaded(fits, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    for case, fit in fits.items():
        fit.save(folder / f"{case}.nc")
    X.to_pickle(folder / "X")
    code = (
        f"import pathlib, pickle, pandas, sparsebayes\nX = pandas.read_pickle('X'){RESULTS}"
        "found = {path.stem: results(sparsebayes.load(path)) for path in pathlib.Path().glob('*.nc')}\n"
        "pathlib.Path('results').write_bytes(pickle.dumps(found))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)
    return pickle.loads((folder / "results").read_bytes())


@every_case
def test_results_have_the_common_form(case, fits):
    with pytest.raises(NotFittedError):
        CASES[case][0].summary()
    fit, summary = fits[case], fits[case].summary()
    assert set(summary["feature"]) & set(NAMES[:6])
    assert np.isfinite(summary.select_dtypes("number")).all(axis=None)
    assert fit.converged_ == fit.diagnostics()["passed"].all()
    assert fit.converged_ or "did not converge" in fit.notes_[-1]
    kind = fit.to_arviz()["posterior"].attrs["inference"]
    assert ("lower" in summary) == (kind != "point")
    assert kind == "point" or np.all(summary["lower"] <= summary["upper"])


@every_case
def test_a_saved_fit_gives_equal_results_in_a_new_process(case, fits, reloaded):
    exec(RESULTS, scope := {"X": X})
    (*tables, tree, values), (*their_tables, their_tree, theirs) = scope["results"](fits[case]), reloaded[case]
    assert all(ours.equals(other) for ours, other in zip(tables, their_tables, strict=True))
    assert tree.identical(their_tree)
    assert values.keys() == theirs.keys()
    for name, value in values.items():
        np.testing.assert_equal(theirs[name], value, err_msg=name)


@every_case
def test_an_unknown_method_is_refused_and_the_fit_is_kept(case, fits):
    fit = pickle.loads(pickle.dumps(fits[case]))
    with pytest.raises(sb.InputError, match=f"method must be.*'{fits[case].method}'"):
        CASES[case][1](fit.set_params(method="other").fit)
    assert fit.summary().equals(fits[case].summary())


@every_case
def test_measured_calibration_is_stated(case, fits):
    fit, summary = fits[case], fits[case].summary()
    assert ("intervals held" in summary.attrs["calibration"]) == ("lower" in summary)
    assert ("false discovery rate" in summary.attrs["calibration"]) == ("inclusion_prob" in summary)
    assert (summary.attrs["calibration"] in fit.notes_) == (min(fit._calibration.coverage, default=1) < 0.9)


@pytest.mark.parametrize("case", [case for case in CASES if case.endswith(("svi", "nuts", "gibbs", "tempering"))])
def test_a_second_fit_of_the_same_shape_compiles_nothing(case, fits):
    compilations = []

    def listener(event, *_, **__):
        compilations.extend([event] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listener)
    with warnings.catch_warnings(action="ignore"):
        CASES[case][1](clone(fits[case]).set_params(random_state=1).fit)
    jax.monitoring.unregister_event_duration_listener(listener)
    assert not compilations


def test_shared_arguments_are_in_every_estimator():
    common = {"method", "num_warmup", "num_samples", "num_chains", "n_jobs", "random_state", "progress"}
    for estimator in ESTIMATORS:
        takes_a_table = not isinstance(estimator, sb.SummaryRegression | sb.PolygenicScore)
        assert estimator.get_params().keys() >= common | ({"layer"} if takes_a_table else set())
