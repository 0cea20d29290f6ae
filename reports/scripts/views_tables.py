"""Factor analysis of real studies, beside MOFA: absent views, batches and mutations."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.neighbors import KNeighborsClassifier

import sparsebayes as sb

from .common import markdown, real_data, side_by_side, write_report
from .views_designs import ACTS, judged, mofa, real_views

DESIGNS: dict[str, dict[str, Any]] = {
    "100 x 1000, one view": {"n_features": (1000,)},
    "100 x (1000, 200, 30)": {},
    "The same, 40% lack a view": {"absent": 0.4},
    "50 x (200, 100, 50)": {"n_samples": 50, "n_features": (200, 100, 50)},
    "200 x (200, 60 binary)": {"n_samples": 200, "n_features": (200, 60), "n_binary_views": 1},
}
N_SIMULATED = 20


def r2(truth: np.ndarray, guess: np.ndarray, seen: np.ndarray, hidden: np.ndarray) -> float:
    return 1 - np.sum((truth - guess)[hidden] ** 2) / np.sum((truth - np.nanmean(seen, axis=0))[hidden] ** 2)


def filled(fitted: dict, views: dict) -> np.ndarray:
    return np.hstack(list(sb.SparseFactorAnalysis(random_state=0).fit(fitted).impute(views).values()))


def absent_view(name: str, absent: str) -> dict[str, Any]:
    full = real_views(name)
    lacks, X = np.arange(len(full[absent])) % 4 == 0, np.hstack(list(full.values()))
    views = full | {absent: np.where(lacks[:, None], np.nan, full[absent])}
    hidden = np.isnan(seen := np.hstack(list(views.values())))
    ridge, own = X.copy(), hidden.any(axis=0)
    ridge[:, own] = RidgeCV(np.logspace(0, 5, 30)).fit(X[~lacks][:, ~own], X[~lacks][:, own]).predict(X[:, ~own])
    guesses = {
        "Ours": filled(views, views),
        "Ours, from complete rows": filled({view: values[~lacks] for view, values in full.items()}, views),
        "Ours, as one table": sb.SparseFactorAnalysis(random_state=0).fit(seen).impute(seen),
        "Ridge": ridge,
        "mofapy2": mofa(list(views.values()), 25)[0],
    }
    return {"Data": name, "Absent": absent} | {who: r2(X, guess, seen, hidden) for who, guess in guesses.items()}


def simulated() -> list[dict[str, Any]]:
    rows = []
    for name, design in DESIGNS.items():
        runs = pd.DataFrame(
            side_by_side(
                lambda seed, design: judged(seed, **design), [(100 + seed, design) for seed in range(N_SIMULATED)]
            )
        )
        rows.append(
            {"Design": name, "Views right": f"{runs['right'].sum()} of {N_SIMULATED}"}
            | {"95% intervals cover": runs["covered"].mean(), "False, at 5%": runs["false"].mean()}
            | {"Loadings found": runs["found"].mean()}
        )
    return rows


def batches(adjusted: bool) -> dict[str, Any]:
    X, sheet, right = real_data("stemcells"), real_data("stemcells", "y.csv"), []
    covariates = sheet[["study"]] if adjusted else None
    for seed, fold in np.ndindex(3, 4):
        held = np.random.default_rng(seed).permutation(len(X)) % 4 == fold
        fit = sb.SparseFactorAnalysis(random_state=0).fit(X[~held], covariates=covariates)
        old, new = (fit.transform(X[rows], covariates) for rows in (~held, held))
        right.append(
            {
                f"{label}, {name}": model.fit(old, sheet[column][~held]).score(new, sheet[column][held])
                for label, column in (("Study", "study"), ("Cell type", "y"))
                for name, model in (
                    ("logistic", LogisticRegression(max_iter=1000)),
                    ("5 neighbours", KNeighborsClassifier()),
                )
            }
        )
    return {"Covariate": "study" if adjusted else "none"} | pd.DataFrame(right).mean().to_dict()


def leukaemia() -> pd.DataFrame:
    views = {
        name: real_data("cll", f"{name}.csv.gz").drop(columns="IGHV", errors="ignore")
        for name in ("drugs", "mutations")
    }
    fit, sheet = sb.SparseFactorAnalysis(random_state=0).fit(views), real_data("cll", "y.csv")
    best = fit.associations(views, sheet[["IGHV"]]).head(2)
    return pd.DataFrame(
        {
            "Factor": best["component"],
            "Share of its ranks": best["explained"],
            "p": best["p_value"].map("{:.0e}".format),
        }
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_report(
        __file__,
        "Factor analysis of real studies",
        "All with defaults. mofapy2 has its spike and slab, and drops no factor. "
        "Hidden cells are in [league](league.md).",
        "## An absent view",
        "Every fourth sample lacks one of three standardised views. R² of its cells, about the other samples' means. "
        "Ridge regression predicts them from the other two views, and is tuned by leave-one-out.",
        markdown(
            side_by_side(absent_view, [("brca_jive", "mirna"), ("breast_tcga", "protein"), ("breast_tcga", "mrna")])
        ),
        "## Shared and private factors",
        f"`make_views`, {N_SIMULATED} data sets a row. The views are right if every factor explains {ACTS:.0%} of just "
        "those views in which it truly acts, and there is no other such factor. With a binary view, the other columns "
        "are of its features alone.",
        markdown(simulated()),
        "## A batch",
        "stemcells has three cell types from four studies. Accuracy on held-out samples, from their scores, over three "
        "rounds of four folds. Guessing the largest study gives 0.41. A covariate shifts each feature's mean, so "
        "patterns that only one study has can still betray it to a nearest neighbour.",
        markdown(side_by_side(batches, [(False,), (True,)])),
        "## Mutations",
        "cll's drug responses and binary mutations, without IGHV status: the factors that follow it most.",
        markdown(leukaemia()),
    )
