"""Saves a fit of each kind beside the answers that it gives, for later releases to be held to.

``python -m tests.saved.record PREFIX`` writes only the files that are missing, so none is ever regenerated.
"""

import json
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import sparsebayes as sb
from tests.estimators.cases import EFFECTS, GWAS, LD

FOLDER = Path(__file__).parent
ALL_GENES, LIPIDS, LABELS = sb.datasets.load_nutrimouse()
GENES, SHEET = ALL_GENES.iloc[:, 20:50], LABELS[["genotype"]]
COUNTS, VIEWS = np.round(1000 * 10**GENES), {"genes": GENES, "lipids": LIPIDS}
SHORT = {"num_chains": 2, "num_samples": 30, "random_state": 0}

# For each kind: the estimator, the arguments of its fit, and whether a shortlist of it is saved.
KINDS = {
    "regressor": (sb.SparseRegressor(**SHORT), {"X": GENES, "y": LIPIDS["C16.0"]}, True),
    "regressor_covariates": (
        sb.SparseRegressor(**SHORT),
        {"X": GENES, "y": LIPIDS["C18.0"], "covariates": SHEET},
        True,
    ),
    "classifier": (sb.SparseClassifier(**SHORT), {"X": GENES, "y": LABELS["genotype"]}, True),
    "classifier_diets": (
        sb.SparseClassifier(normalize="log", **SHORT),
        {"X": LIPIDS + 0.1, "y": LABELS["diet"], "covariates": SHEET},
        True,
    ),
    "pca_counts": (sb.SparsePCA(2, normalize="counts", random_state=0), {"X": COUNTS}, True),
    "pca_covariates": (sb.SparsePCA(1, random_state=0), {"X": GENES, "covariates": SHEET}, False),
    "factor_views": (sb.SparseFactorAnalysis(2, random_state=0), {"X": VIEWS, "covariates": SHEET}, True),
    "cca_auto": (sb.SparseCCA(n_permutations=19, **SHORT), {"X": GENES, "Y": LIPIDS}, True),
    "cca_ridge": (sb.SparseCCA(method="ridge", n_permutations=19, **SHORT), {"X": GENES, "Y": LIPIDS}, False),
    "cca_gibbs": (sb.SparseCCA(method="gibbs", n_permutations=19, **SHORT), {"X": GENES, "Y": LIPIDS}, False),
    "lasso_covariates": (sb.SpikeSlabLasso(), {"X": GENES, "y": LIPIDS["C16.0"], "covariates": SHEET}, False),
    "summary_sets": (sb.SummaryRegression(), {"effects": EFFECTS, "ld": np.eye(12), "noise_variance": 1.0}, False),
    "polygenic_auto": (sb.PolygenicScore(random_state=0), {"sumstats": GWAS, "ld": LD}, False),
}


def answers(fit, kind):
    """By name, everything that a fit or a shortlist of this kind gives, as lists."""
    data = KINDS[kind.removesuffix("_shortlist")][1]
    given = {
        name: getattr(fit, name) for name in dir(fit) if name.endswith("_") and name[0] != "_" and hasattr(fit, name)
    }
    for name in ("summary", "credible_sets", "feature_correlations"):
        if hasattr(fit, name):
            with suppress(sb.InputError):  # this kind of fit has none
                given[name] = getattr(fit, name)()
    for name in ("predict", "predict_proba", "predict_interval", "transform", "score_samples"):
        if hasattr(fit, name) and "X" in data:
            with suppress(sb.InputError):
                given[name] = getattr(fit, name)(data["X"], covariates=data.get("covariates"))
    if isinstance(fit, sb.Shortlist):
        given["table"] = fit.table
    else:
        posterior = fit.to_arviz()["posterior"]
        given |= {f"draws of {name}": values.mean(["chain", "draw"]) for name, values in posterior.data_vars.items()}
    flat = {}
    for name, value in given.items():
        parts = value.items() if isinstance(value, pd.DataFrame | dict) else [("", value)]
        flat |= {f"{name} {part}".strip(): np.asarray(values).tolist() for part, values in parts}
    return flat


def _record(fit, kind, prefix):
    path = FOLDER / f"{prefix}_{kind}.nc"
    if not path.exists():
        fit.save(path)
        path.with_suffix(".json").write_text(json.dumps({"kind": kind, "answers": answers(sb.load(path), kind)}) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for kind, (estimator, data, has_shortlist) in KINDS.items():
        _record(estimator.fit(**data), kind, sys.argv[1])
        if has_shortlist:
            tables = [data[name] for name in ("X", "Y") if name in data]
            adjusted = "covariates" in data and "y" not in data
            shortlist = estimator.shortlist(*tables, 4, **({"covariates": SHEET} if adjusted else {}))
            _record(shortlist, f"{kind}_shortlist", sys.argv[1])
