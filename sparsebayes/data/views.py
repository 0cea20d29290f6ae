"""Checking a CCA's views: their detection limits and the types of their columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from .column_types import TYPES, detect_types
from .matrix.operator import dense
from .memory import require_memory
from .validation import Labelled, check_matrix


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
