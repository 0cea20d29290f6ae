"""Truncated normal draws for compiled samplers."""

import math
from typing import Any

from ..drivers.loops import inner


@inner
def positive_normal(rng: Any, mean: float) -> float:
    """A unit normal about ``mean``, given that it is positive (Robert 1995)."""
    rate = (math.sqrt(mean * mean + 4) - mean) / 2
    while True:
        value = mean + rng.standard_normal() if mean > 0 else rng.standard_exponential() / rate
        if value > 0 and (mean > 0 or 2 * rng.standard_exponential() > (value - mean - rate) ** 2):
            return value
