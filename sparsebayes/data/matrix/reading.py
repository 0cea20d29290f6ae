"""Choosing the operator for checked data."""

from functools import partial

import numpy as np

from ..containers import is_chunked
from ..validation import Labelled
from .chunked import CondensedMatrix, condense
from .incomplete import IncompleteMatrix, dense_with_nan, observed_moments
from .operator import Cells, Matrix, column_moments


def read_cells(data: Labelled) -> Cells:
    """Return the column moments of checked data, with the operator for a chunked, incomplete or complete table."""
    n = data.values.shape[0]
    if is_chunked(data.values):
        rows, moments = condense(data)
        return Cells(partial(CondensedMatrix, rows, n), moments, n, n)
    if data.n_missing:
        values = dense_with_nan(data.values)
        counts = n - np.isnan(values).sum(axis=0)
        return Cells(partial(IncompleteMatrix, values), observed_moments(values), counts, n, data.n_missing)
    return Cells(partial(Matrix, data.values), column_moments(data.values), n, n)
