"""What the Spike-and-Slab LASSO is asked."""

from typing import Any, NamedTuple

import numpy as np

from ..drivers.ascent import Control
from ..drivers.sampling import Schedule

MODE_METHODS = ("coordinate", "em")


class Problem(NamedTuple):
    X: Any  # dense or SciPy CSR
    y: np.ndarray
    free: np.ndarray  # the positions of the unpenalised columns
    features: np.ndarray  # their names, for messages
    start: np.ndarray | None = None  # coefficients, in the data's units


class Options(NamedTuple):
    method: str
    spike: Any  # "auto", "cv" or a ladder
    slab: float | None
    inclusion_prior: float | None
    noise_variance: float | None
    screen: int | None
    control: Control
    schedule: Schedule
