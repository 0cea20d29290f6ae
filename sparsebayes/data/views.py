"""Checking a second table, or a response, against the first."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from ..errors import InputError, name_some
from .copula import TYPES, detect_types
from .labels import is_unnamed
from .matrix import dense
from .memory import require_memory
from .validation import Labelled, as_names, check_matrix, check_vector, match_labels


def same_samples(X: Any, Y: Any) -> Any:
    """``Y`` as a table with the rows of ``X``: by name where both have names, else by position."""
    if np.ndim(Y) == 1:
        Y = Y.to_frame() if isinstance(Y, pd.Series) else np.reshape(Y, (-1, 1))
    if isinstance(X, pd.DataFrame) and isinstance(Y, pd.DataFrame) and not X.index.equals(Y.index):
        x_names, y_names = as_names(X.index), as_names(Y.index)
        if not (is_unnamed(X.index) or is_unnamed(Y.index)) or set(x_names) == set(y_names):
            match_labels(x_names, y_names, "The rows of X")
            return Y.iloc[match_labels(y_names, x_names, "The rows of Y")]
    x_shape, y_shape = (getattr(each, "shape", None) or np.asarray(each).shape for each in (X, Y))
    if x_shape[:1] != y_shape[:1] and len(x_shape) == len(y_shape) == 2:
        raise InputError(f"X has {x_shape[0]} rows and Y has {y_shape[0]}. Both must hold the same samples.")
    return Y


def check_response(X: Any, y: Any) -> np.ndarray:
    """One finite number for each row of ``X``."""
    if y is None:
        raise InputError("This estimator requires y to be passed, but the target y is None.")
    y = y if isinstance(y, pd.Series | pd.DataFrame) else np.asarray(y)
    if y.ndim == 2 and y.shape[1] == 1:
        warnings.warn("A column-vector y was passed when a 1d array was expected.", DataConversionWarning, stacklevel=3)
    elif y.ndim != 1:
        raise InputError(f"y must have one value for each sample, but has shape {y.shape}.")
    y = same_samples(X, y)
    return check_vector(y.iloc[:, 0] if isinstance(y, pd.DataFrame) else y[:, 0], "y")[0]


def check_view(table: Any, name: str, limit: Any, **options: Any) -> Labelled:
    """A dense view in which values at or under the detection ``limit`` are minus infinity."""
    below_if_missing = isinstance(limit, str) and limit == "missing"
    data = check_matrix(table, name=name, allow_missing=below_if_missing, **options)
    require_memory(6 * np.prod(data.values.shape), f"A dense copy of {name}", "Keep fewer features.")
    values = np.array(dense(data.values), dtype=float)
    if below_if_missing:
        values[np.isnan(values)] = -np.inf
    elif limit is not None:
        limits = _per_column(limit, data, -np.inf, f"{name.lower()}_detection_limit")
        try:
            values[values <= limits.astype(float)] = -np.inf
        except (TypeError, ValueError):
            raise InputError(f"{name.lower()}_detection_limit must be 'missing' or numbers, not {limit!r}.") from None
    return data._replace(values=values)


def column_types(given: Any, data: Labelled, name: str) -> np.ndarray:
    """Each column's type: as given, or else as detected. A column with undetected values is never continuous."""
    argument, detected = f"{name.lower()}_types", detect_types(data.values)
    detected[(detected == "continuous") & np.isneginf(data.values).any(axis=0)] = "truncated"
    types = _per_column(given, data, "auto", argument)
    if unknown := set(types) - {"auto", *TYPES}:
        raise InputError(f"{argument} may hold 'auto', {name_some(TYPES)}; not {name_some(unknown)}.")
    if len(
        wrong := np.flatnonzero(
            (types == "binary") & (detected != "binary") & (data.values != data.values[0]).any(axis=0)
        )
    ):
        raise InputError(
            f"{argument} calls {name_some(map(data.feature, wrong.tolist()))} binary, but it has over two values."
        )
    return np.where(types == "auto", detected, types)


def _per_column(value: Any, data: Labelled, default: Any, argument: str) -> np.ndarray:
    """One value for all columns, one for each, or a mapping from some of their names."""
    size = data.values.shape[1]
    if isinstance(value, Mapping | pd.Series):
        by_name, names = {str(key): each for key, each in value.items()}, list(map(data.feature, range(size)))
        if unknown := by_name.keys() - names:
            raise InputError(f"{argument} names {name_some(sorted(unknown))}, which the data do not have.")
        value = [by_name.get(name, default) for name in names]
    if np.ndim(value) and np.shape(value) != (size,):
        raise InputError(f"{argument} has {np.size(value)} entries for {size} columns.")
    return np.array(np.broadcast_to(np.array(value, dtype=object), size))
