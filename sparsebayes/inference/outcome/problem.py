"""The data and the settings of an outcome model's fit."""

from typing import NamedTuple

import numpy as np

from ...data.arrays import DenseOrSparse
from ...models.likelihoods import Likelihood
from ..drivers.sampling import Schedule


class Problem(NamedTuple):
    X: DenseOrSparse  # samples by features, with NaN for missing cells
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
