"""What the outcome's model is asked."""

from typing import Any, NamedTuple

import numpy as np

from ..drivers.sampling import Schedule


class Problem(NamedTuple):
    X: Any  # dense or SciPy CSR, with NaN for gaps
    y: np.ndarray  # numbers, or the positions of classes
    n_classes: int | None
    covariates: np.ndarray
    sample_weight: np.ndarray  # positive; each counts as so many copies
    feature_weights: np.ndarray
    names: np.ndarray  # of the features and then the covariates, for messages


class Options(NamedTuple):
    schedule: Schedule
    most_samples: int  # to which the chains are lengthened while they fail their checks
