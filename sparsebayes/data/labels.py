"""Matching a label to each sample."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from .containers import is_anndata
from .validation import as_names


def align_labels(labels: Any, X: Any) -> pd.Series:
    """One label, or NA, for each row of ``X``: by name where both have names, else by position."""
    samples, named = row_index(X), isinstance(labels, pd.Series)
    labels = pd.Series(labels)
    if (
        named
        and samples is not None
        and not labels.index.equals(samples)
        and not (is_unnamed(labels.index) or is_unnamed(samples))
    ):
        return _by_name(labels, pd.Index(as_names(samples)))
    if len(labels) != np.shape(X)[0]:
        raise InputError(f"There are {len(labels)} labels for {np.shape(X)[0]} samples, and no names to match them by.")
    return labels.reset_index(drop=True)


def row_index(table: Any) -> pd.Index | None:
    """An AnnData without sample names numbers its rows as text, which counts as having none."""
    if not is_anndata(table):
        return table.index if isinstance(table, pd.DataFrame) else None
    numbers = pd.RangeIndex(len(table.obs_names))
    return numbers if table.obs_names.equals(numbers.astype(str)) else table.obs_names


def is_unnamed(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))


def _by_name(labels: pd.Series, samples: pd.Index) -> pd.Series:
    labels = labels.set_axis(as_names(labels.index))
    if labels.index.has_duplicates:
        raise InputError(f"The labels list sample {name_some(labels.index[labels.index.duplicated()].unique())} twice.")
    if not samples.isin(labels.index).any():
        raise InputError(
            f"No sample in the labels ({name_some(labels.index, 3)}) is in the data ({name_some(samples, 3)}). "
            "If the data have samples in columns, transpose them."
        )
    return labels.reindex(samples).reset_index(drop=True)
