"""Matching the rows of a second table, or of a response, to those of the first."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from ..errors import InputError
from .containers import is_anndata
from .labels import is_unnamed, row_index
from .validation import as_names, check_vector, match_labels


def same_samples(X: Any, Y: Any) -> Any:
    """``Y`` as a table with the rows of ``X``: by name where both have names, else by position."""
    if not is_anndata(Y) and np.ndim(Y) == 1:
        Y = Y.to_frame() if isinstance(Y, pd.Series) else np.reshape(Y, (-1, 1))
    x_index, y_index = row_index(X), row_index(Y)
    if x_index is not None and y_index is not None and not x_index.equals(y_index):
        x_names, y_names = as_names(x_index), as_names(y_index)
        if not (is_unnamed(x_index) or is_unnamed(y_index)) or set(x_names) == set(y_names):
            match_labels(x_names, y_names, "The rows of X")
            return (Y if is_anndata(Y) else Y.iloc)[match_labels(y_names, x_names, "The rows of Y")]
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
