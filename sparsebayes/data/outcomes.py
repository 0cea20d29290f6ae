"""A response, classes and weights, each matched to the samples or features that it is for."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from ..errors import InputError, name_some
from .joins import same_samples
from .validation import as_names, check_vector, match_labels


def one_for_each(X: Any, values: Any, name: str) -> Any:
    """A value for each row of ``X``: by name where both have names, else by position."""
    if values is None:
        raise InputError("This estimator requires y to be passed, but the target y is None.")
    values = values if isinstance(values, pd.Series | pd.DataFrame) else np.asarray(values)
    if values.ndim == 2 and values.shape[1] == 1 and name == "y":
        warnings.warn("A column-vector y was passed when a 1d array was expected.", DataConversionWarning, stacklevel=4)
    elif values.ndim != 1:
        raise InputError(f"{name} must have one value for each sample, but has shape {values.shape}.")
    values = same_samples(X, values, name)
    return values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]


def check_response(X: Any, y: Any) -> np.ndarray:
    """One finite number for each row of ``X``."""
    return check_vector(one_for_each(X, y, "y"), "y")[0]


def check_classes(X: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each row's position among the sorted classes, and those."""
    given = one_for_each(X, y, "y")
    labels = np.asarray(given)
    if (gaps := pd.isna(labels)).any():
        raise InputError(f"y is missing (NaN) for {name_some(pd.Series(given).index[gaps])}. Drop those samples.")
    if labels.dtype == object and not all(isinstance(label, str) for label in labels):
        if any(isinstance(label, str) for label in labels):
            raise InputError("Unknown label type: y mixes text and numbers. Make it all text.")
        labels = np.array(labels.tolist())
    if labels.dtype.kind not in "biuUO" and not (
        labels.dtype.kind == "f" and np.all(np.isfinite(labels)) and np.all(labels % 1 == 0)
    ):
        raise InputError(
            "Unknown label type: y is continuous or infinite, not classes. For a number, use SparseRegressor."
        )
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) > max(len(labels) / 2, 10):
        raise InputError(f"y has {len(classes)} different values in {len(labels)} samples, which is too many classes.")
    return codes, classes


def check_weights(X: Any, sample_weight: Any) -> np.ndarray:
    """As numbers of copies."""
    weight = check_vector(one_for_each(X, sample_weight, "sample_weight"), "sample_weight")[0]
    if weight.min() < 0 or not weight.any():
        raise InputError("sample_weight must not be negative, nor every weight zero.")
    return weight / weight[weight > 0].mean() if np.any(weight % 1) else weight


def feature_weights(given: Any, features: np.ndarray) -> np.ndarray:
    if given is None:
        return np.ones(len(features))
    values, names = check_vector(pd.Series(given) if isinstance(given, Mapping) else given, "feature_weights")
    weights = np.ones(len(features))
    if names is not None and not (isinstance(given, pd.Series) and isinstance(given.index, pd.RangeIndex)):
        weights[match_labels(features, as_names(pd.Index(names)), "For feature_weights, the features")] = values
    elif len(values) == len(features):
        weights = values
    else:
        raise InputError(f"feature_weights has {len(values)} entries for {len(features)} features.")
    if weights.min() < 0:
        raise InputError("feature_weights must not be negative.")
    return weights
