"""Covariates as columns of numbers: a number stays as it is, and a category gets one for each level but the first."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from .joins import same_samples
from .validation import as_names, check_vector, match_labels

type Levels = dict[str, list[str] | None]  # of each covariate; None for a number


def as_covariates(covariates: Any, X: Any) -> pd.DataFrame:
    """A table with the rows of ``X``, and names for its columns."""
    if isinstance(covariates, dict | pd.Categorical):
        covariates = pd.DataFrame(covariates)
    if np.ndim(covariates) not in (1, 2):
        raise InputError("covariates must be a table with a row for each sample, or one column of it.")
    table = pd.DataFrame(same_samples(X, covariates, "covariates")).infer_objects()
    if table.columns.equals(pd.RangeIndex(table.shape[1])):
        table = table.add_prefix("covariate")
    if (table := table.set_axis(as_names(table.columns), axis=1)).columns.has_duplicates:
        raise InputError(f"covariates has {name_some(table.columns[table.columns.duplicated()])} twice.")
    return table


def learn_levels(table: pd.DataFrame) -> Levels:
    levels: Levels = {}
    for name, column in table.items():
        if column.dtype.kind in "biuf":
            levels[name] = None
        elif isinstance(column.dtype, pd.CategoricalDtype):
            levels[name] = as_names(column.cat.remove_unused_categories().cat.categories).tolist()
        else:
            levels[name] = sorted(set(map(str, column.dropna())))
        if len(levels[name] or ()) > max(2, len(table) / 2):
            raise InputError(
                f"The covariate {name!r} has {column.nunique()} different values in {len(table)} samples, such as "
                f"{name_some(column.dropna().unique(), 3)}: too many for a category, and not all are numbers."
            )
    return levels


def column_names(levels: Levels) -> list[str]:
    groups = [[name] if own is None else [f"{name}={level}" for level in own[1:]] for name, own in levels.items()]
    return [name for group in groups for name in group]


def encode(table: pd.DataFrame, levels: Levels) -> np.ndarray:
    table = table.iloc[:, match_labels(as_names(table.columns), np.array(list(levels), dtype=object), "The covariates")]
    columns = [np.empty((len(table), 0))]
    for name, own in levels.items():
        if own is None:
            columns.append(check_vector(table[name], f"The covariate {name!r}")[0][:, None])
            continue
        if (gaps := table[name].isna()).any():
            raise InputError(
                f"The covariate {name!r} is missing for {name_some(table.index[gaps])}. Drop those samples."
            )
        cells = as_names(pd.Index(table[name]))
        if unknown := sorted(set(cells) - set(own)):
            raise InputError(
                f"The covariate {name!r} has {name_some(unknown)}, but the fit knows only {name_some(own)}."
            )
        columns.append(1.0 * (cells[:, None] == np.array(own[1:], dtype=object)))
    return np.hstack(columns)
