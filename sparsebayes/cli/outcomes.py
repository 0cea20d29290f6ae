"""Gathering a target, its covariates and the features for the samples that have them all."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.table import NamedTable
from ..errors import InputError, name_some
from . import inputs
from .console import Journal
from .inputs import Data
from .options import Flags


class Study(NamedTuple):
    X: NamedTable
    y: pd.Series
    covariates: pd.DataFrame | None = None  # those that are not among the columns of X


def read_study(path: Path, flags: Flags, journal: Journal) -> Study:
    """Covariates that are numbers in the data's own file stay among its columns."""
    target, sheet_path, wanted = flags["target"], flags["target_file"], list(dict.fromkeys(flags["covariate"] or ()))
    if target in wanted:
        raise InputError(f"{target!r} cannot be both --target and a --covariate.")
    inputs.check_turned_files(flags, [path, sheet_path])
    (data,) = inputs.read_files([path], flags, journal, aside=[target], keep_codes=True)
    data = sheet = data.features(data.table.columns != target) if sheet_path else data
    if sheet_path is not None:
        data, sheet = inputs.joined(data, inputs.read_sheet(sheet_path, flags, journal), journal)
    y, known = sheet.variable(target), covariate_table(wanted, data, sheet)
    data, rows = complete_samples(
        data.features(data.table.columns != target), [y, *(c for _, c in known.items())], flags["normalize"], journal
    )
    data = inputs.without_empty_features(data, flags["max_missing"], journal)
    journal.names |= {"X": data.name, "y": repr(target)}
    apart = known.iloc[rows].drop(columns=data.table.columns, errors="ignore")
    return Study(data.table, y.iloc[rows], apart if apart.shape[1] else None)


def covariate_table(names: list[str], data: Data, sheet: Data, as_text: Collection[str] = ()) -> pd.DataFrame:
    """Each from the data's file if it is there, and otherwise from the sheet."""
    if sheet is not data and (absent := [name for name in names if not data.has(name) and not sheet.has(name)]):
        raise InputError(f"Neither {data.path} nor {sheet.path} has the covariate {name_some(absent)}.")
    columns = {name: (data if data.has(name) else sheet).variable(name, name not in as_text) for name in names}
    return pd.DataFrame({name: column.array for name, column in columns.items()}, data.table.index)


def complete_samples(
    data: Data, variables: list[pd.Series], normalize: str | None, journal: Journal
) -> tuple[Data, np.ndarray]:
    """Those with a value of every variable, and their positions."""
    every = pd.Index(data.places)
    for variable in variables:
        gaps = variable.isna().to_numpy()[every.get_indexer(data.places)]
        data = inputs.leave_out(data, gaps, f"have no value of {variable.name!r}", journal)
    data = inputs.without_empty_samples(data, normalize, journal)
    return data, every.get_indexer(data.places)
