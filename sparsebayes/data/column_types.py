"""Detecting whether columns are continuous, binary, truncated or counts."""

import numpy as np

from .arrays import DenseOrSparse
from .matrix.operator import dense, row_blocks

TYPES = ("continuous", "binary", "truncated")


def detect_types(values: np.ndarray) -> np.ndarray:
    """Return each column's type in a Gaussian copula.

    It is binary if it has two values, truncated if its minimum occurs in over 5% of rows, and otherwise continuous.
    """
    n_at_minimum, count = np.sum(values == np.nanmin(values, axis=0), axis=0), np.sum(~np.isnan(values), axis=0)
    binary = n_at_minimum + np.sum(values == np.nanmax(values, axis=0), axis=0) == count
    return np.where(
        binary, "binary", np.where(n_at_minimum > np.maximum(1, 0.05 * count), "truncated", "continuous")
    ).astype(object)


def binary_columns(values: DenseOrSparse) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the columns that hold only 0 and 1, and a mask of those that hold only counts."""
    not_binary, not_count = np.zeros((2, values.shape[1]), dtype=bool)
    for rows in row_blocks(values):
        block = dense(values[rows])
        not_count |= ((block < 0) | (block > np.floor(block))).any(axis=0)
        not_binary |= not_count | (block > 1).any(axis=0)
        if not_count.all():
            break
    return ~not_binary, ~not_count
