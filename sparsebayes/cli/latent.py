"""The work of the commands that find components or factors."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..data.table import NamedTable
from ..plots.reports.latent import Markers, latent_report
from ..posterior.calibration import FDR
from . import console, inputs, shortlists
from .console import Journal
from .options import Flags, Output

WORDS = {"SparsePCA": ("Sparse PCA", "component"), "SparseFactorAnalysis": ("Factor analysis", "factor")}


def analyse_file(estimator: Any, path: Path, flags: Flags, out: Output) -> None:
    console.check_folder(
        out.folder, console.result_names("scores.csv", "markers.csv", *shortlists.FILES), [path, flags["labels"]]
    )
    inputs.check_turned_files(flags, [path, flags["labels"]])
    (data,) = inputs.read_files(
        [path], flags, journal := Journal(), aside=[None if flags["labels"] else flags["label_column"]]
    )
    data = inputs.without_empty_samples(data, estimator.normalize, journal)
    data = inputs.without_empty_features(data, flags["max_missing"], journal)
    journal.names["X"] = data.name
    analyse(estimator, data.table, inputs.sample_labels(data, flags, journal), journal, out)


def analyse(fit: Any, X: NamedTable, labels: pd.Series | None, journal: Journal, out: Output) -> None:
    shortlists.check_wishes(out, [X])
    journal.fit(fit, X)
    (model, noun), wanted = WORDS[type(fit).__name__], Markers(out.min_effect, out.fdr or FDR)
    _print_headline(fit, noun)
    shortlist = shortlists.find_shortlist(fit, [X], journal, out, "scores")
    markers = fit.select(wanted.fdr, min_effect=wanted.min_effect)
    _print_markers(fit, markers, noun)
    title = f"{model} of {journal.names['X']}"
    report = latent_report(fit, X, labels, shortlist, markers=wanted, title=title, noun=noun)
    tables = {"scores.csv": console.scores_table(fit, X), "markers.csv": markers}
    console.write_results(fit, tables | shortlists.shortlist_files(shortlist), report, journal, out)


def _print_headline(fit: Any, noun: str) -> None:
    selected, found = fit.support_.any(axis=0).sum(), f"{fit.support_.any(axis=1).sum()} {noun}(s)"
    explained = f"which explain {fit.explained_variance_ratio_.sum():.1%} of the variance."
    if not selected:
        print("Nothing was found: no feature was selected.")
    elif selected > fit.n_features_in_ / 2:
        print(f"Found {found}, {explained}")
    else:
        print(f"Selected {selected} of {fit.n_features_in_} features in {found}, {explained}")


def _print_markers(fit: Any, markers: pd.DataFrame, noun: str) -> None:
    rows = []
    for at in fit.support_.any(axis=1).nonzero()[0]:
        own = markers.loc[markers["component"] == (name := fit.get_feature_names_out()[at]), "feature"]
        rows.append((name, f"{fit.explained_variance_ratio_[at]:.1%}", len(own), ", ".join(map(str, own[:4]))))
    columns = [noun.capitalize(), "Variance", "Markers", "The strongest"]
    console.print_table(pd.DataFrame(rows, columns=columns), "markers.csv")
