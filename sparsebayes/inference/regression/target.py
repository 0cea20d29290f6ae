"""The columns that are sampled, with their prior."""

from typing import Any, NamedTuple

import numpy as np


class Target(NamedTuple):
    columns: np.ndarray  # (p, n): a row for each
    y: np.ndarray
    degrees_of_freedom: int
    n_features: int  # counting those that were screened out
    spike: float
    slab: float = 1.0
    inclusion_prior: float | None = None
    noise_variance: float | None = None
    noise_prior: tuple[float, float] = (1.0, 1.0)
    basis: Any = None  # (n, m), orthonormal: what was projected out of the columns and y
