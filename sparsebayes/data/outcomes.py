"""An outcome and weights, each matched to the samples or features that it is for."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from ..errors import InputError, name_some
from .joins import same_samples
from .validation import as_names, check_vector, match_labels


def one_for_each(X: Any, values: Any, name: str) -> Any:
    """Return a value for each row of ``X``: by name where both have names, else by position."""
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
    """Return one finite number for each row of ``X``."""
    return OutcomeColumn.of(X, y).as_numbers()


class OutcomeColumn(NamedTuple):
    """An outcome as the user gave it, with one entry for each sample, for a likelihood to check."""

    given: pd.Series | np.ndarray

    @classmethod
    def of(cls, X: Any, y: Any) -> "OutcomeColumn":
        return cls(one_for_each(X, y, "y"))

    def as_numbers(self) -> np.ndarray:
        return check_vector(self.given, "y")[0]

    def as_labels(self) -> np.ndarray:
        if (is_missing := pd.isna(labels := np.asarray(self.given))).any():
            samples = pd.Series(self.given).index[is_missing]
            raise InputError(f"y is missing (NaN) for {name_some(samples)}. Drop those samples.")
        return labels


def check_weights(X: Any, sample_weight: Any) -> np.ndarray:
    """Return each sample's number of copies. Weights that are not all whole are scaled to a mean of one."""
    weight = check_vector(one_for_each(X, sample_weight, "sample_weight"), "sample_weight")[0]
    if weight.min() < 0 or not weight.any():
        raise InputError("sample_weight must not be negative, nor every weight zero.")
    return weight / weight[weight > 0].mean() if np.any(weight % 1) else weight


def feature_weights(given: Any, features: np.ndarray) -> np.ndarray:
    """Return a weight for each of the ``features``, by name or by position. Those that names leave out have one."""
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
