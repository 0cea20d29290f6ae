"""The work of the commands that find components or factors."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..data.table import NamedTable
from ..plots.reports.latent import latent_report, ranked_features
from ..plots.reports.page import probability_text
from . import console, inputs
from .console import Journal
from .options import Flags, Output

WORDS = {"SparsePCA": ("Sparse PCA", "component"), "SparseFactorAnalysis": ("Factor analysis", "factor")}


def analyse_file(estimator: Any, path: Path, flags: Flags, out: Output) -> None:
    console.check_folder(out.folder, console.result_names(), [path, flags["labels"]])
    inputs.check_turned_files(flags, [path, flags["labels"]])
    (data,) = inputs.read_files(
        [path], flags, journal := Journal(), aside=[None if flags["labels"] else flags["label_column"]]
    )
    data = inputs.without_empty_samples(data, estimator.normalize, journal)
    data = inputs.without_empty_features(data, flags["max_missing"], journal)
    journal.names["X"] = data.name
    analyse(estimator, data.table, inputs.sample_labels(data, flags, journal), journal, out)


def analyse(estimator: Any, X: NamedTable, labels: pd.Series | None, journal: Journal, out: Output) -> None:
    journal.fit(estimator, X)
    model, noun = WORDS[type(estimator).__name__]
    _print_result(estimator, X, noun)
    report = latent_report(estimator, X, labels, title=f"{model} of {journal.names['X']}", noun=noun)
    console.write_results(estimator, {"scores.csv": console.scores_table(estimator, X)}, report, journal, out)


def _print_result(fit: Any, X: NamedTable, noun: str) -> None:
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
