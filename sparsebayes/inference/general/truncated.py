"""Truncated normal draws for compiled samplers, by the rejection method of Robert (1995)."""

import math

import numpy as np

from ..drivers.loops import inner


@inner
def positive_normal(rng: np.random.Generator, mean: float) -> float:
    """Draw from Normal(``mean``, 1) truncated to positive values.

    For a positive mean, normal draws are repeated until one is positive. Otherwise the proposal x is exponential with
    rate ``a = (sqrt(mean² + 4) - mean) / 2``, and is accepted with probability ``exp(-(x - mean - a)² / 2)``.
    """
    rate = (math.sqrt(mean * mean + 4) - mean) / 2
    while True:
        value = mean + rng.standard_normal() if mean > 0 else rng.standard_exponential() / rate
        if value > 0 and (mean > 0 or 2 * rng.standard_exponential() > (value - mean - rate) ** 2):
            return value
