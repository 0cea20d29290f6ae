"""What the Spike-and-Slab LASSO is asked."""

from typing import Any, NamedTuple

import numpy as np

from ...data.matrix.operator import append_columns
from ..drivers.ascent import Control
from ..drivers.sampling import Schedule

MODE_METHODS = ("coordinate", "em")


class Problem(NamedTuple):
    X: Any  # dense or SciPy CSR
    y: np.ndarray
    free: np.ndarray  # the positions of the unpenalised columns
    features: np.ndarray  # their names, for messages
    start: np.ndarray | None = None  # coefficients, in the data's units
    n_covariates: int = 0  # the last columns of X

    def with_covariates(self, values: np.ndarray, names: np.ndarray) -> "Problem":
        free = np.concatenate([self.free, self.X.shape[1] + np.arange(len(names))])
        start = None if self.start is None else np.pad(self.start, (0, len(names)))
        return Problem(
            append_columns(self.X, values), self.y, free, np.concatenate([self.features, names]), start, len(names)
        )


class Options(NamedTuple):
    method: str
    spike: Any  # "auto", "cv" or a ladder
    slab: float | None
    inclusion_prior: float | None
    noise_variance: float | None
    screen: int | None
    control: Control
    schedule: Schedule
