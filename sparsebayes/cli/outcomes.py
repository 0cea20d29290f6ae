"""Gathering a target, its covariates and the features for the samples that have them all."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.table import NamedTable
from ..errors import InputError, name_some
from . import console, inputs
from .console import Journal
from .inputs import Data
from .options import Flags


class Study(NamedTuple):
    X: NamedTable
    y: pd.Series
    covariates: pd.DataFrame | None = None  # those that are not among the columns of X
    weight: np.ndarray | None = None


def read_study(path: Path, flags: Flags, journal: Journal, covariates_apart: bool = False) -> Study:
    """Read the study. Unless they are wanted apart, covariates that are numbers in the data's file stay in X."""
    target, sheet_path, wanted = flags["target"], flags["target_file"], list(dict.fromkeys(flags["covariate"] or ()))
    if target in wanted:
        raise InputError(f"{target!r} cannot be both --target and a --covariate.")
    inputs.check_turned_files(flags, [path, sheet_path])
    (data,) = inputs.read_files(
        [path], flags, journal, aside=[target, flags.get("weight"), *wanted * covariates_apart], keep_codes=True
    )
    data = sheet = data.features(data.table.columns != target) if sheet_path else data
    if sheet_path is not None:
        data, sheet = inputs.match_samples(data, inputs.read_sheet(sheet_path, flags, journal), journal)
    y, known = sheet.variable(target), covariate_table(wanted, data, sheet)
    weight = [(data if data.has(name) else sheet).variable(name) for name in [flags.get("weight")] if name]
    others = [target, flags.get("weight"), *wanted * covariates_apart]
    variables = [y, *weight, *(column for _, column in known.items())]
    data, rows = complete_samples(
        data.features(~data.table.columns.isin(others)), variables, flags["normalize"], journal
    )
    data = inputs.without_empty_features(data, flags["max_missing"], journal)
    journal.names |= {"X": data.name, "y": repr(target), "sample_weight": "--weight"}
    apart = known.iloc[rows].drop(columns=data.table.columns, errors="ignore")
    return Study(
        data.table, y.iloc[rows], apart if apart.shape[1] else None, weight[0].to_numpy()[rows] if weight else None
    )


def covariate_table(names: list[str], data: Data, sheet: Data, as_text: Collection[str] = ()) -> pd.DataFrame:
    """Return the named covariates, each from the data's file if it is there, and otherwise from the sheet."""
    if sheet is not data and (absent := [name for name in names if not data.has(name) and not sheet.has(name)]):
        raise InputError(f"Neither {data.path} nor {sheet.path} has the covariate {name_some(absent)}.")
    columns = {name: (data if data.has(name) else sheet).variable(name, name not in as_text) for name in names}
    return pd.DataFrame({name: column.array for name, column in columns.items()}, data.table.index)


def complete_samples(
    data: Data, variables: list[pd.Series], normalize: str | None, journal: Journal
) -> tuple[Data, np.ndarray]:
    """Return the samples that have a value of every variable, and their positions."""
    every = pd.Index(data.places)
    for variable in variables:
        gaps = variable.isna().to_numpy()[every.get_indexer(data.places)]
        data = inputs.leave_out(data, gaps, f"have no value of {variable.name!r}", journal)
    data = inputs.without_empty_samples(data, normalize, journal)
    return data, every.get_indexer(data.places)


def predictions(fit: Any, X: NamedTable, covariates: pd.DataFrame | None) -> pd.DataFrame:
    table = console.with_sample_names(fit.predict(X, covariates=covariates), ["prediction"], X.index)
    if hasattr(fit, "predict_proba"):
        table[[f"probability_{name}" for name in fit.classes_]] = fit.predict_proba(X, covariates=covariates)
    elif has_posterior(fit):
        table[["lower", "upper"]] = fit.predict_interval(X, covariates=covariates)
    return table


def has_posterior(fit: Any) -> bool:
    return hasattr(fit, "predict_interval") and fit._result.kind != "point"
