"""The work of the cca command."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..data.joins import same_samples
from ..plots.reports.cca import cca_report, pairs_table
from ..plots.reports.page import readable
from . import console
from .options import Output


def analyse_files(
    estimator: Any,
    x: Path,
    y: Path,
    options: dict[str, Any],
    labels_path: Path | None,
    label_column: str | None,
    out: Output,
) -> None:
    console.check_folder(out.folder, console.result_names(), [x, y, labels_path])
    (X, x_notes), (Y, y_notes) = (console.read_data(path, options) for path in (x, y))
    notes = x_notes + y_notes
    if isinstance(X.index, pd.RangeIndex) or isinstance(Y.index, pd.RangeIndex):
        notes += console.tell(["The rows of the two tables were matched by position, since one has no sample names."])
    labels, label_notes = console.read_sample_labels(labels_path, label_column, X)
    analyse(estimator, X, same_samples(X, Y), labels, f"{x.name} and {y.name}", notes + label_notes, out)


def analyse(
    fit: Any, X: pd.DataFrame, Y: pd.DataFrame, labels: pd.Series | None, source: str, notes: list[str], out: Output
) -> None:
    notes = notes + console.fit_and_tell(fit, X, Y)
    console.print_table(pairs_table(fit))
    if fit.found_.any():
        console.print_table(readable(fit.summary()))
    else:
        print("Nothing was found: no pair correlates more than shuffled samples do.\n")
    scores = view_scores(fit, X, "X").join(view_scores(fit, Y, "Y").drop(columns="sample"))
    console.write_results(
        fit, {"scores.csv": scores}, cca_report(fit, X, Y, labels, f"Sparse CCA of {source}"), notes, out
    )


def view_scores(fit: Any, table: pd.DataFrame, view: str) -> pd.DataFrame:
    values = fit.transform(table) if view == "X" else fit.transform(None, table)
    return console.with_sample_names(values, view + "_" + fit.get_feature_names_out(), table.index)
