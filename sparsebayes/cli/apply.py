"""Applying a saved fit to new samples."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.matrix.operator import append_columns
from ..data.table import NamedTable
from ..errors import InputError, name_some
from ..estimators.inputs import Inputs
from ..estimators.loading import load
from ..estimators.shortlist import Shortlist
from ..files.writing import write_csv
from . import console, inputs, views
from .console import Journal
from .inputs import Data
from .options import Flags
from .outcomes import complete_samples, covariate_table, predictions


def apply_fit(fit: Path, data: list[Path], view: str, flags: Flags, out: Path) -> None:
    console.check_not_overwriting([out], [fit, *data, flags["covariate_file"], flags["target_file"]])
    estimator = load(fit)
    if type(estimator).__name__ == "PolygenicScore":
        from .polygenic import people_scores

        table = people_scores(estimator, data, flags, out)
    elif flags["target"] or flags["target_file"] or flags["covariate"]:
        raise InputError("--target and --covariate judge a polygenic score. Other fits know their own covariates.")
    elif len(data) > 1 and estimator._inputs.views is None:
        raise InputError("Only a polygenic score, or a fit of several views, can be applied to several files at once.")
    else:
        table = _apply_to_table(estimator, fit, data, view, flags)
    out.parent.mkdir(parents=True, exist_ok=True)
    write_csv(table, out)
    print(f"Wrote {len(table)} samples to {console.printable(out)}")


def _apply_to_table(estimator: Any, fit: Path, paths: list[Path], view: str, flags: Flags) -> pd.DataFrame:
    kind, settings, journal = estimator._class_name, estimator._fitted_parameters, Journal()
    if kind == "SummaryRegression":
        raise InputError(f"{fit} holds a SummaryRegression, whose coefficients apply to no table of samples.")
    if view == "Y" and kind != "SparseCCA":
        raise InputError(f"--view Y is for a CCA fit, and {fit} holds a {kind}.")
    fitted = estimator._view_inputs(view) if kind == "SparseCCA" else estimator._inputs
    levels = fitted.covariate_levels or {}
    categories = [name for name, known in levels.items() if known is not None]
    inputs.check_turned_files(flags, [*paths, flags["covariate_file"]])
    flags = flags | {"layer": flags["layer"] or settings.get("layer")}
    if fitted.views is None:
        (data,) = inputs.read_files(paths, flags, journal, categories)
        data = sheet = _matched(data, fitted.feature_names_in, journal)
    else:
        data = sheet = _read_views(paths, flags, fitted, categories, journal)
    if flags["covariate_file"] is not None:
        data, sheet = inputs.match_samples(data, inputs.read_sheet(flags["covariate_file"], flags, journal), journal)
    elif absent := [name for name in levels if not data.has(name)]:
        raise InputError(
            f"The fit needs the covariate {name_some(absent)}, which {data.path} lacks. Give --covariate-file."
        )
    known, normalizer = covariate_table(list(levels), data, sheet, categories), fitted.normalizer
    rows = np.arange(len(known))
    if settings.get(f"{view.lower()}_detection_limit") != "missing":
        is_whole = normalizer and normalizer.uses_whole_sample and not isinstance(estimator, Shortlist)
        by_depth = "counts" if is_whole else None
        data, rows = complete_samples(data, [column for _, column in known.items()], by_depth, journal)
    journal.names |= {"X": data.name, "Y": data.name}
    with journal.listening():
        return _scores(estimator, data.table, known.iloc[rows] if levels else None, view)


def _scores(estimator: Any, X: NamedTable, covariates: pd.DataFrame | None, view: str) -> pd.DataFrame:
    if estimator._class_name == "SparseCCA":
        from .cca import view_scores

        return view_scores(estimator, X, view, covariates)
    if hasattr(estimator, "predict"):
        return predictions(estimator, X, covariates)
    return console.scores_table(estimator, X, covariates)


def _read_views(paths: list[Path], flags: Flags, fitted: Inputs, aside: list[str], journal: Journal) -> Data:
    """A file is the view of its name or, failing that, the one whose features it has."""
    named, found = views.view_paths(paths, flags), dict[str, Data]()
    known = {name: view.feature_names_in for name, (_, view) in fitted.by_view().items()}
    for name, data in zip(named, inputs.read_files(list(named.values()), flags, journal, aside), strict=True):
        matches = (
            [name]
            if name in known
            else [
                view
                for view, features in known.items()
                if features is not None and data.table.columns.isin(features).any()
            ]
        )
        if len(matches) != 1 or matches[0] in found:
            raise InputError(f"It is not clear which view {data.path} is. Name it after one of {name_some(known, 20)}.")
        found[matches[0]] = data = _matched(data, features := known[matches[0]], journal)
        if features is not None and not data.table.columns.isin(features).any():
            raise InputError(f"{data.path} has none of the features of its view, such as {name_some(features, 3)}.")
    return views.join_files(found, journal)


def _matched(data: Data, known: Any, journal: Journal) -> Data:
    """Return the data with the fit's spelling of its features, including any that the reader set aside."""
    path = data.path
    if known is None:
        journal.add("The fit has no feature names, so the columns were taken in their order.")
        return data
    known, table = pd.Index(known), data.table
    if (repeated := [name for name in data.contents.repeated if name in known]) and not table.columns.equals(known):
        raise InputError(f"{path} repeats {name_some(repeated)}, so its features cannot be matched by name.")
    found = [
        data.variable(name) for name in known.intersection(list(data.contents.variables)).difference(table.columns)
    ]
    if found := [column for column in found if column.dtype.kind == "f"]:
        names = table.columns.append(pd.Index([column.name for column in found]))
        journal.add(f"The fit uses {name_some(names[len(table.columns) :])}, which was therefore kept after all.")
        table = NamedTable(append_columns(table.values, np.column_stack(found)), table.index, names)
    table = replace(table, columns=inputs.spelled_like(table.columns, known, "feature name(s)", journal))
    if not table.columns.isin(known).any() and table.index.isin(known).any():
        raise InputError(f"The fit's features name the samples of {path} as it was read. Add or drop --transpose.")
    if unused := len(table.columns.difference(known)):
        journal.add(f"{unused} feature(s) that the fit does not know were ignored.")
    return replace(data, table=table)
