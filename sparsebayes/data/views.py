"""Checking a CCA's views: their detection limits and the types of their columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from .column_types import TYPES, detect_types
from .matrix.operator import dense
from .memory import require_memory
from .validation import Labelled


def undetected(data: Labelled, name: str, limit: Any) -> np.ndarray | None:
    """A mask of the cells at or under the detection ``limit``, which is in the data's own units."""
    require_memory(6 * np.prod(data.values.shape), f"A dense copy of {name}", "Keep fewer features.")
    if limit is None:
        return None
    if isinstance(limit, str) and limit == "missing":
        return np.isnan(dense(data.values))
    try:
        return dense(data.values) <= _per_column(limit, data, -np.inf, f"{name.lower()}_detection_limit").astype(float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name.lower()}_detection_limit must be 'missing' or numbers, not {limit!r}.") from None


def as_view(data: Labelled, below: np.ndarray | None) -> Labelled:
    """A dense copy in which the cells that were not detected are minus infinity."""
    values = np.array(dense(data.values), dtype=float)
    if below is not None:
        values[below] = -np.inf
    return data._replace(values=values, n_missing=int(np.isnan(values).sum()))


def column_types(given: Any, data: Labelled, name: str) -> np.ndarray:
    """Each column's type: as given, or else as detected. A column with undetected values is never continuous."""
    argument, detected = f"{name.lower()}_types", detect_types(data.values)
    detected[(detected == "continuous") & np.isneginf(data.values).any(axis=0)] = "truncated"
    types = _per_column(given, data, "auto", argument)
    if unknown := set(types) - {"auto", *TYPES}:
        raise InputError(f"{argument} may hold 'auto', {name_some(TYPES)}; not {name_some(unknown)}.")
    if len(
        wrong := np.flatnonzero(
            (types == "binary")
            & (detected != "binary")
            & (np.nanmax(data.values, axis=0) > np.nanmin(data.values, axis=0))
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
