"""The work of the cca command."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..data.table import NamedTable
from ..estimators.cca import SparseCCA
from ..plots.reports.cca import cca_report, pairs_table
from ..plots.reports.page import format_summary
from . import console, inputs, shortlists
from .console import Journal
from .options import Flags, Output
from .sheets import SampleInfo, describe_samples, metadata_columns


def analyse_files(estimator: SparseCCA, x_path: Path, y_path: Path, flags: Flags, out: Output) -> None:
    """Read the two tables, match their samples, and analyse them."""
    paths, journal = [x_path, y_path, flags["labels"], flags["covariate_file"]], Journal()
    console.check_folder(out.folder, console.result_names("scores.csv", "correlations.csv", *shortlists.FILES), paths)
    inputs.check_turned_files(flags, paths)
    x, y = inputs.read_files([x_path, y_path], flags, journal, metadata_columns(flags))
    views = list(inputs.match_samples(x, y, journal))
    methods = [flags[f"{view}_normalize"] or flags["normalize"] for view in "xy"]
    estimator.set_params(normalize=methods if methods[0] != methods[1] else methods[0])
    missing_is_undetected = [flags[f"{view}_detection_limit"] == "missing" for view in "xy"]
    for at in np.flatnonzero(np.logical_not(missing_is_undetected)):
        kept = np.isin(views[at].places, inputs.without_empty_samples(views[at], methods[at], journal).places)
        views = [view.rows(kept) for view in views]
    views, sample_info = describe_samples(views, flags, journal)
    x, y = (inputs.without_empty_features(view, flags["max_missing"], journal) for view in views)
    journal.names |= {"X": x.name, "Y": y.name}
    analyse(estimator, x.table, y.table, sample_info, journal, out)


def analyse(
    fit: SparseCCA, X: NamedTable, Y: NamedTable, sample_info: SampleInfo, journal: Journal, out: Output
) -> None:
    """Fit the estimator, print its pairs, and write the results."""
    shortlists.check_shortlist_options(out, [X, Y])
    journal.fit(fit, X, Y, covariates=(covariates := sample_info.covariates))
    console.print_table(pairs_table(fit))
    shortlist = shortlists.find_shortlist(fit, [X, Y], journal, out, "scores", covariates=covariates)
    if fit.found_.any():
        summary = fit.summary()
        is_sparse = summary["component"].isin(fit.get_feature_names_out()[fit.pair_kinds_ == "few"])
        console.print_table(format_summary(summary[is_sparse]))
    else:
        print("Nothing was found: no pair correlates more than shuffled samples do.\n")
    scores = view_scores(fit, X, "X", covariates).join(view_scores(fit, Y, "Y", covariates).drop(columns="sample"))
    console.write_results(
        fit,
        {"scores.csv": scores, "correlations.csv": fit.feature_correlations()} | shortlists.shortlist_files(shortlist),
        cca_report(
            fit, X, Y, sample_info.labels, covariates, shortlist, "Sparse CCA of {X} and {Y}".format(**journal.names)
        ),
        journal,
        out,
    )


def view_scores(fit: SparseCCA, table: NamedTable, view: str, covariates: pd.DataFrame | None) -> pd.DataFrame:
    """Return the samples' names and their scores in the view "X" or "Y"."""
    values = fit.transform(table, None, covariates) if view == "X" else fit.transform(None, table, covariates)
    return console.with_sample_names(values, view + "_" + fit.get_feature_names_out(), table.index)
