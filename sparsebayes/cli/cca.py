"""The work of the cca command."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.table import NamedTable
from ..plots.reports.cca import cca_report, pairs_table
from ..plots.reports.page import format_summary
from . import console, inputs, shortlists
from .console import Journal
from .options import Flags, Output
from .sheets import SampleInfo, describe_samples, metadata_columns


def analyse_files(estimator: Any, x_path: Path, y_path: Path, flags: Flags, out: Output) -> None:
    paths, journal = [x_path, y_path, flags["labels"], flags["covariate_file"]], Journal()
    console.check_folder(out.folder, console.result_names("scores.csv", "correlations.csv", *shortlists.FILES), paths)
    inputs.check_turned_files(flags, paths)
    x, y = inputs.read_files([x_path, y_path], flags, journal, metadata_columns(flags))
    views = list(inputs.match_samples(x, y, journal))
    methods = [flags[f"{view}_normalize"] or flags["normalize"] for view in "xy"]
    estimator.set_params(normalize=methods if methods[0] != methods[1] else methods[0])
    gaps_are_values = [flags[f"{view}_detection_limit"] == "missing" for view in "xy"]
    for at in np.flatnonzero(np.logical_not(gaps_are_values)):
        kept = np.isin(views[at].places, inputs.without_empty_samples(views[at], methods[at], journal).places)
        views = [view.rows(kept) for view in views]
    views, known = describe_samples(views, flags, journal)
    x, y = (inputs.without_empty_features(view, flags["max_missing"], journal) for view in views)
    journal.names |= {"X": x.name, "Y": y.name}
    analyse(estimator, x.table, y.table, known, journal, out)


def analyse(fit: Any, X: NamedTable, Y: NamedTable, known: SampleInfo, journal: Journal, out: Output) -> None:
    shortlists.check_shortlist_options(out, [X, Y])
    journal.fit(fit, X, Y, covariates=(covariates := known.covariates))
    console.print_table(pairs_table(fit))
    shortlist = shortlists.find_shortlist(fit, [X, Y], journal, out, "scores", covariates=covariates)
    if fit.found_.any():
        summary = fit.summary()
        is_few = summary["component"].isin(fit.get_feature_names_out()[fit.pair_kinds_ == "few"])
        console.print_table(format_summary(summary[is_few]))
    else:
        print("Nothing was found: no pair correlates more than shuffled samples do.\n")
    scores = view_scores(fit, X, "X", covariates).join(view_scores(fit, Y, "Y", covariates).drop(columns="sample"))
    console.write_results(
        fit,
        {"scores.csv": scores, "correlations.csv": fit.feature_correlations()} | shortlists.shortlist_files(shortlist),
        cca_report(fit, X, Y, known.labels, covariates, shortlist, "Sparse CCA of {X} and {Y}".format(**journal.names)),
        journal,
        out,
    )


def view_scores(fit: Any, table: NamedTable, view: str, covariates: pd.DataFrame | None) -> pd.DataFrame:
    values = fit.transform(*([table] if view == "X" else [None, table]), covariates=covariates)
    return console.with_sample_names(values, view + "_" + fit.get_feature_names_out(), table.index)
