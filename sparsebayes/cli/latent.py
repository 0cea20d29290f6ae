"""The work of the commands that find components or factors."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..plots.reports.latent import latent_report, ranked_features
from ..plots.reports.page import probability_text
from . import console
from .options import Output

WORDS = {"SparsePCA": ("Sparse PCA", "component"), "SparseFactorAnalysis": ("Factor analysis", "factor")}


def analyse_file(
    estimator: Any,
    data: Path,
    options: dict[str, Any],
    labels_path: Path | None,
    label_column: str | None,
    out: Output,
) -> None:
    console.check_folder(out.folder, console.result_names(), [data, labels_path])
    X, notes = console.read_data(data, options)
    labels, label_notes = console.read_sample_labels(labels_path, label_column, X)
    analyse(estimator, X, labels, data.name, notes + label_notes, out)


def analyse(
    estimator: Any, X: pd.DataFrame, labels: pd.Series | None, source: str, notes: list[str], out: Output
) -> None:
    notes = notes + console.fit_and_tell(estimator, X)
    model, noun = WORDS[type(estimator).__name__]
    _print_result(estimator, X, noun)
    report = latent_report(estimator, X, labels, title=f"{model} of {source}", noun=noun)
    console.write_results(estimator, {"scores.csv": console.scores_table(estimator, X)}, report, notes, out)


def _print_result(fit: Any, X: pd.DataFrame, noun: str) -> None:
    ranked = ranked_features(fit, X.columns)
    if ranked.empty:
        print("Nothing was found: no feature was selected.")
        return
    print(
        f"Selected {len(ranked)} of {X.shape[1]} features in {fit.support_.any(axis=1).sum()} {noun}(s), which "
        f"explain {fit.explained_variance_ratio_.sum():.1%} of the variance.\n"
    )
    counts = fit.support_.sum(axis=1)
    if len(set(counts)) > 1:
        print("Features in each: " + ", ".join(map("{} {}".format, fit.get_feature_names_out(), counts)) + "\n")
    shown = {
        "feature": ranked["feature"],
        **(
            {"inclusion probability": ranked["inclusion_prob"].map(probability_text)}
            if "inclusion_prob" in ranked
            else {}
        ),
        "share of signal": ranked["share"].map("{:.2%}".format),
        f"main {noun}": ranked["component"],
    }
    console.print_table(pd.DataFrame(shown))
