"""The data and the settings of an outcome model's fit."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...models.likelihoods import Likelihood
from ..drivers.sampling import Schedule

type Table = np.ndarray | sparse.csr_array  # samples by features, with NaN for missing cells


class Problem(NamedTuple):
    X: Table
    y: np.ndarray  # as the likelihood encodes it
    likelihood: Likelihood
    covariates: np.ndarray
    sample_weight: np.ndarray  # positive; each sample counts as so many copies
    feature_weights: np.ndarray
    names: np.ndarray  # of the features and then the covariates, for messages


class Options(NamedTuple):
    schedule: Schedule
    max_samples: int  # the length to which chains are extended while they fail their checks
    # The user's settings of the prior. ``None`` stands for the likelihood's default.
    expected_effects: float | None = None
    effect_scale: float | None = None
    background_scale: float | None = None
