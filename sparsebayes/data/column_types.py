"""The kinds of column that a copula tells apart."""

from typing import Any

import numpy as np

from .matrix.operator import dense, row_blocks

TYPES = ("continuous", "binary", "truncated")


def detect_types(values: np.ndarray) -> np.ndarray:
    """Binary with two values; truncated if the lowest repeats in over 5% of rows; otherwise continuous."""
    lowest, count = np.sum(values == np.nanmin(values, axis=0), axis=0), np.sum(~np.isnan(values), axis=0)
    binary = lowest + np.sum(values == np.nanmax(values, axis=0), axis=0) == count
    return np.where(binary, "binary", np.where(lowest > np.maximum(1, 0.05 * count), "truncated", "continuous")).astype(
        object
    )


def binary_columns(values: Any) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the columns whose every value is 0 or 1, and of those whose every value is a count."""
    other, not_count = np.zeros((2, values.shape[1]), dtype=bool)
    for rows in row_blocks(values):
        block = dense(values[rows])
        not_count |= ((block < 0) | (block > np.floor(block))).any(axis=0)
        other |= not_count | (block > 1).any(axis=0)
        if not_count.all():
            break
    return ~other, ~not_count
