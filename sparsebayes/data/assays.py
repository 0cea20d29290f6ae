"""Several views of overlapping samples: recognising them, and joining them by sample name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError, name_some
from .matrix.operator import dense
from .memory import require_memory
from .validation import Labelled, as_names

_SPARSE_SHARE = 0.3  # of stored cells, under which joined views stay sparse


def qualified(view: str, features: Any) -> np.ndarray:
    """Names that differ between views."""
    return np.array([f"{view}:{name}" for name in features], dtype=object)


def all_samples(indexes: Mapping[str, pd.Index], first: pd.Index | None = None) -> tuple[pd.Index, list[np.ndarray]]:
    """Every sample, in the order in which they first appear, and the place of each view's among those.

    A view without sample names has a RangeIndex, and is matched by position.
    """
    named = {name: index for name, index in indexes.items() if not isinstance(index, pd.RangeIndex)}
    lead = next(iter((named or indexes).values()))
    if len(named) < len(indexes) and len({len(index) for index in indexes.values()}) > 1:
        sizes = ", ".join(f"{name!r} has {len(index)}" for name, index in indexes.items())
        raise InputError(f"Views without sample names must have the same samples in the same order, but {sizes}.")
    if first is None and all(index.equals(lead) for index in named.values()):
        return lead, [np.arange(len(lead))] * len(indexes)
    if len(named) < len(indexes):
        raise InputError(
            f"The view {name_some(indexes.keys() - named)} has no sample names, and the others differ in theirs or in "
            "their order. Give every view sample names."
        )
    names = {name: pd.Index(as_names(index)) for name, index in named.items()}
    for name, index in names.items():
        if index.has_duplicates:
            raise InputError(
                f"The view {name!r} has sample {name_some(index[index.duplicated()].unique())} more than once, so the "
                "views cannot be joined by name."
            )
    given = [*([] if first is None else [first]), *named.values()]
    every = given[0].append(given[1:])
    every = every[~pd.Index(as_names(every)).duplicated()]
    return every, [pd.Index(as_names(every)).get_indexer(index) for index in names.values()]


def check_overlap(places: Mapping[str, np.ndarray], samples: pd.Index) -> None:
    for name, own in places.items():
        others = np.concatenate([rows for other, rows in places.items() if other != name] or [own])
        if not np.isin(own, others).any():
            raise InputError(
                f"The view {name!r} shares no sample with the others: it has {name_some(samples[own], 3)}, and they "
                f"have {name_some(samples[others], 3)}. Views need the same samples, as rows, under the same names."
            )


def side_by_side(views: list[Labelled], places: list[np.ndarray], n: int) -> tuple[Any, int]:
    """The cells, with gaps where a sample lacks a view, and the number of gaps."""
    widths = [view.values.shape[1] for view in views]
    n_missing = sum(view.n_missing + (n - len(rows)) * p for view, rows, p in zip(views, places, widths, strict=True))
    if not n_missing and sum(view.values.size for view in views) < _SPARSE_SHARE * n * sum(widths):
        parts = [sparse.csr_array(view.values[np.argsort(rows)]) for view, rows in zip(views, places, strict=True)]
        return sparse.hstack(parts, "csr", np.float64), 0
    require_memory(
        2 * n * sum(widths), "Joining the views", "Keep fewer features, or the samples that have every view."
    )
    values = np.full((n, sum(widths)), np.nan)
    for view, rows, end, width in zip(views, places, np.cumsum(widths), widths, strict=True):
        values[rows, end - width : end] = dense(view.values)
    return values, n_missing
