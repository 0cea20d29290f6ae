"""The work of the regress command."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..data.joins import same_samples
from ..errors import InputError, name_some
from ..plots.reports.page import readable
from ..plots.reports.regression import regression_report, sets_table
from . import console
from .options import Output


def analyse_file(
    estimator: Any, data: Path, target: str, target_file: Path | None, options: dict[str, Any], out: Output
) -> None:
    console.check_folder(out.folder, console.result_names("predictions.csv", "credible_sets.csv"), [data, target_file])
    X, notes = console.read_data(data, options)
    holder = X
    if target_file is not None:
        holder, more = console.read_data(target_file, {name: options[name] for name in ("encoding", "decimal")})
        notes += more
        if isinstance(X.index, pd.RangeIndex) or isinstance(holder.index, pd.RangeIndex):
            notes += console.tell(["The response was matched to the samples by position, since a file has no names."])
    if target not in holder or target in holder.attrs["repeated_features"]:
        problem = "more than one column" if target in holder else "no column of numbers"
        raise InputError(f"{target_file or data} has {problem} called {target!r}. It has {name_some(holder.columns)}.")
    analyse(estimator, X.drop(columns=target, errors="ignore"), same_samples(X, holder[target]).iloc[:, 0], notes, out)


def analyse(fit: Any, X: pd.DataFrame, y: pd.Series, notes: list[str], out: Output) -> None:
    notes = notes + console.fit_and_tell(fit, X, y)
    sets = fit.credible_sets() if _has_posterior(fit) else None
    print(f"Selected {fit.support_.sum()} of {X.shape[1]} features.\n")
    if fit.support_.any():
        console.print_table(readable(fit.summary()))
    if sets is not None and len(sets):
        console.print_table(sets_table(sets))
    elif not fit.support_.any():
        print("Nothing was found.\n")
    # An empty table replaces the sets of any earlier fit in the folder.
    tables = {"predictions.csv": predictions(fit, X).assign(observed=y.to_numpy())}
    tables["credible_sets.csv"] = pd.DataFrame(columns=["set", "feature"]) if sets is None else sets
    console.write_results(fit, tables, regression_report(fit, X, y, sets), notes, out)


def predictions(fit: Any, X: pd.DataFrame) -> pd.DataFrame:
    table = console.with_sample_names(fit.predict(X), ["prediction"], X.index)
    if _has_posterior(fit):
        table[["lower", "upper"]] = fit.predict_interval(X)
    return table


def _has_posterior(fit: Any) -> bool:
    return fit.method not in ("coordinate", "em")
