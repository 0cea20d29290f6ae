"""The kinds of column that a copula tells apart."""

import numpy as np

TYPES = ("continuous", "binary", "truncated")


def detect_types(values: np.ndarray) -> np.ndarray:
    """Binary with two values; truncated if the lowest repeats in over 5% of rows; otherwise continuous."""
    lowest = np.sum(values == values.min(axis=0), axis=0)
    binary = lowest + np.sum(values == values.max(axis=0), axis=0) == len(values)
    return np.where(binary, "binary", np.where(lowest > max(1, 0.05 * len(values)), "truncated", "continuous")).astype(
        object
    )
